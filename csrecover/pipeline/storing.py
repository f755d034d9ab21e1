"""Stores what a run finds: the image, in the file's type, and by-products such as a kernel."""

import uuid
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
from csrecover.pipeline.journal import Journal
from csrecover.progress import Progress
from csrecover.recovery.threads import limit_threads

# The share of values that the file's type may cut off without a warning. Chosen by hand.
_MANY_SATURATED = 0.01
# The share by which rounding and saturation may change the total light. Chosen by hand.
_MUCH_LIGHT = 0.05
_CURE = "add --float (as_floats=True) to keep them as they are"


@dataclass(frozen=True, eq=False)
class Stored:
    """A part that is done.

    Attributes:
        tally: four sums over its values: their number, the number that the file's type cut off,
            their magnitudes, and the change that converting to that type made.
    """

    findings: Findings | None
    tally: Vector

    def located(self, part: Part, axes: str) -> "Stored":
        """With its spots as (time, slice, row, column), if they lie in the first channel."""
        if not (self.findings and self.findings.spots):
            return self
        region = dict(zip(axes, part.region, strict=False))
        spans = [a for a in "TZYX" if isinstance(region.get(a), slice)]
        corner = {a: at.start or 0 if isinstance(at, slice) else at for a, at in region.items()}
        is_first = not (part.picture or any(at for a, at in corner.items() if a not in "TZYX"))
        places = (dict(zip(spans[::-1], spot[::-1], strict=False)) for spot in self.findings.spots)
        spots = tuple(tuple(corner.get(a, 0) + at.get(a, 0) for a in "TZYX") for at in places)
        return replace(self, findings=replace(self.findings, spots=spots if is_first else ()))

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
    """An array of the result, in memory or on disk. With a `journal`, work is never done twice."""

    values: Any
    metadata: Metadata
    journal: Journal | None = None

    def fill(self, part: Part, number: int, progress: Progress | None = None) -> Stored:
        """Run the `number`-th part in this thread, unless an earlier run has."""
        if earlier := self._recall(number, 0):
            return earlier
        with collecting() as doubts:
            values, findings = part.work(progress)
        tally = self.store(part.region, part.void, values, converts=findings is not None)
        findings = findings and replace(findings, doubts=(*findings.doubts, *doubts))
        return self._record(number, 0, findings, tally)

    def fill_lazily(self, part: Part, number: int) -> Any:
        """Lazy values, the computing of which runs the part. `as_stored` reads them."""
        import dask
        import dask.array as da
        from dask.core import flatten
        from dask.highlevelgraph import HighLevelGraph

        if not part.lazy:
            return dask.delayed(partial(self._fill_alone, part, number), name="part", pure=False)()
        values, findings = part.work(None)
        sources = [values] if findings is None else [values, findings]
        blocks = zip(*(flatten(one.__dask_keys__()) for one in sources), strict=True)
        boxes = da.core.slices_from_chunks(values.chunks)
        name = f"store-{uuid.uuid4().hex}"
        tasks: dict[Any, Any] = {}
        # A tile that an earlier run has stored depends on nothing, so it is not restored again.
        for block, (box, keys) in enumerate(zip(boxes, blocks, strict=True)):
            if earlier := self._recall(number, block):
                tasks[name, block] = (partial(np.full, 1, earlier),)
            else:
                corner = tuple(span.start for span in box)
                region = box_in_picture(part.region, corner, tuple(s.stop - s.start for s in box))
                tasks[name, block] = (
                    partial(self._fill_block, number, block, region, part.void),
                    *keys,
                )
        graph = HighLevelGraph.from_collections(name, tasks, sources)
        return da.Array(graph, name, ((1,) * len(tasks),), meta=np.empty(0, object))

    def _fill_alone(self, part: Part, number: int) -> Stored:
        # Several parts run at once, so each takes one core.
        with limit_threads(1):
            return self.fill(part, number)

    def _fill_block(
        self, number: int, block: int, region: Region, void: Void, values: Vector, found: Any = None
    ) -> Vector:
        tally = self.store(region, void, values, converts=found is not None)
        findings = None if found is None else found.item()
        return np.full(1, self._record(number, block, findings, tally))

    def _record(self, number: int, block: int, findings: Findings | None, tally: Vector) -> Stored:
        # Only the first arrays are reported, and those of every tile would be too much to keep.
        if findings and (block or (number and self.journal)):
            findings = replace(findings, arrays={})
        if self.journal:
            self.journal.record(f"{number}-{block}", findings, tally)
        return Stored(findings, tally)

    def _recall(self, number: int, block: int) -> Stored | None:
        receipt = self.journal and self.journal.recall(f"{number}-{block}")
        return Stored(*receipt) if receipt else None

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


def as_stored(computed: Any) -> Stored:
    """Of a part, from what `fill_lazily` came to."""
    if isinstance(computed, Stored):
        return computed
    findings = [block.findings for block in computed if block.findings]
    tally = np.sum([block.tally for block in computed], axis=0)
    return Stored(Findings.joined(findings) if findings else None, tally)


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
            values = to_type(values / values.max() * np.iinfo(np.uint16).max, np.uint16)[0]
        write_image(path, values, axes="CZYX"[-values.ndim :])
