"""Operators on several padded signals at once, so that folds are solved in a single run."""

from collections.abc import Sequence

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.waveforms.gabor import padded


class Planes(LinearMap):
    """Each of the `parts` on the start of its own plane, whose length is `side`."""

    def __init__(self, parts: Sequence[LinearMap], side: int | None = None) -> None:
        self.parts, self._inside = parts, slice(parts[0].shape[1])
        self.shape = (len(parts), side or parts[0].shape[1])
        is_closed = all(part.fit_by is FitBy.CLOSED_FORM for part in parts)
        self.fit_by = FitBy.CLOSED_FORM if is_closed else FitBy.CONJUGATE_GRADIENTS

    def forward(self, x: Array) -> Array:
        pairs = zip(self.parts, x[:, None, self._inside], strict=True)
        return np.array([part.forward(plane) for part, plane in pairs])

    def adjoint(self, y: Array) -> Array:
        return self._padded([part.adjoint(row) for part, row in zip(self.parts, y, strict=True)])

    def gram(self, y: Array) -> Array:
        return np.array([part.gram(row) for part, row in zip(self.parts, y, strict=True)])

    def precondition(self, y: Array, mu: float) -> Array:
        pairs = zip(self.parts, y, strict=True)
        return np.array([part.precondition(row, mu) for part, row in pairs])

    def guess(self, data: Array) -> Array:
        return self._padded([part.guess(row) for part, row in zip(self.parts, data, strict=True)])

    def _padded(self, planes: list[Array]) -> Array:
        return padded(np.concatenate(planes), self.shape[1:])
