"""An operator on planes, applied to each frame of a series."""

from csrecover.arrays import Array
from csrecover.recovery.operators.base import LinearMap


def unfolded(planes: Array, frames: int) -> Array:
    """(plane, frame, *space), from planes that list the frames of each channel in turn."""
    return planes.reshape(-1, frames, *planes.shape[1:])


def folded(series: Array) -> Array:
    return series.reshape(-1, *series.shape[2:])


class Framewise(LinearMap):
    """`inner` takes folded planes. This takes them unfolded, and gives the same data."""

    def __init__(self, inner: LinearMap, frames: int) -> None:
        self._inner, self._frames = inner, frames
        self.shape = (inner.shape[0] // frames, frames, *inner.shape[1:])
        self.norm, self.fit_by, self.overstatement = inner.norm, inner.fit_by, inner.overstatement
        self.density, self.is_local = inner.density, inner.is_local

    def forward(self, x: Array) -> Array:
        return self._inner.forward(folded(x))

    def adjoint(self, y: Array) -> Array:
        return unfolded(self._inner.adjoint(y), self._frames)

    def gram(self, y: Array) -> Array:
        return self._inner.gram(y)

    def precondition(self, y: Array, mu: float) -> Array:
        return self._inner.precondition(y, mu)

    def guess(self, data: Array) -> Array:
        return unfolded(self._inner.guess(data), self._frames)

    def crop(self, x: Array) -> Array:
        return unfolded(self._inner.crop(folded(x)), self._frames)
