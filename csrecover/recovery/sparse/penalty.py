"""The sparsity penalty: ℓ1, weighted ℓ1 and group norms as cases of one formula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from csrecover.engine.step import Vector


@dataclass(frozen=True, eq=False)
class Penalty:
    """The sum over groups g of ‖(weights ∘ x)_g‖₂.

    x has a row for each column of A: a number, or with a shared support one for each signal.
    A row is never split, so for several signals this is the ℓ2,1 norm.

    Attributes:
        weights: one for each row. A row of weight 0 is free.
        labels: the group of each row, counted from 0; None if every row is a group.
        nonnegative: the penalty is infinite unless x ≥ 0.
    """

    weights: Vector
    labels: Vector | None = None
    nonnegative: bool = False

    @classmethod
    def of(cls, weights: Vector, labels: Vector | None, nonnegative: bool = False) -> "Penalty":
        """From any whole numbers as labels. A free row leaves its group, to which it adds 0."""
        if labels is not None:
            apart = np.where(weights == 0, labels.max() + 1 + np.arange(labels.size), labels)
            names, labels = np.unique(apart, return_inverse=True)
            labels = labels if names.size < labels.size else None
        return cls(weights, labels, nonnegative)

    def on(self, rows: Vector | slice) -> "Penalty":
        """The same penalty on some of the rows."""
        labels = None if self.labels is None else self.labels[rows]
        return Penalty(self.weights[rows], labels, self.nonnegative)

    def freed(self, rows: slice) -> "Penalty":
        """The same, but for these rows, which cost nothing."""
        weights = self.weights.copy()
        weights[rows] = 0
        return Penalty.of(weights, self.labels, self.nonnegative)

    def times(self, factors: Vector | float) -> "Penalty":
        return Penalty(self.weights * factors, self.labels, self.nonnegative)

    @cached_property
    def free(self) -> Vector:
        """The indices of the rows that cost nothing."""
        return np.flatnonzero(self.weights == 0)

    @cached_property
    def members(self) -> Vector | float:
        """For each row, the number of rows in its group."""
        return 1.0 if self.labels is None else self.pooled(np.ones(self.weights.size))

    @property
    def group_count(self) -> int:
        return self.weights.size if self.labels is None else int(self.labels.max()) + 1

    def is_entrywise(self, x: Vector) -> bool:
        """Whether this is a weighted ℓ1 norm of such an x."""
        return self.labels is None and x.ndim == 1

    def pooled(self, values: Vector) -> Vector:
        """For each row, the sum of the values of its group."""
        return values if self.labels is None else np.bincount(self.labels, values)[self.labels]

    def norms(self, x: Vector) -> Vector:
        """For each row, the Euclidean norm of its group."""
        return np.abs(x) if self.is_entrywise(x) else np.sqrt(self.pooled(row_squares(x)))

    def sizes(self, x: Vector) -> Vector:
        """One for each row, whose weighted sum is the value. A group's rows share its norm."""
        if self.labels is None:
            return self.norms(x)
        return self.norms(x * by_row(self.weights, x)) * self._reciprocals / self.members

    def value(self, x: Vector) -> float:
        return float(self.weights @ self.sizes(x))

    def correlations(self, gradient: Vector) -> Vector:
        """For each row, the multiple of the penalty that just holds its group at zero.

        For the ℓ1 norm that is |aᴴr|, the correlation of its column with the residual. The largest
        is the dual norm of the gradient. Free rows get 0.
        """
        downhill = np.minimum(gradient, 0) if self.nonnegative else gradient
        return self.norms(downhill * by_row(self._reciprocals, gradient))

    def natural_residual(self, x: Vector, gradient: Vector) -> Vector:
        """x − prox(x − gradient), in forms that do not round a small gradient away.

        The proximal map has this closed form if the weights within each group are equal.
        """
        weights = self.weights
        if self.is_entrywise(x):
            return soft_residual(x, gradient, weights, self.nonnegative)
        moved = np.maximum(x - gradient, 0) if self.nonnegative else x - gradient
        norms = self.norms(moved)
        kept = norms > weights
        shortened = gradient + moved * by_row(weights / np.where(kept, norms, 1), x)
        kept = by_row(kept, x)
        return np.where(kept & (moved > 0) if self.nonnegative else kept, shortened, x)

    @cached_property
    def _reciprocals(self) -> Vector:
        weights = self.weights
        return np.divide(1, weights, out=np.zeros(weights.size), where=weights > 0)


def soft_residual(
    x: Vector, gradient: Vector, weight: float | Vector, nonnegative: bool = False
) -> Vector:
    """x − soft(x − gradient, weight), entry by entry."""
    if nonnegative:
        return np.minimum(x, gradient + weight)
    if x.dtype.kind != "c":
        return np.maximum(np.minimum(x, gradient + weight), gradient - weight)
    moved = x - gradient
    size = np.abs(moved)
    kept = size > weight
    return np.where(kept, gradient + moved * (weight / np.where(kept, size, 1)), x)


def row_squares(x: Vector) -> Vector:
    """The squared length of each row."""
    squares = (x * x.conj()).real if x.dtype.kind == "c" else x * x
    return squares if x.ndim == 1 else squares.sum(axis=1)


def by_row(values: Vector, x: Vector) -> Vector:
    """One value for each row, shaped to multiply x."""
    return values if x.ndim == 1 else values[:, None]


def nonzero_rows(x: Vector) -> Vector:
    return x != 0 if x.ndim == 1 else np.asarray(x.any(axis=1))
