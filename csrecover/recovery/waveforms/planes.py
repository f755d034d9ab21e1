"""One operator on several padded signals at once, so that folds are solved in a single run."""

from copy import copy
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.linear import Linear
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.waveforms.gabor import padded


class Planes(LinearMap):
    """`inner` on the start of each plane. Plane i gives only the data where `kept[i]`."""

    def __init__(self, inner: LinearMap, kept: Array) -> None:
        self._inner, self._kept, self._side = inner, kept, inner.shape[1]
        self.shape = (len(kept), self._side)
        self.norm, self.fit_by, self.density = inner.norm, inner.fit_by, inner.density

    def padded(self, sides: tuple[int, ...]) -> Self:
        longer = copy(self)
        longer.shape = (len(self._kept), *sides)
        return longer

    def keeping(self, kept: Array) -> "Planes":
        return Planes(self._inner, kept)

    def forward(self, x: Array) -> Array:
        return np.stack([self._inner.forward(one[None, : self._side]) for one in x]) * self._kept

    def adjoint(self, y: Array) -> Array:
        planes = np.concatenate([self._inner.adjoint(one) for one in y * self._kept])
        return padded(planes, self.shape[1:])

    def gram(self, y: Array) -> Array:
        return np.stack([self._inner.gram(one) for one in y * self._kept]) * self._kept

    def precondition(self, y: Array, mu: float) -> Array:
        return np.stack([self._inner.precondition(one, mu) for one in y * self._kept]) * self._kept

    def guess(self, data: Array) -> Array:
        return padded(np.concatenate([self._inner.guess(one) for one in data]), self.shape[1:])


class DensePlanes(Planes):
    """The same for a small stored matrix, whose Gram matrices are diagonalised once."""

    def __init__(self, inner: LinearMap, kept: Array, stored: Linear) -> None:
        super().__init__(inner, kept)
        self.fit_by, self._stored = FitBy.CLOSED_FORM, stored
        # Padded copies share this list, which is filled at the first fit.
        self._eigenpairs: list[Array] = []

    def keeping(self, kept: Array) -> "DensePlanes":
        return DensePlanes(self._inner, kept, self._stored)

    def forward(self, x: Array) -> Array:
        return self._stored.matvec(x[:, : self._side].T).T * self._kept

    def adjoint(self, y: Array) -> Array:
        return padded(self._stored.rmatvec((y * self._kept).T).T, self.shape[1:])

    def precondition(self, y: Array, mu: float) -> Array:
        if not self._eigenpairs:
            gram = self._stored.matrix @ self._stored.matrix.conj().T
            values, vectors = np.linalg.eigh(gram * self._kept[:, None] * self._kept[..., None])
            self._eigenpairs += [np.maximum(values, 0)[..., None], vectors, vectors.conj().mT]
        values, vectors, inverse = self._eigenpairs
        return (vectors @ (inverse @ y[..., None] / (values + np.float32(mu))))[..., 0]
