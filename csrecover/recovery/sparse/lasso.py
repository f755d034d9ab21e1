"""Minimises ½‖Ax − b‖² + weight·‖x‖₁ in rounds: one weight, one working set, one engine run."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.sparse.columns import Block, Columns
from csrecover.recovery.sparse.subproblem import EPSILON, Subproblem

# How far ‖F‖ must fall in a round: on the way down, and at the last weight.
LOOSE_REDUCTION, TIGHT_REDUCTION = 0.1, 0.05
ROUND_ITERATIONS = 300
ROUNDS_PER_WEIGHT = 30
IDLE_ROUNDS = 8


class Pace(NamedTuple):
    """The weight falls by `ratio` once no column pulls harder than `slack` times it."""

    ratio: float
    slack: float


# If the support outgrows the rows, the columns are dependent and progress all but stops. So a
# support of over half the rows follows the path of minimisers closely.
BRISK, CAREFUL = Pace(ratio=0.2, slack=1.6), Pace(ratio=0.5, slack=1.03)


class Lasso:
    """One right-hand side: the point reached, its residual Ax − b and its gradient.

    Attributes:
        largest_weight: from this weight up the minimiser is zero.
        history: the evaluations so far and the relative duality gap, after each round.
    """

    def __init__(
        self,
        columns: Columns,
        b: Vector,
        method: Method,
        *,
        nonnegative: bool,
        max_iter: int,
    ) -> None:
        self.columns, self.b, self.method, self.nonnegative = columns, b, method, nonnegative
        self.max_iter = max_iter
        self.on_iteration: Callable[[], None] | None = None
        linear = columns.linear
        self.is_complex = b.dtype.kind == "c" and not (nonnegative or linear.real_domain)
        self.x = np.zeros(linear.shape[1], complex if self.is_complex else float)
        self._set_residual(-b)
        self.largest_weight = self.weight = self._largest_pull
        self.nit = self.nfev = 0
        self.history: list[tuple[int, float]] = []

    def start_from(self, x: Vector, weight: float) -> None:
        """Move to x, unless the present point has the lower objective."""
        residual = self.columns.linear.matvec(x) - self.b
        if objective(x, residual, weight) < objective(self.x, self.residual, weight):
            self.x = x.copy()
            self._set_residual(residual)
            self.weight = min(self._largest_pull, self.largest_weight)

    def return_to(self, x: Vector, weight: float) -> None:
        """Go back to an earlier point of the path."""
        if weight != self.weight:
            self.x, self.weight = x, weight
            self._set_residual(self.columns.linear.matvec(x) - self.b)

    @property
    def exhausted(self) -> bool:
        return self.nit >= self.max_iter

    def gap(self, weight: float, x: Vector | None = None) -> float:
        """(primal − dual) / primal, which bounds the relative excess of the objective at x.

        The dual point is the present residual, shortened until it is feasible.
        """
        residual = self.residual if x is None else self.columns.linear.matvec(x) - self.b
        primal = objective(self.x if x is None else x, residual, weight)
        share = weight / self._largest_pull if self._largest_pull > weight else 1.0
        squared = np.vdot(self.residual, self.residual).real
        dual = -share * (np.vdot(self.residual, self.b).real + share * squared / 2)
        return max(0.0, float((primal - dual) / primal)) if primal else 0.0

    def pace(self) -> Pace:
        return CAREFUL if 2 * np.count_nonzero(self.x) > self.b.size else BRISK

    def approach(self, weight: float) -> None:
        """Come near enough to the minimiser to know its residual and the size of its support."""
        self.weight = weight
        self._settle(weight, TIGHT_REDUCTION, CAREFUL.slack)

    def minimise(self, weight: float, tol: float) -> None:
        """Go on until the gap is at most tol, the iterations run out or rounding halts progress."""
        while (lower := self.pace().ratio * self.weight) > weight:
            if self.gap(weight) <= tol or self.exhausted:
                break
            self.weight = lower
            self._settle(weight, LOOSE_REDUCTION)
        self.weight = weight
        least_gap = least_value = math.inf
        idle = 0
        while (gap := self._record(weight)) > tol and not self.exhausted:
            value = objective(self.x, self.residual, weight)
            advanced = gap < 0.9 * least_gap or value < least_value * (1 - 100 * EPSILON)
            idle = 0 if advanced else idle + 1
            if idle == IDLE_ROUNDS:
                return
            least_gap, least_value = min(gap, least_gap), min(value, least_value)
            # The gap falls in step with ‖F‖, but only once no column is left to join.
            needed = min(0.5 * tol / gap, LOOSE_REDUCTION)
            indices, complete = self._working_set()
            self._round(indices, (needed if complete else max(needed, TIGHT_REDUCTION)) * 0.3**idle)

    def _settle(self, goal: float, reduction: float, slack: float | None = None) -> None:
        for _ in range(ROUNDS_PER_WEIGHT):
            self._record(goal)
            self._round(self._working_set()[0], reduction)
            settled = self._largest_pull <= (slack or self.pace().slack) * self.weight
            if settled or self.exhausted:
                return

    def _record(self, weight: float) -> float:
        gap = self.gap(weight)
        self.history.append((self.nfev, gap))
        return gap

    def _working_set(self) -> tuple[Vector, bool]:
        """The support and the other columns that pull hardest; and whether few must join."""
        chosen = self.x != 0
        size = int(np.count_nonzero(chosen))
        others = np.flatnonzero((self._pull > 0.9 * self.weight) & ~chosen)
        pull = self._pull[others]
        room = max(80, 2 * size // 5, self.b.size // 12)
        if others.size > room:
            others = others[np.argpartition(pull, -room)[-room:]]
        chosen[others] = True
        return np.flatnonzero(chosen), bool(np.count_nonzero(pull > self.weight) <= size // 100)

    def _round(self, indices: Vector, reduction: float) -> None:
        if indices.size == 0:
            return
        block = self.columns.block(indices)
        x, gradient = self.x[block.indices], self.gradient[block.indices]
        stretch = self.columns.stretch(block)
        problem = Subproblem(
            block, stretch, x, gradient, self.weight, self.method, self.nonnegative
        )
        most = min(ROUND_ITERATIONS, self.max_iter - self.nit)
        values, result = problem.solve(reduction, most, self.on_iteration)
        self.nit += result.nit
        self.nfev += result.nfev
        self._move(block, values)

    def _move(self, block: Block, values: Vector) -> None:
        """Set the entries of x that belong to a block. All others must be zero already."""
        if self.columns.linear.rounds:
            # Rounding errors then shrink with the steps, and do not drown a small gradient.
            residual = self.residual + block.forward(values - self.x[block.indices])
        else:
            residual = block.forward(values) - self.b
        self.x[block.indices] = values
        self._set_residual(residual)

    def in_domain(self, vector: Vector) -> Vector:
        """The part of a gradient along which x may move."""
        return vector if self.is_complex else vector.real

    def _set_residual(self, residual: Vector) -> None:
        self.residual = residual
        gradient = self.in_domain(self.columns.linear.rmatvec(residual))
        self.gradient = gradient.astype(self.x.dtype, copy=False)
        self._pull = -self.gradient if self.nonnegative else np.abs(self.gradient)
        self._largest_pull = max(0.0, float(self._pull.max()))


def objective(x: Vector, residual: Vector, weight: float) -> float:
    return float(np.vdot(residual, residual).real / 2 + weight * np.abs(x).sum())
