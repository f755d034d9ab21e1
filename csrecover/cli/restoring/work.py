"""Restoring the planes of one picture from a source array into a target array."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from csrecover.cli.restoring.outcome import PlaneOutcome
from csrecover.cli.restoring.planes import Plane, box_in_picture, working_type
from csrecover.files.suitability import to_type
from csrecover.imaging.restore import restore
from csrecover.imaging.windows import Windows
from csrecover.progress import Progress
from csrecover.recovery.threads import limit_threads


@dataclass(frozen=True)
class Work:
    """Arrays that are in memory or on disk, and the arguments of `restore`."""

    source: Any
    target: Any
    bits: int | None
    arguments: dict[str, Any]

    def run(
        self, plane: Plane, missing: Any, progress: Progress | None = None
    ) -> PlaneOutcome | None:
        """Restore a plane that fits in memory. Alpha is copied, and has no outcome."""
        values = self.source[plane.index]
        if plane.is_alpha:
            self.target[plane.index] = self._repeated(values)
            return None
        result = restore(
            values.astype(working_type(values.dtype)),
            missing=missing,
            channel_axis=plane.channel_axis,
            progress=progress,
            **self.arguments,
        )
        restored, saturated = to_type(result.image, self.target.dtype, self.bits)
        self.target[plane.index] = restored
        unknown = np.count_nonzero(self._unknown(values, missing))
        return plane_outcome(_figures(result, values, unknown, saturated))

    def as_task(self, plane: Plane, missing: Any) -> Any:
        """`run`, as one Dask task on one thread."""
        import dask

        task = partial(self._run_on_one_thread, plane)
        return dask.delayed(task, name="restore-plane", pure=False)(missing)

    def as_tiles(self, plane: Plane, source: Any, missing: Any, mask: Any) -> dict[str, Any]:
        """Lazy figures, the computing of which stores each tile.

        `source` and the plane's `missing` are Dask arrays; `mask` is the picture's, on disk.
        """
        values = source[plane.index]
        if plane.is_alpha:
            chunks = [[n * self.arguments["upscale"] for n in axis] for axis in values.chunks]
            enlarged = values.map_blocks(self._repeated, chunks=chunks, meta=values._meta)
            return {"saturated": self._stored(plane, enlarged)}
        sides, channels = list(values.shape), 1
        if plane.channel_axis is not None:
            channels = sides.pop(plane.channel_axis)
        read = partial(self._read_window, plane, mask)
        windows: Any = Windows((channels, *sides), working_type(values.dtype), read)
        result = restore(windows, channel_axis=plane.channel_axis, **self.arguments)
        unknown = self._unknown(values, missing).sum()
        return _figures(result, values, unknown, self._stored(plane, result.image))

    def _read_window(self, plane: Plane, mask: Any, window: list[slice]) -> np.ndarray:
        spans = iter(window)
        region = tuple(next(spans) if part == slice(None) else part for part in plane.index)
        values = self.source[region].astype(working_type(self.source.dtype))
        if mask is not None:
            values[mask[region]] = np.nan
        axis = plane.channel_axis
        return values[None] if axis is None else np.moveaxis(values, axis, 0)

    def _run_on_one_thread(self, plane: Plane, missing: Any) -> PlaneOutcome | None:
        with limit_threads(1):
            return self.run(plane, missing)

    def _repeated(self, alpha: np.ndarray) -> np.ndarray:
        for axis in range(alpha.ndim):
            alpha = alpha.repeat(self.arguments["upscale"], axis)
        return alpha

    def _unknown(self, values: Any, missing: Any) -> Any:
        unknown = np.isnan(values) | (values == 0) if self.arguments["kspace"] else np.isnan(values)
        return unknown if missing is None else unknown | missing

    def _stored(self, plane: Plane, image: Any) -> Any:
        """A Dask array of the number of values that saturate in each block."""
        starts = [np.cumsum((0, *lengths)).tolist() for lengths in image.chunks]
        meta = np.empty((0,) * image.ndim, int)
        store = _Store(self.target, self.bits, plane, starts)
        return image.map_blocks(store, chunks=(1,) * image.ndim, meta=meta)


@dataclass(frozen=True, eq=False)
class _Store:
    target: Any
    bits: int | None
    plane: Plane
    starts: list[list[int]]

    def __call__(self, block: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        corner = tuple(axis[number] for axis, number in zip(self.starts, block_id, strict=True))
        saturated = 0
        if not self.plane.is_alpha:
            block, saturated = to_type(block, self.target.dtype, self.bits)
        self.target[box_in_picture(self.plane, corner, block.shape)] = block
        return np.full((1,) * block.ndim, saturated)


def _figures(result: Any, values: Any, missing: Any, saturated: Any) -> dict[str, Any]:
    named = ("method", "prior", "success", "noise", "nit", "nfev", "history")
    counts = {"values": math.prod(values.shape), "missing": missing, "saturated": saturated}
    return {name: getattr(result, name) for name in named} | counts


def plane_outcome(figures: dict[str, Any]) -> PlaneOutcome:
    """Computed figures as plain Python values."""
    counts = ("nit", "nfev", "values", "missing", "saturated")
    return PlaneOutcome(
        method=figures["method"],
        prior=figures["prior"],
        success=bool(figures["success"]),
        noise=float(figures["noise"]),
        history=figures["history"],
        **{name: int(np.sum(figures[name])) for name in counts},
    )
