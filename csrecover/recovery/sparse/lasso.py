"""Minimises an objective in rounds: one weight, one working set, one run of the engine.

The weight falls towards its goal (continuation; Hale, Yin and Zhang, 2008). Each round solves for
the support and the columns most correlated with the residual (a working set; Johnson and Guestrin,
2015), and then one product with Aᴴ gives the duality gap and the next working set.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.result import Callback, Iterate
from csrecover.engine.step import Vector
from csrecover.recovery.algebra import scattered
from csrecover.recovery.linear import LARGEST_TO_SQUARE, require_finite_product
from csrecover.recovery.sparse.columns import Block
from csrecover.recovery.sparse.objective import Objective
from csrecover.recovery.sparse.penalty import by_row, nonzero_rows
from csrecover.recovery.sparse.subproblem import EPSILON, Subproblem, units_of

# These numbers set only the speed, since the duality gap decides when to stop. They were chosen by
# hand on the problems of performance/sparse_speed.py.
# The factor by which ‖F‖ must fall in a round, while the weight is above its goal.
LOOSE_REDUCTION = 0.1
# The same at the goal, while columns are still joining.
TIGHT_REDUCTION = 0.05
# The most iterations in a round.
ROUND_ITERATIONS = 300
# The most evaluations in a round that costs less than forming its block and its gradient.
QUICK_ROUND = 15
# The most rounds at one weight above the goal.
ROUNDS_PER_WEIGHT = 30
# After so many rounds that lower neither the gap nor the objective, rounding has ended the run.
IDLE_ROUNDS = 8
# While the support is small, each round lowers the weight to this share of the largest correlation.
SHORT_STEP = 0.25
# The same after a quick round. A long step saves rounds, and costs iterations.
LONG_STEP = 0.1
# A long step that ends within this factor of the goal goes straight to the goal.
LONG_STEP_REACH = 2.0
# If the support outgrows the rows, its columns are dependent and progress all but stops. So a
# support of over half the rows follows the path of minimisers closely, in steps of this ratio.
CAREFUL_RATIO = 0.5
# Each of those steps waits until no correlation exceeds this multiple of the weight.
CAREFUL_SLACK = 1.03
# A column may join the working set if its correlation reaches this share of the weight.
NEARLY_ACTIVE = 0.8
# So many columns may join in one round, or more in a large problem.
NEWCOMERS = 80


class Round(NamedTuple):
    """One run of the engine: on which columns, and by what factor ‖F‖ must fall."""

    indices: Vector
    reduction: float


@dataclass
class Budget:
    """The iterations that one right-hand side may take, and those that it has taken.

    Attributes:
        history: the evaluations so far and the relative duality gap, before each round.
        on_iteration: called after each iteration, for progress.
        callback: likewise, with the whole of x and the counts so far. It stops a run by raising.
        sweeps: of expectation propagation. They are no iterations of the method.
    """

    max_iter: int
    on_iteration: Callable[[], None] | None = None
    callback: Callback | None = None
    nit: int = 0
    nfev: int = 0
    sweeps: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)

    @property
    def left(self) -> int:
        return max(0, self.max_iter - self.nit)

    @property
    def is_quick(self) -> bool:
        """Whether the last round, if any, took few evaluations."""
        earlier = (nfev for nfev, _ in reversed(self.history) if nfev < self.nfev)
        return self.nfev - next(earlier, 0) <= QUICK_ROUND

    @contextmanager
    def at_most(self, iterations: int) -> Iterator[None]:
        """Allow only this many more iterations, for a while."""
        limit, self.max_iter = self.max_iter, min(self.max_iter, self.nit + iterations)
        try:
            yield
        finally:
            self.max_iter = limit

    def count_sweep(self) -> None:
        self.sweeps += 1
        if self.on_iteration:
            self.on_iteration()


class Lasso:
    """The point reached for one objective, its residual Ax − b and its gradient.

    Attributes:
        largest_weight: from this weight up the penalised entries of the minimiser are zero.
    """

    def __init__(
        self, objective: Objective, method: Method, budget: Budget, gradient: Vector | None = None
    ) -> None:
        """It starts from zero, where the caller may know the gradient."""
        self.objective, self.method, self.budget = objective, method, budget
        self.x = objective.zero()
        if gradient is None:
            with np.errstate(all="ignore"):
                gradient = objective.gradient(-objective.b)
        require_finite_product(gradient, LARGEST_TO_SQUARE)
        self.set_residual(-objective.b, gradient)
        self.largest_weight = self.weight = self._dual.dual_norm

    def start_from(self, x: Vector, weight: float) -> None:
        """Move to x, unless the present point has the lower objective."""
        residual, value = self.objective.residual(x), self.objective.value
        if value(x, residual, weight) < value(self.x, self.residual, weight):
            self.x = x.copy()
            self.set_residual(residual)
            self.weight = min(self._dual.dual_norm, self.largest_weight)

    def return_to(self, x: Vector, weight: float) -> None:
        """Go back to an earlier point of the path."""
        if weight != self.weight:
            self.x, self.weight = x, weight
            self.set_residual(self.objective.residual(x))

    def gap(self, weight: float, x: Vector | None = None) -> float:
        """The relative duality gap at the present point, or at an x close to it."""
        if x is None:
            return self.objective.gap(self.x, self.residual, self._dual, weight)
        return self.objective.gap(x, self.objective.residual(x), self._dual, weight)

    def thresholded(self, weight: float) -> Vector:
        """x without the rows that a step of coordinate descent would set to zero."""
        curvature = self.objective.columns.typical_length**2
        correlations = self.objective.penalty.correlations(self.gradient - curvature * self.x)
        is_kept = (correlations > weight) | (self.objective.penalty.weights == 0)
        return self.x * by_row(is_kept, self.x)

    @property
    def is_crowded(self) -> bool:
        """Whether x has more than one non-zero for every two measurements."""
        return bool(2 * np.count_nonzero(self.x) > self.objective.b.size)

    def approach(self, weight: float) -> None:
        """Come near enough to the minimiser to know its residual and the size of its support."""
        self.weight = weight
        self.play(self._settling(weight, TIGHT_REDUCTION))

    def minimise(self, weight: float, tol: float) -> None:
        """Go on until the gap is at most tol, the iterations run out or rounding halts progress."""
        self.play(self.rounds(weight, tol))

    def rounds(self, weight: float, tol: float) -> Iterator[Round]:
        """The rounds that `minimise` takes. Each must be played before the next is asked for."""
        yield from self._descent(weight, tol)
        self.weight = weight
        least_gap = least_value = math.inf
        idle = 0
        while (gap := self.record(weight)) > tol and self.budget.left:
            value = self.objective.value(self.x, self.residual, weight)
            advanced = gap < 0.9 * least_gap or value < least_value * (1 - 100 * EPSILON)
            idle = 0 if advanced else idle + 1
            if idle == IDLE_ROUNDS:
                return
            least_gap, least_value = min(gap, least_gap), min(value, least_value)
            # The gap falls in step with ‖F‖, but only once no column is left to join.
            needed = min(0.5 * tol / gap, LOOSE_REDUCTION)
            indices, complete = self._working_set()
            yield Round(indices, (needed if complete else max(needed, TIGHT_REDUCTION)) * 0.3**idle)

    def move(self, block: Block, values: Vector) -> Vector:
        """Set a block's entries of x, all others being zero. Returns the new residual."""
        if self.objective.columns.linear.rounds:
            # Rounding errors then shrink with the steps, and do not drown a small gradient.
            residual = self.residual + block.forward(values - self.x[block.indices])
        else:
            residual = block.forward(values) - self.objective.b
        self.x[block.indices] = values
        return residual

    def set_residual(self, residual: Vector, gradient: Vector | None = None) -> None:
        self.residual = residual
        self.gradient = self.objective.gradient(residual) if gradient is None else gradient
        self._correlations = self.objective.penalty.correlations(self.gradient)
        self._dual = self.objective.dual_point(self.x, residual, self.gradient, self._correlations)

    def _descent(self, goal: float, tol: float) -> Iterator[Round]:
        """The rounds at weights above the goal."""
        held = 0
        while self.budget.left and self.weight > goal and self.gap(goal) > tol:
            if self.is_crowded or held == ROUNDS_PER_WEIGHT:
                if self._dual.dual_norm > CAREFUL_SLACK * self.weight:
                    yield from self._settling(goal, LOOSE_REDUCTION)
                self.weight, held = CAREFUL_RATIO * self.weight, 0
                if self.weight > goal:
                    yield from self._settling(goal, LOOSE_REDUCTION)
                continue
            ratio, reach = (LONG_STEP, LONG_STEP_REACH) if self.budget.is_quick else (SHORT_STEP, 1)
            lower = ratio * self._dual.dual_norm
            self.weight, held = min(lower, self.weight), held + 1
            if self.weight < reach * goal:
                return
            self.record(goal)
            yield Round(self._working_set()[0], LOOSE_REDUCTION)

    def _settling(self, goal: float, reduction: float) -> Iterator[Round]:
        for _ in range(ROUNDS_PER_WEIGHT):
            if not self.budget.left:
                return
            self.record(goal)
            yield Round(self._working_set()[0], reduction)
            if self._dual.dual_norm <= CAREFUL_SLACK * self.weight:
                return

    def record(self, weight: float) -> float:
        """The gap, which also goes into the history."""
        gap = self.gap(weight)
        self.budget.history.append((self.budget.nfev, gap))
        return gap

    def _working_set(self) -> tuple[Vector, bool]:
        """The support and the most correlated other groups; and whether only a few must join."""
        penalty = self.objective.penalty
        chosen = nonzero_rows(self.x) if penalty.labels is None else penalty.norms(self.x) > 0
        chosen[penalty.free] = True
        size = int(np.count_nonzero(chosen))
        others = np.flatnonzero((self._correlations > NEARLY_ACTIVE * self.weight) & ~chosen)
        correlations = self._correlations[others]
        room = max(NEWCOMERS, size // 3, len(self.residual) // 12)
        if others.size > room:
            # The rows of a group have one correlation, so a threshold keeps them together.
            others = others[correlations >= np.partition(correlations, -room)[-room]]
        chosen[others] = True
        # A quick method loses less by finishing too early than by taking another round.
        few = size // (5 if self.budget.is_quick else 100)
        return np.flatnonzero(chosen), bool(np.count_nonzero(correlations > self.weight) <= few)

    def play(self, rounds: Iterable[Round]) -> None:
        columns, budget = self.objective.columns, self.budget
        for indices, reduction in rounds:
            if indices.size == 0:
                continue
            block = columns.block(indices)
            x, gradient = self.x[block.indices], self.gradient[block.indices]
            relative = self.objective.penalty.on(block.indices)
            units = units_of(block, relative, columns.stretch)
            penalty = relative.times(self.weight)
            problem = Subproblem(block.normal, units, x, gradient, penalty, self.method)
            most = min(ROUND_ITERATIONS, budget.left)
            watch = partial(self._tell, block) if budget.callback else None
            values, result = problem.solve(reduction, most, budget.on_iteration, watch)
            budget.nit += result.nit
            budget.nfev += result.nfev
            self.set_residual(self.move(block, values))
            if not result.success:
                columns.sharpen()

    def _tell(self, block: Block, iterate: Iterate) -> None:
        """Pass an iterate of one round on to the callback."""
        budget = self.budget
        assert budget.callback is not None
        x = scattered(iterate.x, block.indices, len(self.x))
        counts = {"nit": budget.nit + iterate.nit, "nfev": budget.nfev + iterate.nfev}
        budget.callback(Iterate(x, iterate.fun, iterate.residual, **counts))
