"""The extrapolated point from which an inertial method searches."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from csrecover.engine.step import Vector, length, read_only
from csrecover.errors import InputError

Weights: TypeAlias = float | tuple[float, float]
Inertia: TypeAlias = Weights | Callable[..., Weights]


def are_weights(value: Any) -> bool:
    """Whether this is a finite θ, or a pair (θ, φ)."""
    weights = value if isinstance(value, tuple | list) and len(value) == 2 else [value]
    return all(isinstance(weight, Real) and np.isfinite(float(weight)) for weight in weights)


class Extrapolation:
    """One run's w = x + θ(x − x₋₁) + φ(x₋₁ − x₋₂), given x₋₁ for the first call and perhaps x₋₂."""

    def __init__(self, inertia: Inertia, x: Vector, earlier: Vector | None = None) -> None:
        self._inertia, self._x = inertia, x
        self._move: Vector | float = 0.0 if earlier is None else x - earlier
        self._previous_length = np.float64(np.linalg.norm(self._move))
        self._wants_previous = callable(inertia) and _has_parameter(inertia, "previous_move")

    def __call__(self, k: int, x: Vector) -> Vector | None:
        """w after k iterations, or None if it is x itself."""
        move, earlier = x - self._x, self._move
        self._x, self._move = x, move
        theta, phi = self._weights(k, move)
        shift = theta * move + phi * earlier
        return read_only(x + shift) if shift.any() else None

    def _weights(self, k: int, move: Vector) -> tuple[float, float]:
        weights = self._inertia
        if callable(weights):
            # Formulas divide by k and by the moves. NumPy's zeros allow that, and Python's do not.
            previous, self._previous_length = self._previous_length, np.float64(length(move))
            extra = {"previous_move": previous} if self._wants_previous else {}
            weights = weights(k or np.float64(0), self._previous_length, **extra)
            if not are_weights(weights):
                raise InputError(
                    f"the inertia function returned {weights!r}; return a finite number or a pair"
                )
        theta, phi = weights if isinstance(weights, tuple | list) else (weights, 0.0)
        return float(theta), float(phi)


def _has_parameter(function: Callable[..., Any], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except ValueError:  # Some built-in functions have no signature.
        return False
