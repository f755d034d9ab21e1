"""Hadamard patterns in the usual orders, applied by the fast Walsh–Hadamard transform."""

from __future__ import annotations

from functools import cache, reduce
from typing import Literal

import numpy as np

import csrecover

Order = Literal["sequency", "cake-cutting", "walsh", "natural"]

# The transform works on factors of this length, which are small enough to multiply as matrices.
_RADIX = 16


def hadamard_operator(
    side: int, count: int, order: Order | np.ndarray = "sequency", signed: bool = False
) -> csrecover.Operator:
    """The first `count` patterns of `side`×`side` mirrors, which are 0 or 1, or if `signed` ±1.

    No pattern is stored, and a product costs O(n log n) for n pixels.
    """
    rows, n = hadamard_rows(side, count, order), side * side

    def forward(x: np.ndarray) -> np.ndarray:
        coefficients = walsh_hadamard(x)
        return coefficients[rows] if signed else (coefficients[rows] + coefficients[0]) / 2

    def adjoint(y: np.ndarray) -> np.ndarray:
        coefficients = np.zeros(n, y.dtype if y.dtype.kind in "fc" else float)
        np.add.at(coefficients, rows, y if signed else y / 2)
        coefficients[0] += 0 if signed else y.sum() / 2
        return walsh_hadamard(coefficients).reshape(side, side)

    def solve(y: np.ndarray, mu: float) -> np.ndarray:
        if signed:
            return y / (n + mu)
        # Here AAᵀ = n/4·(I + U·C·Uᵀ), which has rank two beyond I: Woodbury's identity inverts it.
        U, C = np.column_stack([np.ones(count), rows == 0]), np.array([[1.0, 1.0], [1.0, 0.0]])
        inner = (1 + 4 * mu / n) * np.eye(2) + C @ U.T @ U
        return (y - U @ np.linalg.solve(inner, C @ (U.T @ y))) / (n / 4 + mu)

    are_distinct = len(np.unique(rows)) == count
    return csrecover.Operator(forward, adjoint, (side, side), solve=solve if are_distinct else None)


def hadamard_patterns(side: int, count: int, order: Order | np.ndarray = "sequency") -> np.ndarray:
    """The same patterns as an array of (count, side, side), True where a mirror is on."""
    down, across = np.divmod(hadamard_rows(side, count, order), side)
    is_positive = _sylvester(side) > 0
    return is_positive[down][:, :, None] == is_positive[across][:, None, :]


def hadamard_rows(side: int, count: int, order: Order | np.ndarray) -> np.ndarray:
    """Each pattern's row in Sylvester's matrix of order side², from 0. An array is that list."""
    if side < 1 or side & (side - 1):
        raise csrecover.InputError(f"Hadamard patterns need a side of 2, 4, 8, ..., not {side}")
    rows = _ordered(side, order) if isinstance(order, str) else np.ravel(order)
    if not np.isin(rows, np.arange(side * side)).all():
        raise csrecover.InputError(f"the order must hold whole numbers from 0 to {side * side - 1}")
    if count > len(rows):
        raise csrecover.InputError(
            f"there are {count} readings for {len(rows)} patterns; check --side and --readout"
        )
    return rows[:count].astype(int)


def _ordered(side: int, order: str) -> np.ndarray:
    changes = np.count_nonzero(np.diff(_sylvester(side)), axis=1)
    down, across = np.repeat(changes, side), np.tile(changes, side)
    keys = {
        "sequency": down + across,
        "cake-cutting": (down + 1) * (across + 1),
        # Along the flattened pattern, signs also change where one row meets the next.
        "walsh": side * across + np.where(across % 2, side - 1 - down, down),
        "natural": np.arange(side * side),
    }
    if order not in keys:
        raise csrecover.InputError(f"no order is named {order!r}; choose from {', '.join(keys)}")
    return np.lexsort((down, keys[order]))


def walsh_hadamard(values: np.ndarray) -> np.ndarray:
    """The product of Sylvester's matrix with the flattened values, whose count is a power of 2."""
    remaining = values.size
    while remaining > 1:
        # In this Kronecker product, a factor acts on the first axis, which then goes last.
        radix = min(remaining, _RADIX)
        values = values.reshape(radix, -1).T @ _sylvester(radix)
        remaining //= radix
    return values.ravel()


@cache
def _sylvester(size: int) -> np.ndarray:
    doubling = np.array([[1, 1], [1, -1]], np.float32)
    return reduce(np.kron, [doubling] * (size.bit_length() - 1), np.ones((1, 1), np.float32))
