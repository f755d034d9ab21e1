"""Splits an image into overlapping tiles, as a lazy Dask graph."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.statistics import samples_of
from csrecover.imaging.windows import Windows
from csrecover.instrument import Findings
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.runs import OverlappingRun, split_into_runs
from csrecover.recovery.threads import limit_threads

# Pixels of the result in a tile, by number of dimensions. Chosen by hand, to bound the memory.
# An image of up to three tiles is left whole.
_TILE_PIXELS = {1: 2**18, 2: 768**2, 3: 112**3}
# So many frames count as one image, or the margins of a time-lapse's tiles would be most of the
# work. Chosen by hand.
_FRAMES_PER_IMAGE = 8


def needs_tiles(
    sides: tuple[int, ...], measurement: Measurement, tile: int | None, planes: int = 1
) -> bool:
    if not measurement.can_tile:
        return False
    if tile is not None:
        return max(sides) > tile
    pixels = prod(measurement.result_sides(sides)) * _load(measurement, planes)
    return pixels > 3 * _TILE_PIXELS.get(len(sides), pixels)


def _load(measurement: Measurement, planes: int) -> float:
    """How many single images a run of frames, or a set of bands, counts as."""
    return max((planes if measurement.joins_bands else measurement.frames) / _FRAMES_PER_IMAGE, 1)


def restore_lazily(
    planes: Any, measurement: Measurement, options: RestoreOptions, warns: bool = False
) -> tuple[Any, Any]:
    """Dask arrays of the image, and of each tile's findings. Nothing is read yet.

    Where nobody will read the findings' doubts, each tile `warns` as it is computed.
    """
    import cloudpickle
    import dask
    import dask.array as da

    margins = _margins(measurement, options, Domain.in_space(planes.shape, is_colour=False))
    tiling = _tiling(planes.shape, margins, measurement, options.tile)
    lengths = tiling.lengths
    margins = [margin * (len(cut) > 1) for margin, cut in zip(margins, lengths, strict=True)]
    # As bytes, so that a cluster's scheduler needs no plugin, and Dask hashes nothing per tile.
    asked = dask.delayed(cloudpickle.dumps((measurement, options)))
    on_disk = isinstance(planes, Windows)
    samples = dask.delayed(partial(samples_of, planes), pure=False)() if on_disk else None
    shared = dask.delayed(_share)(asked, samples if on_disk else samples_of(planes))
    shared = da.from_delayed(shared, (), meta=np.empty((), object))

    def meta(dtype: Any) -> Array:
        return np.empty((0,) * planes.ndim, dtype)

    if on_disk:
        # A read waits for all else that its tile needs, or Dask would read ahead without limit.
        chunks = ((len(planes),), *lengths)
        padded = da.map_blocks(
            _read_tile, shared, planes=planes, tiling=tiling, chunks=chunks, meta=meta(planes.dtype)
        )
    else:
        depths = dict(enumerate([0, *margins]))
        padded = da.overlap.overlap(
            planes.rechunk((-1, *lengths)), depths, "none", allow_rechunk=False
        )
    single = (1,) * planes.ndim
    tiles = padded.map_blocks(
        _restore_tile, shared, tiling=tiling, chunks=single, meta=meta(object)
    )
    image = tiles.map_blocks(
        _image_of,
        warns,
        chunks=((len(planes),), *map(measurement.result_sides, lengths)),
        meta=meta(measurement.result_type(planes.dtype)),
    )
    return image, tiles.map_blocks(_findings_of, meta=meta(object))


def join_lazily(findings: Sequence[Any]) -> Any:
    """One item: `Findings.joined` of the tiles of each of some images."""
    import dask.array as da

    each = list(map(_joined, findings))
    return each[0] if len(each) == 1 else _joined(da.stack(each).rechunk(-1))


def _joined(findings: Any) -> Any:
    import dask.array as da

    return da.reduction(findings, _join, _join, dtype=object, meta=np.empty((), object))


def _join(findings: Array, axis: object, keepdims: bool) -> Array:
    if not findings.size:
        return findings
    return _boxed(Findings.joined(findings.ravel().tolist()), findings.ndim * keepdims)


@dataclass(frozen=True, eq=False)
class _Shared:
    """What every tile of an image needs."""

    measurement: Measurement
    options: RestoreOptions
    calibration: Any
    effort: Effort
    doubts: list[Warning]


def _share(asked: bytes, samples: list[Array]) -> Array:
    measurement, options = pickle.loads(asked)
    with collecting() as doubts:
        calibration, effort = measurement.calibrate(samples, options)
    return _boxed(_Shared(measurement, options, calibration, effort, doubts), 0)


@dataclass(frozen=True, eq=False)
class _Tiling:
    """The runs along each axis. A tile is one run from each."""

    axes: list[list[OverlappingRun]]

    @property
    def lengths(self) -> list[tuple[int, ...]]:
        return [tuple(run.kept.stop - run.kept.start for run in runs) for runs in self.axes]

    def tile(self, index: tuple[int, ...]) -> list[OverlappingRun]:
        return [runs[at] for runs, at in zip(self.axes, index, strict=True)]

    def is_middle(self, index: tuple[int, ...]) -> bool:
        return index == tuple(len(runs) // 2 for runs in self.axes)


def _margins(measurement: Measurement, options: RestoreOptions, domain: Domain) -> list[int]:
    """In pixels of the data. Undoing a blur reaches about twice as far as the blur did."""
    extents = [0] * domain.dimensions if measurement.kernel is None else measurement.kernel.shape
    reach = max(options.get_prior(domain.dimensions).reach(domain), measurement.reach)
    return [-(-(reach + extent) // measurement.upscale) for extent in extents]


def _tiling(
    shape: tuple[int, ...], margins: list[int], measurement: Measurement, tile: int | None
) -> _Tiling:
    planes, sides = shape[0], shape[1:]
    if not needs_tiles(sides, measurement, tile, planes):
        return _Tiling([split_into_runs(side, side) for side in sides])
    axes = {}
    pixels = (
        _TILE_PIXELS[len(sides)] / measurement.upscale ** len(sides) / _load(measurement, planes)
    )
    # Short axes first: what they leave of the budget goes to the long ones.
    for done, axis in enumerate(np.argsort(sides)):
        side, margin = sides[axis], margins[axis]
        longest = tile or max(round(pixels ** (1 / (len(sides) - done))), 2 * margin)
        # Dask cannot overlap pieces that are shorter than their margin.
        runs = split_into_runs(side, max(longest, ceil(side / max(side // margin, 1))))
        axes[axis] = [OverlappingRun.around(run.kept, margin, side) for run in runs]
        pixels /= side / len(runs)
    return _Tiling([axes[axis] for axis in range(len(sides))])


def _boxed(value: object, dimensions: int) -> Array:
    box = np.empty((1,) * dimensions, object)
    box[(0,) * dimensions] = value
    return box


def _read_tile(_: Array, planes: Windows, tiling: _Tiling, block_id: tuple[int, ...] = ()) -> Array:
    return planes.read([run.whole for run in tiling.tile(block_id[1:])])


def _restore_tile(
    planes: Array, box: Array, tiling: _Tiling, block_id: tuple[int, ...] = ()
) -> Array:
    shared: _Shared = box.item()
    measurement, runs = shared.measurement, tiling.tile(block_id[1:])
    origin, kept = tuple(run.whole.start for run in runs), tuple(run.inside for run in runs)
    # The tiles themselves fill the cores.
    with limit_threads(1), collecting() as doubts:
        image, findings = measurement.restore(
            planes, shared.calibration, shared.options, origin, kept=kept
        )
    is_middle, own = tiling.is_middle(block_id[1:]), findings.effort
    effort = shared.effort + own if is_middle else own.without_history()
    findings = replace(findings, effort=effort, doubts=(*shared.doubts, *doubts))
    enlarged = (slice(*measurement.result_sides((span.start, span.stop))) for span in kept)
    return _boxed((image[:, *enlarged].copy(), findings), planes.ndim)


def _image_of(tile: Array, warns: bool) -> Array:
    image, findings = tile.item()
    for warning in findings.doubts if warns else ():
        doubt(warning)
    return image


def _findings_of(tile: Array) -> Array:
    return _boxed(tile.item()[1], tile.ndim)
