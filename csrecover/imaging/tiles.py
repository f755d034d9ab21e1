"""Splits an image into overlapping tiles, as a lazy Dask graph."""

import pickle
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from csrecover.engine.step import Vector
from csrecover.imaging.piece import restore_pixels
from csrecover.imaging.settings import Settings
from csrecover.imaging.survey import Survey, samples_of, survey
from csrecover.imaging.windows import Windows
from csrecover.recovery.images.continuation import Solution
from csrecover.recovery.threads import limit_threads

# Pixels of the result in a tile, by number of dimensions. Up to three tiles' worth is left whole.
_TILE_PIXELS = {1: 2**20, 2: 768**2, 3: 112**3}


def needs_tiles(spatial_shape: tuple[int, ...], upscale: int, tile: int | None) -> bool:
    if tile is not None:
        return max(spatial_shape) > tile
    pixels = prod(side * upscale for side in spatial_shape)
    return pixels > 3 * _TILE_PIXELS.get(len(spatial_shape), pixels)


def restore_lazily(planes: Any, settings: Settings, tile: int | None) -> Solution:
    """Every field of the solution is a Dask collection. Nothing is read until one is computed."""
    import cloudpickle
    import dask
    import dask.array as da

    sides = planes.shape[1:]
    margins = _margins(settings, len(sides))
    lengths = _tile_lengths(sides, margins, settings.upscale, tile)
    margins = [margin * (len(cut) > 1) for margin, cut in zip(margins, lengths, strict=True)]
    # As bytes, so that a cluster's scheduler needs no plugin, and Dask hashes nothing per tile.
    shared = dask.delayed(pickle.loads)(dask.delayed(cloudpickle.dumps(settings)))
    surveyed = dask.delayed(survey)(samples_of(planes), shared)

    common = _as_block(shared), _as_block(surveyed)
    cuts = _Cuts(lengths, margins)
    if isinstance(planes, Windows):
        chunks = ((len(planes),), *lengths)
        meta = np.empty((0,) * planes.ndim, planes.dtype)
        # A read waits for all else that its tile needs, or Dask would read ahead without limit.
        padded = da.map_blocks(
            _read_tile, *common, planes=planes, cuts=cuts, chunks=chunks, meta=meta
        )
    else:
        depths = dict(enumerate([0, *margins]))
        padded = da.overlap.overlap(
            planes.rechunk((-1, *lengths)), depths, "none", allow_rechunk=False
        )
    solutions = padded.map_blocks(
        _restore_tile,
        *common,
        cuts=cuts,
        chunks=(1,) * planes.ndim,
        meta=np.empty((0,) * planes.ndim, object),
    )
    enlarged = [tuple(length * settings.upscale for length in cut) for cut in lengths]
    image = solutions.map_blocks(
        _field,
        "x",
        chunks=((len(planes),), *enlarged),
        meta=np.empty((0,) * planes.ndim, planes.dtype),
    )

    def each(name: str, kind: type) -> Any:
        return solutions.map_blocks(_scalar, name, meta=np.empty((0,) * planes.ndim, kind))

    middle = solutions.blocks[tuple(count // 2 for count in solutions.numblocks)]
    middle_box = middle.to_delayed(optimize_graph=False).item()
    return Solution(
        x=image,
        success=each("success", bool).all(),
        nit=each("nit", int).sum(),
        nfev=each("nfev", int).sum(),
        history=lazy_history(dask.delayed(_field)(middle_box, "history")),
        noise=da.from_delayed(dask.delayed(np.float64)(surveyed.sigma), (), float),
    )


def lazy_history(history: Any) -> Any:
    """As an array, since `dask.compute` can reorder a mixture of arrays and delayed values."""
    import dask.array as da

    return da.from_delayed(history, (np.nan, 2), float)


class _Cuts:
    """Where each tile starts in the image, with and without its margin."""

    def __init__(self, lengths: list[tuple[int, ...]], margins: list[int]) -> None:
        self._edges = [np.cumsum([0, *cut]) for cut in lengths]
        self._margins = margins

    def window(self, index: tuple[int, ...]) -> list[slice]:
        """The tile with its margin."""
        return [
            slice(max(edges[at] - margin, 0), min(edges[at + 1] + margin, edges[-1]))
            for edges, margin, at in zip(self._edges, self._margins, index, strict=True)
        ]

    def locate(self, index: tuple[int, ...], upscale: int) -> tuple[tuple[int, ...], list[slice]]:
        """The tile's origin, and the part of its result to keep."""
        origin, kept = [], []
        for edges, margin, at in zip(self._edges, self._margins, index, strict=True):
            before = margin if at else 0
            origin.append(int(edges[at]) - before)
            kept.append(slice(before * upscale, (before + edges[at + 1] - edges[at]) * upscale))
        return tuple(origin), kept


def _margins(settings: Settings, dimensions: int) -> list[int]:
    """In pixels of the data. Undoing a blur reaches about twice as far as the blur did."""
    extents = [0] * dimensions if settings.kernel is None else settings.kernel.shape
    reach = settings.prior.reach(dimensions)
    return [-(-(reach + extent) // settings.upscale) for extent in extents]


def _tile_lengths(
    sides: tuple[int, ...], margins: list[int], upscale: int, tile: int | None
) -> list[tuple[int, ...]]:
    """Nearly equal lengths along each axis, none shorter than its margin."""
    if not needs_tiles(sides, upscale, tile):
        return [(side,) for side in sides]
    lengths = {}
    pixels = _TILE_PIXELS[len(sides)] / upscale ** len(sides)
    # Short axes first: what they leave of the budget goes to the long ones.
    for done, axis in enumerate(np.argsort(sides)):
        side, margin = sides[axis], margins[axis]
        longest = tile or max(round(pixels ** (1 / (len(sides) - done))), 2 * margin)
        count = max(min(-(-side // longest), side // margin), 1)
        lengths[axis] = tuple(np.diff(np.arange(count + 1) * side // count).tolist())
        pixels /= side / count
    return [lengths[axis] for axis in range(len(sides))]


def _as_block(value: Any) -> Any:
    """A delayed object as an array without axes, which every block of another can take."""
    import dask
    import dask.array as da

    return da.from_delayed(dask.delayed(_boxed)(value, 0), (), meta=np.empty((), object))


def _boxed(value: object, dimensions: int) -> Vector:
    return np.full((1,) * dimensions, value, object)


def _read_tile(*_: Vector, planes: Windows, cuts: _Cuts, block_id: tuple[int, ...] = ()) -> Vector:
    return planes.read(cuts.window(block_id[1:]))


def _restore_tile(
    planes: Vector, settings: Vector, surveyed: Vector, cuts: _Cuts, block_id: tuple[int, ...] = ()
) -> Vector:
    chosen: Settings = settings.item()
    found: Survey = surveyed.item()
    origin, kept = cuts.locate(block_id[1:], chosen.upscale)
    # The tiles themselves fill the cores.
    with limit_threads(1):
        solution = restore_pixels(planes, chosen, found, origin)
    return _boxed(replace(solution, x=solution.x[:, *kept].copy()), planes.ndim)


def _field(box: Vector, name: str) -> Any:
    return getattr(box.item(), name)


def _scalar(box: Vector, name: str) -> Vector:
    return np.full(box.shape, _field(box, name))
