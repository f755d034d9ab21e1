"""`csrecover.Model`: a problem for `recover`, kept to be solved later or by several methods.

A plugin names this class as it loads, so the solvers are imported only when a model is made.
"""

import inspect
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.recovery.arguments import FlatProblem, implied_shape
from csrecover.recovery.linear import Product, Tally, as_numbers, floating
from csrecover.recovery.operators.user import Operator

if TYPE_CHECKING:
    from csrecover.recovery.recover_options import RecoverOptions
    from csrecover.recovery.sparse.result import Recovery


class Model:
    """The measurements b = Ax + noise of an instrument, and what is known of x and the noise.

    An instrument's plugin returns one. With a `truth`, it is a case of a benchmark's `Suite`.

    Args:
        A: anything that `recover` takes.
        b: the measurements.
        name: what a benchmark's tables and figures call it.
        truth: the x that was measured, if it is known.
        **options: those of `recover`.

    Examples:
        >>> Model([[1, 0], [0, 1]], [3, 0.5], weight=1).recover().x.round(9)
        array([2., 0.])
    """

    def __init__(
        self, A: Any, b: ArrayLike, name: str = "", truth: ArrayLike | None = None, **options: Any
    ) -> None:
        from csrecover.methods.registry import suggestion
        from csrecover.recovery.recover import recover

        if not isinstance(name, str):
            raise InputError(f"name must be text, not {type(name).__name__}")
        known = list(inspect.signature(recover).parameters)[2:]
        for option in sorted(options.keys() - set(known)):
            raise InputError(
                f"a model has no option {option!r}; {suggestion(option, known)}"
                "it takes those of csrecover.recover"
            )
        self.A, self.b, self.name, self.options = A, as_numbers(b, "b"), name, options
        self.truth: Array | None = None if truth is None else as_numbers(truth, "truth")
        self._settings()

    def __repr__(self) -> str:
        return f"Model({self.name!r}, {self.b.size} measurements)"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_problem"}

    def recover(self, **options: Any) -> "Recovery":
        """`csrecover.recover` on this model. These options take the place of its own."""
        from csrecover.recovery.recover import recover

        return recover(self.A, self.b, **self.options | options)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the result's `image`. Several signals lie along a last axis."""
        own = self._settings().shape or self._problem.linear.shape[1:]
        return (*own, *self._problem.b.shape[1:])

    @property
    def axes(self) -> str | None:
        """A letter for each axis of `shape`, or None if x is no image."""
        settings = self._settings()
        if not settings.has_image_shape:
            return None
        return settings.layout(self._problem.b.shape[1:]).axes

    @property
    def prior(self) -> str:
        """The name of the prior that `recover` will use."""
        return self._settings().prior_name

    @property
    def dtype(self) -> np.dtype:
        """That of the result's `image`."""
        return self._problem.result_type(self._settings().is_real)

    @property
    def operator(self) -> Operator:
        """A, as a map from arrays of `shape` to arrays shaped like b."""
        linear, shape, several = self._problem.linear, self.shape, self._problem.b.ndim > 1

        def applied(product: Product, values: Array, size: int) -> Array:
            columns = values.astype(floating(values.dtype), copy=False).reshape(size, -1).T
            return np.stack([product(one) for one in columns], 1) if several else product(*columns)

        return Operator(
            lambda x: applied(linear.matvec, x, linear.shape[1]).reshape(self.b.shape),
            lambda y: applied(linear.rmatvec, y, linear.shape[0]).reshape(shape),
            shape,
        )

    @cached_property
    def _problem(self) -> FlatProblem:
        problem = FlatProblem.of(self.A, self.b, Tally())
        self._settings().check_lengths(problem.linear.shape[1])
        return problem

    def _settings(self) -> "RecoverOptions":
        from csrecover.recovery.recover_options import RecoverOptions

        chosen = {key: value for key, value in self.options.items() if key not in _OF_ONE_RUN}
        if chosen.get("shape") is None:
            chosen["shape"] = implied_shape(self.A)
        return RecoverOptions(**chosen)


_OF_ONE_RUN = ("x0", "progress")
