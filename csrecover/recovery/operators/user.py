"""`csrecover.Operator`: a user's measurement, as two functions on arrays."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.recovery.linear import as_numbers


class Operator:
    """A linear map A from arrays of `shape` to measurements of any shape.

    `A @ x` measures x, `A.H` is the adjoint, and `B @ A` applies A and then B. `recover` tests
    that the two functions are adjoint, and takes x to have this shape.

    Args:
        forward: takes an array x of `shape`, and returns Ax.
        adjoint: takes an array y shaped like Ax, and returns Aᴴy.
        shape: the shape of x.
        solve: optional. `solve(y, mu)` returns (AAᴴ + mu·I)⁻¹y, or a symmetric, positive
            approximation to it, such as a filter. It saves most of the products with A.

    Examples:
        >>> mask = np.array([[1.0, 0.0], [0.0, 2.0]])
        >>> A = Operator(lambda x: (mask * x).sum(0), lambda y: mask * y, mask.shape)
        >>> A @ np.ones((2, 2)), (A.H @ np.ones(2)).shape
        (array([1., 2.]), (2, 2))
    """

    # Makes NumPy leave `matrix @ A` to this class.
    __array_ufunc__ = None

    def __init__(
        self,
        forward: Callable[[Array], ArrayLike],
        adjoint: Callable[[Array], ArrayLike],
        shape: int | Sequence[int],
        *,
        solve: Callable[[Array, float], ArrayLike] | None = None,
    ) -> None:
        for name, function in ("forward", forward), ("adjoint", adjoint), ("solve", solve):
            if not (callable(function) or (name == "solve" and function is None)):
                raise InputError(f"{name} must be a function, not {type(function).__name__}")
        self.forward, self.adjoint, self.solve = forward, adjoint, solve
        self.shape = as_shape(shape)
        self._adjoint: Operator | None = None

    def __repr__(self) -> str:
        return f"Operator(shape={self.shape})"

    @property
    def H(self) -> "Operator":
        """The adjoint. The first use applies A once, to learn the shape of its measurements."""
        if self._adjoint is None:
            data_shape = (self @ np.zeros(self.shape)).shape or (1,)
            self._adjoint = Operator(self.adjoint, self.forward, data_shape)
            self._adjoint._adjoint = self
        return self._adjoint

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return Operator(_Chain(other, self), _Chain(self.H, other.H), other.shape)
        x = as_numbers(other, "x")
        if x.shape not in (self.shape, (math.prod(self.shape),)):
            raise InputError(
                f"the operator takes an array of shape {self.shape}, not {x.shape}; "
                "reshape it, or check the order of the operators"
            )
        return as_numbers(self.forward(x.reshape(self.shape)), "what the operator returns")

    def __rmatmul__(self, matrix: Any) -> "Operator":
        """A matrix acts on the measurements as one flat vector."""
        matrix = matrix if hasattr(matrix, "tocsc") else as_numbers(matrix, "the matrix")
        size = math.prod(self.H.shape)
        if matrix.ndim != 2 or matrix.shape[1] != size:
            raise InputError(
                f"the operator gives {size} values but the matrix has shape {matrix.shape}; "
                "give it a column for each"
            )
        return Operator(matrix.__matmul__, matrix.conj().T.__matmul__, size) @ self


class _Chain:
    """One operator and then another. Unlike a lambda, it can be pickled."""

    def __init__(self, first: Operator, second: Operator) -> None:
        self._first, self._second = first, second

    def __call__(self, x: Array) -> Array:
        between = self._first @ x
        return self._second @ (between.ravel() if len(self._second.shape) == 1 else between)


def as_shape(shape: Any) -> tuple[int, ...]:
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if not (sides and all(isinstance(side, Integral) and int(side) > 0 for side in sides)):
        given = repr(shape) if len(sides) <= 8 and np.ndim(sides[:1]) == 1 else "an array"
        raise InputError(f"shape must be positive whole numbers, such as (64, 64), not {given}")
    return tuple(map(int, sides))
