"""Minimises ½‖Ax − b‖² + weight·‖x‖₁ in rounds: one weight, one working set, one engine run."""

import math
from collections.abc import Callable

import numpy as np

from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.sparse.columns import Block, Columns
from csrecover.recovery.sparse.systems import l1_system, natural_residual

WEIGHT_RATIO = 0.3
LOOSE_REDUCTION = 0.2
TIGHT_REDUCTION = 0.01
FIRST_COLUMNS = 100
GROWTH = 1.0
NEAR = 0.8
ROUND_ITERATIONS = 1000
PATIENCE = 8
EPSILON = float(np.finfo(float).eps)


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

    def move(self, indices: Vector, values: Vector, block: Block) -> None:
        """Set the entries of x that belong to a block. All others must be zero already."""
        if self.columns.linear.rounds:
            # Rounding errors then shrink with the steps, and do not drown a small gradient.
            residual = self.residual + block.forward(values - self.x[indices])
        else:
            residual = block.forward(values) - self.b
        self.x[indices] = values
        self._set_residual(residual)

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

    def minimise(self, weight: float, tol: float) -> None:
        """Go on until the gap is at most tol, the iterations run out or rounding halts progress."""
        least_gap = least_value = math.inf
        idle = 0
        while True:
            gap = self.gap(weight)
            self.history.append((self.nfev, gap))
            if gap <= tol or self.nit >= self.max_iter or idle == PATIENCE:
                return
            self.weight = max(weight, WEIGHT_RATIO * self.weight)
            if self.weight > weight:
                self._round(LOOSE_REDUCTION, LOOSE_REDUCTION)
                continue
            value = objective(self.x, self.residual, weight)
            advanced = gap < 0.9 * least_gap or value < least_value * (1 - 100 * EPSILON)
            idle = 0 if advanced else idle + 1
            least_gap, least_value = min(gap, least_gap), min(value, least_value)
            needed = min(0.3 * tol / gap, LOOSE_REDUCTION)
            self._round(max(needed, TIGHT_REDUCTION) * 0.3**idle, needed * 0.3**idle)

    def _round(self, reduction: float, last_reduction: float) -> None:
        """Cut ‖F‖ on a working set by one factor, or by the other if the set seems complete."""
        indices, complete = self._working_set()
        if indices.size == 0:
            return
        block = self.columns.block(indices)
        # In these units the columns are equally long and the block has norm 1.
        unit = 1 / (block.lengths * self.columns.stretch(block))
        weights = self.weight * unit
        one_sided = self.nonnegative or (self.method.shortcut is not None and not self.is_complex)
        if one_sided and not self.nonnegative:
            # Each entry keeps its sign for the round, so that one which reaches zero stays there.
            x = self.x[indices]
            unit = np.copysign(unit, np.where(x != 0, x, -self.gradient[indices]))
        start, start_gradient = self.x[indices] / unit, self.gradient[indices] * unit

        def gradient(values: Vector) -> Vector:
            change = values - start
            if not change.any():
                return start_gradient
            return start_gradient + unit * self.in_domain(block.normal(unit * change))

        form = l1_system(
            gradient, weights, self.method, is_complex=self.is_complex, nonnegative=one_sided
        )
        first = np.linalg.norm(natural_residual(start, start_gradient, weights, one_sided))
        wanted = first * (last_reduction if complete else reduction)
        notify = self.on_iteration
        result = run(
            form.system(start),
            self.method,
            tol=float(max(wanted, EPSILON * np.linalg.norm(start))),
            max_iter=min(ROUND_ITERATIONS, self.max_iter - self.nit),
            callback=(lambda _: notify()) if notify else None,
        )
        self.nit += result.nit
        self.nfev += result.nfev
        values = form.answer(result)
        # An entry on the very edge of its threshold is zero but for rounding.
        values[np.abs(values) <= 8 * EPSILON * weights] = 0
        self.move(indices, values * unit, block)

    def _working_set(self) -> tuple[Vector, bool]:
        """The support, and the other columns that pull hardest; and whether none must join."""
        chosen = self.x != 0
        size = np.count_nonzero(chosen)
        others = np.flatnonzero((self._pull > NEAR * self.weight) & ~chosen)
        pull = self._pull[others]
        room = max(FIRST_COLUMNS, int(GROWTH * size), self.b.size // 16)
        if others.size > room:
            others = others[np.argpartition(pull, -room)[-room:]]
        chosen[others] = True
        return np.flatnonzero(chosen), np.count_nonzero(pull > self.weight) <= size // 100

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
