"""The ℓ1 problem on one block of columns, as one run of the engine."""

from collections.abc import Callable

import numpy as np

from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.step import Vector
from csrecover.recovery.sparse.columns import Block
from csrecover.recovery.sparse.systems import l1_system, natural_residual

EPSILON = float(np.finfo(float).eps)


class Subproblem:
    """Its unknowns are x / unit, in which the columns are equally long and the block has norm 1.

    `x` and `gradient` are the block's entries at the start.
    """

    def __init__(
        self,
        block: Block,
        stretch: float,
        x: Vector,
        gradient: Vector,
        weight: float,
        method: Method,
        nonnegative: bool,
    ) -> None:
        self._normal, self._method, self._is_complex = block.normal, method, x.dtype.kind == "c"
        self._unit = 1 / (block.lengths * stretch)
        self._weights = weight * self._unit
        self._one_sided = nonnegative
        if method.shortcut and not (nonnegative or self._is_complex):
            # Each entry keeps its sign for this run, so that a long step stops at zero.
            self._unit = np.copysign(self._unit, np.where(x != 0, x, -gradient))
            self._one_sided = True
        self._start, self._start_gradient = x / self._unit, gradient * self._unit
        self._start_sizes = np.abs(self._start)
        self._lowest = (0.0, self._start, self._start_gradient)

    def solve(
        self, reduction: float, max_iter: int, on_iteration: Callable[[], None] | None
    ) -> tuple[Vector, Result]:
        """The block's entries of x once ‖F‖ has fallen by a factor, and the engine's report."""
        form = l1_system(
            self._gradient,
            self._weights,
            self._method,
            is_complex=self._is_complex,
            nonnegative=self._one_sided,
        )
        first = np.linalg.norm(self._residual(self._start, self._start_gradient))
        result = run(
            form.system(self._start),
            self._method,
            tol=float(max(reduction * first, EPSILON * np.linalg.norm(self._start))),
            max_iter=max_iter,
            callback=(lambda _: on_iteration()) if on_iteration else None,
        )
        if result.success:
            values = form.answer(result)
        elif result.nit == 0:
            values = self._start.copy()
        else:
            # Where columns are nearly dependent, the objective falls long before ‖F‖ does.
            _, values, gradient = self._lowest
            # Only zero what the threshold cuts off: a whole step would do the method's work for it.
            values = np.where(self._residual(values, gradient) == values, 0, values)
        # An entry on the very edge of its threshold is zero but for rounding.
        values[np.abs(values) <= 8 * EPSILON * self._weights] = 0
        return values * self._unit, result

    def _residual(self, values: Vector, gradient: Vector) -> Vector:
        return natural_residual(values, gradient, self._weights, self._one_sided)

    def _gradient(self, values: Vector) -> Vector:
        change = values - self._start
        if not change.any():
            return self._start_gradient
        product = self._normal(self._unit * change)
        gradient = self._start_gradient + self._unit * (
            product if self._is_complex else product.real
        )
        rise = np.vdot(change, gradient + self._start_gradient).real / 2
        rise += self._weights.dot(np.abs(values) - self._start_sizes)
        if rise < self._lowest[0]:
            self._lowest = (rise, values, gradient)
        return gradient
