"""How far to go along a direction: the acceptance rules and the first trial steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from csrecover.engine.step import Step, Vector
from csrecover.errors import InputError


def is_between(value: Any, low: float, high: float) -> bool:
    """Whether this is a number strictly between the two."""
    return isinstance(value, Real) and low < float(value) < high


@dataclass(frozen=True)
class LineSearch:
    """Try α = a, aρ, aρ², … at z = x + αd until the rule holds.

    - "A": −F(z)·d ≥ σα‖F(z)‖‖d‖²
    - "B": −F(z)·d ≥ σ‖d‖²
    - "C": −F(z)·d ≥ σα‖d‖²
    - "angle": −F(z)·d ≥ σ‖d‖ max(‖d‖, ‖F(z)‖), which along d = −F ignores the scale of F
    - a function: −F(z)·d ≥ σ·rule(α, ‖F(z)‖, ‖d‖²)
    """

    rule: Literal["A", "B", "C", "angle"] | Callable[[float, float, float], float] = "A"
    sigma: float = 1e-4
    rho: float = 0.5
    max_trials: int = 100

    def __post_init__(self) -> None:
        if not callable(self.rule) and self.rule not in ("A", "B", "C", "angle"):
            raise InputError(
                f"the line search rule is {self.rule!r}; choose 'A', 'B', 'C', 'angle' or a "
                "function of (size, trial_norm, direction_squared)"
            )
        if not (
            is_between(self.sigma, 0, math.inf)
            and is_between(self.rho, 0, 1)
            and isinstance(self.max_trials, Integral)
            and self.max_trials >= 1
        ):
            raise InputError("a line search needs sigma > 0, 0 < rho < 1 and whole max_trials ≥ 1")

    def required_slope(self, size: float, trial_norm: float, direction_squared: float) -> float:
        """The least −F(z)·d that the rule accepts."""
        if callable(self.rule):
            # A NumPy float may be divided by when it is zero.
            return self.sigma * self.rule(size, np.float64(trial_norm), direction_squared)
        if self.rule == "angle":
            return self.sigma * max(direction_squared, trial_norm * math.sqrt(direction_squared))
        factor = {"A": size * trial_norm, "B": 1.0, "C": size}[self.rule]
        return self.sigma * factor * direction_squared


@dataclass(frozen=True, eq=False)
class Line:
    """What a first-step function sees. `step` is None in the first iteration."""

    x: Vector
    f: Vector
    direction: Vector
    step: Step | None
    evaluate: Callable[[Vector], Vector]


@dataclass(frozen=True)
class SpectralStep:
    """The first trial step s·s / s·(y + shift·s + step_shift·w), where w is the last α·d.

    It is 1 in the first iteration. A quotient outside [1e-10, 1e10] becomes 1/‖F‖ clipped to
    [1, largest_fallback].
    """

    shift: float = 0.0
    step_shift: float = 0.0
    largest_fallback: float = 1.0

    def __call__(self, line: Line) -> float:
        step = line.step
        if step is None:
            return 1.0
        length = step.s @ step.s
        curvature = step.s @ step.y + self.shift * length
        if self.step_shift:
            curvature += self.step_shift * step.previous_size * (step.s @ step.previous_direction)
        quotient = float(length / curvature)
        if 1e-10 <= quotient <= 1e10:
            return quotient
        return float(np.clip(1 / np.linalg.norm(line.f), 1, self.largest_fallback))


@dataclass(frozen=True)
class ProbedStep:
    """The first trial step at which F·d would vanish, by a secant over `distance`·d.

    It costs one evaluation of F.
    """

    distance: float = 1e-6

    def __call__(self, line: Line) -> float:
        # Single precision cannot resolve a step as short as the published one.
        distance = self.distance if line.x.dtype == np.float64 else max(self.distance, 1e-2)
        change = line.evaluate(line.x + distance * line.direction) - line.f
        size = abs(float(distance * (line.f @ line.direction) / (change @ line.direction)))
        return size if 0 < size < math.inf else 1.0
