"""½‖Ax − b‖² + weight·penalty(x) for one b, and the duality gap that certifies a minimiser."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.conjugate_gradients import conjugate_gradients
from csrecover.recovery.sparse.columns import Block, Columns
from csrecover.recovery.sparse.penalty import Penalty, by_row
from csrecover.recovery.sparse.subproblem import EPSILON

# Up to so many free columns are projected out by a factorisation, and more by conjugate gradients.
MOST_FREE_COLUMNS = 512
# The same limit on their entries: 32 MB. Both were chosen by hand, and set only time and memory.
MOST_FREE_ENTRIES = 2**22
# The relative residual at which conjugate gradients have solved a least-squares problem.
EXACT_FIT = 1e-9


class DualPoint(NamedTuple):
    """A residual that no free column could shorten, and the dual norm of its gradient."""

    residual: Vector
    dual_norm: float


@dataclass(frozen=True, eq=False)
class Objective:
    """b is a vector, or a matrix whose columns share a support.

    Attributes:
        errors: so many of the last columns stand for gross errors, and are no part of the signal.
        scales: the factors by which the user's columns were made equally long, if they were.
    """

    columns: Columns
    b: Vector
    penalty: Penalty
    errors: int = 0
    scales: Vector | None = None

    @property
    def unknowns(self) -> int:
        """The number of rows of x that hold the signal."""
        return self.penalty.weights.size - self.errors

    @cached_property
    def kinds(self) -> list[tuple[slice, Penalty]]:
        """The rows of x that hold the signal, and those of any gross errors, with their penalty."""
        edge, size = self.unknowns, self.penalty.weights.size
        parts = [rows for rows in (slice(0, edge), slice(edge, size)) if rows.start < rows.stop]
        whole = self.penalty
        return [
            (rows, Penalty.of(whole.weights[rows], whole.on(rows).labels, whole.nonnegative))
            for rows in parts
        ]

    @cached_property
    def is_complex(self) -> bool:
        """Whether x is."""
        is_real = self.penalty.nonnegative or self.columns.linear.real_domain
        return self.b.dtype.kind == "c" and not is_real

    @property
    def measurements(self) -> int:
        """Their number. Each complex measurement of a real x is worth two."""
        return self.b.size * (2 if self.b.dtype.kind == "c" and not self.is_complex else 1)

    @property
    def signals(self) -> int:
        return self.b.size // len(self.b)

    def zero(self) -> Vector:
        shape = (self.columns.linear.shape[1], *self.b.shape[1:])
        return np.zeros(shape, complex if self.is_complex else float)

    def in_domain(self, vector: Vector) -> Vector:
        """The part of a gradient along which x may move."""
        return vector if self.is_complex else vector.real

    def residual(self, x: Vector) -> Vector:
        return self.columns.linear.matvec(x) - self.b

    def gradient(self, residual: Vector) -> Vector:
        gradient = self.in_domain(self.columns.linear.rmatvec(residual))
        return gradient.astype(complex if self.is_complex else float, copy=False)

    def gradients(self, residuals: list[Vector]) -> Vector:
        """A row for each, from one product."""
        return np.ascontiguousarray(self.gradient(np.array(residuals).T).T)

    def value(self, x: Vector, residual: Vector, weight: float) -> float:
        return float(np.vdot(residual, residual).real / 2 + weight * self.penalty.value(x))

    def gap(self, x: Vector, residual: Vector, dual: DualPoint, weight: float) -> float:
        """(primal − dual) / primal, which bounds the relative excess of the objective at x.

        The dual point is shortened until it is feasible.
        """
        primal = self.value(x, residual, weight)
        share = weight / dual.dual_norm if dual.dual_norm > weight else 1.0
        squared = np.vdot(dual.residual, dual.residual).real
        bound = -share * float(np.vdot(dual.residual, self.b).real + share * squared / 2)
        excess = primal - bound
        if self.penalty.free.size:
            # Free columns may fit b exactly, and then the objective is nothing but rounding.
            excess = min(excess, primal)
            primal = max(primal, EPSILON * np.vdot(self.b, self.b).real)
        return max(0.0, float(excess / primal)) if primal else 0.0

    def dual_point(
        self, x: Vector, residual: Vector, gradient: Vector, correlations: Vector
    ) -> DualPoint:
        """For the residual at x, given with its gradient and the penalty's correlations."""
        if self.penalty.free.size:
            residual, gradient = self._without_free(x, residual, gradient)
            correlations = self.penalty.correlations(gradient)
        return DualPoint(residual, float(correlations.max()))

    def least_squares(self, block: Block, right: Vector, accuracy: float = EXACT_FIT) -> Vector:
        """The v with BᴴBv = right, by conjugate gradients."""
        lengths = by_row(block.lengths, right)
        rounding = (1e-7 if self.columns.linear.rounds else 1e-14) * float(np.linalg.norm(self.b))
        found = conjugate_gradients(
            lambda v: self.in_domain(block.normal(v / lengths)) / lengths,
            right / lengths,
            max_steps=2000,
            rtol=accuracy,
            atol=rounding,
        )
        return found.x / lengths

    def _without_free(self, x: Vector, residual: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The residual less its fit by the free columns, and the gradient of that."""
        free = self.penalty.free
        if not self.penalty.nonnegative:
            left = residual - self._fit(free, residual, gradient, self._free_basis)
            return left, self.gradient(left)
        if x.ndim == 2:
            parts = map(self._without_free, x.T, residual.T, gradient.T)
            residuals, gradients = zip(*parts, strict=True)
            return np.stack(residuals, axis=1), np.stack(gradients, axis=1)
        # An entry at its bound needs no fitting, unless its gradient would lift it off.
        fitted, left, slope = np.zeros(free.size, bool), residual, gradient
        while (joining := ~fitted & ((x[free] > 0) | (slope[free] < 0))).any():
            fitted |= joining
            left = residual - self._fit(free[fitted], residual, gradient, self._basis(free[fitted]))
            slope = self.gradient(left)
        return left, slope

    def _fit(
        self, rows: Vector, residual: Vector, gradient: Vector, basis: Vector | None
    ) -> Vector:
        if basis is not None:
            return basis @ self.in_domain(basis.conj().T @ residual)
        block = Columns.block(self.columns, rows)
        return block.forward(self.least_squares(block, gradient[rows]))

    @cached_property
    def _free_basis(self) -> Vector | None:
        return self._basis(self.penalty.free)

    def _basis(self, indices: Vector) -> Vector | None:
        """Orthonormal, for the span of these columns; None if they are too many."""
        from scipy.linalg import orth

        if indices.size > MOST_FREE_COLUMNS or indices.size * len(self.b) > MOST_FREE_ENTRIES:
            return None
        columns = self.columns.read(indices)
        lengths = np.linalg.norm(columns, axis=0)
        columns = columns / np.where(lengths > 0, lengths, 1)
        if self.is_complex or columns.dtype.kind != "c":
            return orth(columns)
        # Only real combinations count.
        real, imaginary = np.split(orth(np.vstack([columns.real, columns.imag])), 2)
        return real + 1j * imaginary
