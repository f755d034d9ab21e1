"""The A, b and x0 of `recover`, in whatever form they came, as a flat problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.recovery.linear import Linear, Tally, as_numbers, floating, unread_linear
from csrecover.recovery.operators.user import Operator


@dataclass(frozen=True, eq=False)
class FlatProblem:
    """b = Ax + noise, for flat vectors.

    Attributes:
        b: a value for each row of A, or a column of them for each of several signals.
        data_shape: the shape in which the user gave the measurements of one signal.
        is_single: the answer is wanted in single precision.
    """

    linear: Linear
    b: Vector
    data_shape: tuple[int, ...]
    is_single: bool

    @classmethod
    def of(cls, A: Any, b: ArrayLike, tally: Tally) -> "FlatProblem":
        own_shape = None
        if (operator := _as_operator(A)) is not None:
            linear, own_shape = _flattened(operator, tally)
        else:
            linear = unread_linear(_as_matrix(A), tally)
        given = as_numbers(b, "b")
        flat, data_shape = _measurements(given, linear.shape[0], own_shape)
        # A matrix of integers, such as a mask, leaves the precision to b.
        is_whole = linear.matrix is not None and np.dtype(getattr(A, "dtype", float)).kind in "biu"
        is_single = floating(given.dtype).char in "fF" and (is_whole or linear.dtype.char in "fF")
        return cls(linear, _finite(flat, "b"), data_shape, is_single)

    def result_type(self, is_real: bool) -> np.dtype:
        """The type of x."""
        is_measured_complex = "c" in (self.linear.dtype.kind, self.b.dtype.kind)
        is_complex = is_measured_complex and not (is_real or self.linear.real_domain)
        return np.result_type(np.float32 if self.is_single else float, 1j if is_complex else 1)

    def deviations(self, noise: Vector) -> Vector:
        """A deviation for each measurement, from an array that broadcasts to those of a signal."""
        if noise.shape == self.b.shape:
            return noise
        try:
            return np.broadcast_to(noise, self.data_shape).reshape(-1)
        except ValueError:
            if noise.shape == (*self.data_shape, *self.b.shape[1:]):
                return noise.reshape(self.b.shape)
            if noise.shape == self.b.shape[:1]:
                return noise
        raise InputError(
            f"b has shape {self.data_shape} but noise has shape {noise.shape}; "
            "give one deviation, or one for each measurement"
        )

    def starts(self, x0: ArrayLike | None) -> Sequence[Vector | None]:
        """One for each signal."""
        n, count = self.linear.shape[1], math.prod(self.b.shape[1:])
        if x0 is None:
            return [None] * count
        start = _finite(as_numbers(x0, "x0"), "x0")
        if start.size == n:
            return [start.reshape(-1)] * count
        if start.size != n * count or start.shape[-1] != count:
            raise InputError(
                f"A has {n} columns but x0 has shape {start.shape}; give one value for each column"
            )
        return list(start.reshape(n, count).T)


def implied_shape(A: Any) -> tuple[int, ...] | None:
    """The shape of x, if A has one for it: an `Operator`, SigPy's, or a stack of patterns."""
    if (operator := _as_operator(A)) is not None:
        return operator.shape
    return np.shape(A)[1:] if _is_stack(A) else None


def _as_operator(A: Any) -> Operator | None:
    if isinstance(A, Operator):
        return A
    if callable(A) and all(hasattr(A, name) for name in ("ishape", "oshape", "H")):
        return Operator(A, A.H, A.ishape)
    return None


def _is_stack(A: Any) -> bool:
    if isinstance(A, list | tuple):
        return bool(A) and np.ndim(as_numbers(A[0], "A")) > 1
    return getattr(A, "ndim", 0) > 2


def _as_matrix(A: Any) -> Any:
    if isinstance(A, list | tuple) and any(map(callable, A)):
        raise InputError(
            "A is a pair of functions; give it as csrecover.Operator(forward, adjoint, shape)"
        )
    if not _is_stack(A):
        return A
    patterns = as_numbers(A, "A")
    return patterns.reshape(len(patterns), math.prod(patterns.shape[1:]))


def _flattened(operator: Operator, tally: Tally) -> tuple[Linear, tuple[int, ...]]:
    """With the shape of its measurements."""
    tally.products += 1
    try:
        data_shape = (operator @ np.zeros(operator.shape)).shape
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"A's forward failed on an array of shape {operator.shape} ({_brief(error)}); "
            "check A's shape"
        ) from error

    def adjoint(y: Vector) -> Vector:
        x = as_numbers(operator.adjoint(y.reshape(data_shape)), "what A's adjoint returns")
        if x.shape not in (operator.shape, (math.prod(operator.shape),)):
            raise InputError(
                f"A's adjoint returned shape {x.shape}; return the shape of x, {operator.shape}"
            )
        return x

    def solve(y: Vector, mu: float) -> Vector:
        assert operator.solve is not None
        found = as_numbers(operator.solve(y.reshape(data_shape).copy(), mu), "what solve returns")
        if found.size != y.size or not np.isfinite(found).all():
            raise InputError(f"A's solve must return finite values of shape {data_shape}; check it")
        return found.reshape(-1)

    shape = math.prod(data_shape), math.prod(operator.shape)
    flat = SimpleNamespace(shape=shape, matvec=operator.__matmul__, rmatvec=adjoint)
    linear = unread_linear(flat, tally)
    return replace(linear, solve=solve if operator.solve else None), data_shape


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:80]


def _measurements(
    b: Vector, m: int, own_shape: tuple[int, ...] | None
) -> tuple[Vector, tuple[int, ...]]:
    """b with one row for each of A, and the shape in which one signal's measurements came."""
    if b.size and own_shape is not None and own_shape in (b.shape, b.shape[:-1]):
        return b.reshape(m, *b.shape[len(own_shape) :]), own_shape
    if b.size and b.ndim in (1, 2) and len(b) == m:
        return b, (m,)
    if own_shape is not None:
        raise InputError(
            f"A gives measurements of shape {own_shape} but b has shape {b.shape}; make them equal"
        )
    if b.ndim > 1 and b.size == m:
        return b.reshape(m), b.shape
    cure = "transpose b" if b.shape[1:] == (m,) else "give one value for each row of A"
    raise InputError(f"A has {m} rows but b has shape {b.shape}; {cure}")


def _finite(array: Vector, name: str) -> Vector:
    if not np.isfinite(array).all():
        cure = "leave those measurements out of A and b" if name == "b" else "give finite values"
        raise InputError(f"{name} holds NaN or infinity; {cure}")
    return array.astype(floating(array.dtype), copy=False)
