"""Stores what a run finds: the image, in the file's type, and by-products such as a kernel."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import collecting
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.formats import format_of_name
from csrecover.files.images import write_image
from csrecover.files.picture import Metadata
from csrecover.files.planes import box_in_picture
from csrecover.files.raw import Region
from csrecover.files.suitability import PHOTO_FORMATS
from csrecover.files.values import to_type, with_no_data
from csrecover.instrument import Findings, Part, Recording, Void
from csrecover.progress import Progress
from csrecover.recovery.threads import limit_threads

_MANY_SATURATED = 0.01
_MUCH_LIGHT = 0.05
_CURE = "add --float (as_floats=True) to keep them as they are"


@dataclass(frozen=True, eq=False)
class Stored:
    """A part that is done. `tally` sums its values, those saturated, the light and its change."""

    findings: Findings | None
    tally: Vector

    def loss(self, is_signal: bool) -> str | None:
        """What the file's type could not hold, if it matters."""
        size, saturated, light, change = self.tally
        if is_signal and saturated and self.findings and self.findings.counts.get("saturated"):
            return f"the restored peaks do not fit the file's type, and were clipped again; {_CURE}"
        if abs(change) > _MUCH_LIGHT * light:
            cause = "saturated or rounded" if saturated else "rounded"
            return (
                f"the total light {'fell' if change < 0 else 'rose'} by {abs(change) / light:.0%} "
                f"when the values were {cause} to the file's type; {_CURE}"
            )
        if saturated > _MANY_SATURATED * size:
            return (
                f"{saturated / size:.1%} of the values lay outside the range of the file's type "
                f"and were saturated; {_CURE}"
            )
        return None


@dataclass(frozen=True, eq=False)
class Target:
    """An array of the result, in memory or on disk."""

    values: Any
    metadata: Metadata

    def fill(self, part: Part, progress: Progress | None = None) -> Stored:
        """Run a part in this thread."""
        with collecting() as doubts:
            values, findings = part.work(progress)
        tally = self.store(part.region, part.void, values, converts=findings is not None)
        return Stored(findings and replace(findings, doubts=(*findings.doubts, *doubts)), tally)

    def fill_lazily(self, part: Part) -> Any:
        """Lazy values, the computing of which runs the part. `as_stored` reads them."""
        import dask

        if not part.lazy:
            return dask.delayed(partial(self._fill_alone, part), name="part", pure=False)()
        values, findings = part.work(None)
        starts = [np.cumsum((0, *lengths)).tolist() for lengths in values.chunks]
        tallies = values.map_blocks(
            _BlockStore(self, part.region, part.void, starts, converts=findings is not None),
            chunks=(*(1,) * values.ndim, 4),
            new_axis=values.ndim,
            meta=np.empty((0,) * (values.ndim + 1)),
        )
        return findings, tallies.sum(tuple(range(values.ndim)))

    def _fill_alone(self, part: Part) -> Stored:
        # The parts themselves fill the cores.
        with limit_threads(1):
            return self.fill(part)

    def store(self, region: Region, void: Void, values: Vector, converts: bool) -> Vector:
        dtype = self.values.dtype
        if not converts:
            self.values[region] = values
            return np.zeros(4)
        if np.iscomplexobj(values) and dtype.kind != "c":
            values = np.abs(values)
        stored, saturated = to_type(values, dtype, self.metadata.bits)
        no_data = self.metadata.no_data
        if void is None or no_data is None:
            self.values[region] = stored
        else:
            self.values[region] = with_no_data(stored, void(region), no_data)
        if dtype.kind in "fc":
            return np.array([values.size, saturated, 0, 0])
        change = stored.sum(dtype=float) - values.sum(dtype=float)
        return np.array([values.size, saturated, np.abs(values).sum(dtype=float), change])


@dataclass(frozen=True, eq=False)
class _BlockStore:
    target: Target
    region: Region
    void: Void
    starts: list[list[int]]
    converts: bool

    def __call__(self, block: Vector, block_id: tuple[int, ...] = ()) -> Vector:
        corner = tuple(axis[number] for axis, number in zip(self.starts, block_id, strict=False))
        box = box_in_picture(self.region, corner, block.shape)
        return self.target.store(box, self.void, block, self.converts).reshape(
            *(1,) * block.ndim, -1
        )


def as_stored(computed: Any) -> Stored:
    if isinstance(computed, Stored):
        return computed
    findings, tally = computed
    return Stored(None if findings is None else np.asarray(findings).item(), tally)


def check_by_product(path: Path) -> None:
    kind = format_of_name(path)
    if kind is None or (kind in PHOTO_FORMATS and kind != "PNG"):
        raise InputError(f"{path}: this format would not keep it; use .npy, .tif, .csv or .png")


def write_by_products(paths: Mapping[str, Path], findings: Findings, recording: Recording) -> None:
    pictures = recording.by_products(findings)
    for name, path in paths.items():
        if name in pictures:
            write_image(path, pictures[name])
            continue
        values = findings.arrays[name]
        if format_of_name(path) == "PNG":
            values = to_type(values / values.max() * 65535, np.uint16)[0]
        write_image(path, values, axes="CZYX"[-values.ndim :])
