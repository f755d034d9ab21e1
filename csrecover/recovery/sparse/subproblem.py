"""The penalised problem on one block of columns, as one run of the engine."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Callback, Iterate, Result, seen_through
from csrecover.engine.step import Vector
from csrecover.recovery.linear import Product
from csrecover.recovery.sparse.columns import Block
from csrecover.recovery.sparse.penalty import Penalty, by_row
from csrecover.recovery.sparse.systems import penalised_system

EPSILON = float(np.finfo(float).eps)


def units_of(block: Block, penalty: Penalty, stretch: Callable[[Block], float]) -> Vector:
    """The units of x in which the block has norm 1 and its columns are about equally long.

    Within a group they make the weights equal, as the proximal map needs.
    """
    if penalty.labels is not None:
        weights = np.where(penalty.weights > 0, penalty.weights, 1)
        mean_squares = penalty.pooled((block.lengths / weights) ** 2) / penalty.members
        block = replace(block, lengths=weights * np.sqrt(mean_squares))
    return 1 / (block.lengths * stretch(block))


class Subproblem:
    """Its unknowns are x / units. `x` and `gradient` are the block's entries at the start."""

    def __init__(
        self,
        normal: Product,
        units: Vector,
        x: Vector,
        gradient: Vector,
        penalty: Penalty,
        method: Method,
    ) -> None:
        self._normal, self._method, self._is_complex = normal, method, x.dtype.kind == "c"
        self._penalty = penalty.times(units)
        self._units = by_row(units, x)
        is_signed = penalty.is_entrywise(x) and not (penalty.nonnegative or self._is_complex)
        if method.shortcut and is_signed and penalty.weights.all():
            # Each entry keeps its sign for this run, so that a long step stops at zero.
            self._units = np.copysign(units, np.where(x != 0, x, -gradient))
            self._penalty = Penalty(self._penalty.weights, nonnegative=True)
        self._start, self._start_gradient = x / self._units, gradient * self._units
        self._start_sizes = self._penalty.sizes(self._start)
        self._lowest = (0.0, self._start, self._start_gradient)

    def solve(
        self,
        reduction: float,
        max_iter: int,
        on_iteration: Callable[[], None] | None,
        callback: Callback | None = None,
    ) -> tuple[Vector, Result]:
        """The block's entries of x once ‖F‖ has fallen by a factor, and the engine's report.

        The callback sees those entries at each iteration.
        """
        residual = self._penalty.natural_residual
        form = penalised_system(self._gradient, self._penalty, self._method, self._start)
        first = np.linalg.norm(residual(self._start, self._start_gradient))
        watch = seen_through(callback, lambda unknowns: form.to_signal(unknowns) * self._units)

        def report(iterate: Iterate) -> None:
            if on_iteration:
                on_iteration()
            if watch:
                watch(iterate)

        result = run(
            form.system(self._start),
            self._method,
            tol=float(max(reduction * first, EPSILON * np.linalg.norm(self._start))),
            max_iter=max_iter,
            callback=report if on_iteration or watch else None,
        )
        if result.success:
            values = form.answer(result)
        elif result.nit == 0:
            values = self._start.copy()
        else:
            # Where columns are nearly dependent, the objective falls long before ‖F‖ does.
            _, values, gradient = self._lowest
            # Only zero what the threshold cuts off: a whole step would do the method's work for it.
            values = np.where(residual(values, gradient) == values, 0, values)
        # An entry on the very edge of its threshold is zero but for rounding.
        values[self._penalty.norms(values) <= 8 * EPSILON * self._penalty.weights] = 0
        return values * self._units, result

    def _gradient(self, values: Vector) -> Vector:
        change = values - self._start
        if not change.any():
            return self._start_gradient
        product = self._normal(self._units * change)
        gradient = self._start_gradient + self._units * (
            product if self._is_complex else product.real
        )
        rise = np.vdot(change, gradient + self._start_gradient).real / 2
        rise += self._penalty.weights @ (self._penalty.sizes(values) - self._start_sizes)
        if rise < self._lowest[0]:
            self._lowest = (rise, values, gradient)
        return gradient
