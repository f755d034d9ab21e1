"""The transform of a series: each frame has its own, and their data follow one another."""

from collections.abc import Sequence

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.encoding.trajectory import Trajectory, fitted_centre
from csrecover.mri.encoding.transform import Grid, Transform, full_block


class Frames(Transform):
    """From images of shape (frame, *space). `counts` are the numbers of samples in each frame."""

    def __init__(self, frames: Sequence[Transform], counts: Sequence[int]) -> None:
        self.frames, self.shape = frames, (len(frames), *frames[0].shape)
        self.density = float(np.mean([frame.density for frame in frames]))
        self.noise_gain = float(np.mean([frame.noise_gain**2 for frame in frames])) ** 0.5
        self._ends = np.cumsum(counts)[:-1]
        self._grids = [frame for frame in frames if isinstance(frame, Grid)]
        # Grids that are transformed along the same axes go in one call.
        self._as_one = None
        if len({tuple(grid.axes) for grid in self._grids}) == 1:
            self._as_one = Grid(np.stack([grid.sampled for grid in self._grids]), is_series=True)

    @property
    def space(self) -> tuple[int, ...]:
        return self.shape[1:]

    def split(self, data: Array) -> list[Array]:
        """Each frame's part of the last axis."""
        return np.split(data, self._ends, -1)

    def forward(self, image: Array) -> Array:
        if self._as_one:
            return self._as_one.forward(image)
        return np.concatenate([one.forward(x) for one, x in zip(self.frames, image, strict=True)])

    def adjoint(self, data: Array) -> Array:
        if self._as_one:
            return self._as_one.adjoint(data)
        return np.stack([frame.adjoint(part) for frame, part in self._paired(data)])

    def invert(self, data: Array) -> Array:
        return np.stack([frame.invert(part) for frame, part in self._paired(data)])

    def data(self, samples: Array) -> Array:
        return np.concatenate([frame.data(part) for frame, part in self._paired(samples)], -1)

    def only(self, chosen: Array) -> "Frames":
        frames = [frame.only(part) for frame, part in self._paired(chosen)]
        return Frames(frames, [int(part.sum()) for part in self.split(chosen)])

    def centre(self, samples: Array) -> Array:
        """Of the mean over time, for frames that fill the centre only together."""
        if not (grids := self._grids):
            points = [frame.points for frame in self.frames if isinstance(frame, Trajectory)]
            return fitted_centre(samples, np.concatenate(points), self.space)
        # Under a taper, interleaved lines have the same mean time, so a drift makes no ghost.
        weights = np.hanning(len(grids) + 2)[1:-1].astype(np.float32)
        visits = np.tensordot(weights, [grid.sampled for grid in grids], 1)
        block = full_block(visits > 0)
        parts = zip(weights, grids, self.split(samples), strict=True)
        return sum(w * grid.placed(part)[:, *block] for w, grid, part in parts) / visits[block]

    def own_centres(self, samples: Array) -> Array | None:
        """The block that is full in every frame, as (frame, coil, *block).

        None for trajectories that differ, which together always give a wider one.
        """
        if grids := self._grids:
            block = full_block(np.all([grid.sampled for grid in grids], 0))
            parts = zip(grids, self.split(samples), strict=True)
            return np.stack([grid.placed(part)[:, *block] for grid, part in parts])
        if any(frame is not self.frames[0] for frame in self.frames):
            return None
        centres = self.frames[0].centre(np.concatenate(self.split(samples)))
        return centres.reshape(len(self.frames), len(samples), *centres.shape[1:])

    def _paired(self, data: Array) -> list[tuple[Transform, Array]]:
        return list(zip(self.frames, self.split(data), strict=True))
