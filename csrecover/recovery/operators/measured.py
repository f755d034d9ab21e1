"""Any linear measurements of an image, with what is known of their Gram matrix."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.domain import Domain
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import Linear, Product, largest_eigenvalue, random_vector
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.operators.gram import Gram, by_rows, gram_of


@dataclass(frozen=True, eq=False)
class _Change:
    """A step from the measurements to the data: rows are scaled, and then `basis` is taken out."""

    factors: Array
    basis: Array | None = None

    def forward(self, y: Array) -> Array:
        return self._projected(by_rows(self.factors, y))

    def adjoint(self, y: Array) -> Array:
        return by_rows(self.factors, self._projected(y))

    def _projected(self, y: Array) -> Array:
        return y if self.basis is None else y - self.basis @ (self.basis.conj().T @ y)


@dataclass(frozen=True, eq=False)
class Measured(LinearMap):
    """A user's A on the planes of x, scaled so that its typical singular value is 1.

    If the layout holds several signals, A measures each, and the data have a column for each.

    Attributes:
        gain: what A has been divided by.
        changes: what has been done to its rows since; `data_of` does the same to measurements.
    """

    linear: Linear
    layout: ImageLayout
    is_complex: bool
    gain: float
    model: Gram
    changes: tuple[_Change, ...] = ()
    _inverses: dict[float, Product] = field(default_factory=dict, init=False)
    has_rows = True

    @classmethod
    def of(cls, linear: Linear, layout: ImageLayout, is_complex: bool) -> "Measured":
        (m, n), model = linear.shape, gram_of(linear)
        # Where there are more rows than pixels, some of the Gram matrix's eigenvalues are zero.
        gain = (model.typical * max(m / n, 1)) ** 0.5 or 1.0
        return cls(linear, layout, is_complex, gain, model.scaled(np.full(m, 1 / gain)))

    @cached_property
    def domain(self) -> Domain:
        domain = self.layout.domain
        if self.is_complex and domain.is_colour:
            return replace(domain, is_colour=False, is_spectral=True)
        return domain

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.domain.shape

    @property
    def density(self) -> float:  # type: ignore[override]
        return min(self.linear.shape[0] / self.linear.shape[1], 1.0)

    @property
    def fit_by(self) -> FitBy:  # type: ignore[override]
        return FitBy.CLOSED_FORM if self.model.is_exact else FitBy.QUASI_NEWTON

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        dtype = np.complex64 if self.is_complex else np.float32

        def normal(x: Array) -> Array:
            return self.adjoint(self.forward(x.reshape(self.shape))).reshape(-1)

        start = random_vector(self.layout.size, dtype)
        return largest_eigenvalue(normal, start, 0.02, fewest=12) ** 0.5 or 1.0

    def weighted(self, factors: Array, nuisance: Array | None = None) -> "Measured":
        """With its rows times these factors, and blind to the columns of `nuisance`.

        A nuisance is a pattern of unknown size in the data, such as a constant.
        """
        model, basis = self.model.scaled(factors), None
        if nuisance is not None and nuisance.size:
            basis = np.linalg.qr(by_rows(factors, nuisance))[0]
            model = model.without(basis)
        return replace(self, model=model, changes=(*self.changes, _Change(factors, basis)))

    def subset(self, kept: Array) -> "Measured":
        return self.weighted(np.asarray(kept.reshape(len(kept), -1).all(1), np.float32))

    def data_of(self, measurements: Array) -> Array:
        y = measurements / self.gain
        for change in self.changes:
            y = change.forward(y)
        return y

    def measure(self, x: Array) -> Array:
        """By A as the user gave it."""
        return self._each(self.linear.matvec, self.layout.flat(x), self.linear.shape[1])

    def forward(self, x: Array) -> Array:
        return self.data_of(self.measure(x))

    def adjoint(self, y: Array) -> Array:
        for change in reversed(self.changes):
            y = change.adjoint(y)
        x = self._each(self.linear.rmatvec, y / self.gain, self.linear.shape[0])
        x = x.astype(np.complex64) if self.is_complex else x.real.astype(np.float32)
        return self.layout.planes(x)

    def precondition(self, y: Array, mu: float) -> Array:
        if mu not in self._inverses:
            self._inverses.clear()
            self._inverses[mu] = self.model.inverse(mu)
        return self._inverses[mu](y)

    def guess(self, data: Array) -> Array:
        return self.constant(data)

    def plane_type(self, data: Array) -> type:
        return np.complex64 if self.is_complex else np.float32

    def _each(self, product: Product, values: Array, size: int) -> Array:
        # In the precision of A, which NumPy would otherwise copy to match the vector.
        real = np.finfo(self.linear.dtype).dtype
        dtype = np.result_type(real, 1j) if np.iscomplexobj(values) else real
        table = values.astype(dtype, copy=False).reshape(size, -1)
        if table.shape[1] == 1:
            return product(table[:, 0])
        if self.linear.matrix is not None:
            return product(table)
        return np.stack([product(column) for column in table.T], 1)
