"""The extrapolated point from which an inertial method searches."""

from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from csrecover.engine.step import Vector, length, read_only
from csrecover.errors import InputError

Weights: TypeAlias = float | tuple[float, float]
Inertia: TypeAlias = Weights | Callable[[int, float], Weights]


def are_weights(value: Any) -> bool:
    """Whether this is a finite θ, or a pair (θ, φ)."""
    weights = value if isinstance(value, tuple | list) and len(value) == 2 else [value]
    return all(isinstance(weight, Real) and np.isfinite(float(weight)) for weight in weights)


class Extrapolation:
    """One run's w = x + θ(x − x₋₁) + φ(x₋₁ − x₋₂). Iterates before the start equal the start."""

    def __init__(self, inertia: Inertia, start: Vector) -> None:
        self._inertia, self._x = inertia, start
        self._move: Vector | float = 0.0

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
            # Formulas divide by the move, and a NumPy float may be divided by when it is zero.
            weights = weights(k, np.float64(length(move)))
            if not are_weights(weights):
                raise InputError(
                    f"the inertia function returned {weights!r}; return a finite number or a pair"
                )
        theta, phi = weights if isinstance(weights, tuple | list) else (weights, 0.0)
        return float(theta), float(phi)
