"""Whole solvers from outside the family of projection methods, to compare a method with.

A solver of equations is `solver(F, x0)`, and one of ℓ1 problems `solver(A, b, weight, x0)`. The
benchmark counts its work and applies the stopping rule, so a solver may loop for ever.
"""

import inspect
import math
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.methods.registry import suggestion
from csrecover.recovery.conjugate_gradients import conjugate_gradients

Callback = Callable[[Vector], object]

# ADMM's over-relaxation, from the range that Boyd and others (2011, section 3.4.3) recommend.
_RELAXATION = 1.6
# Conjugate gradients reduce the residual of its linear system by this factor. Chosen by hand.
_INNER_REDUCTION = 0.5
# The most steps that they take for it. Chosen by hand.
_MOST_INNER_STEPS = 50


class SolverEnded(BaseException):
    """Raised through a solver when the benchmark's rule ends its run."""


@dataclass(frozen=True)
class Baseline:
    """A named solver. It is one of ℓ1 problems if it has a parameter `weight`."""

    name: str
    solver: Callable[..., Any]

    @property
    def is_for_l1(self) -> bool:
        return self.takes("weight")

    @property
    def summary(self) -> str:
        solver = getattr(self.solver, "func", self.solver)
        return (inspect.getdoc(solver) or "").partition("\n")[0].rstrip(".")

    def takes(self, parameter: str) -> bool:
        return parameter in inspect.signature(self.solver).parameters

    def run(self, *arguments: Any, **offered: Any) -> Any:
        """Its answer, or None if it was ended. It gets those keywords that it declares."""
        with suppress(SolverEnded):
            return self.solver(*arguments, **{k: v for k, v in offered.items() if self.takes(k)})
        return None


def soft_threshold(x: Vector, threshold: float, nonnegative: bool) -> Vector:
    """The proximal map of threshold·‖x‖₁, for real or complex x."""
    if nonnegative:
        return np.maximum(x - threshold, 0)
    if np.iscomplexobj(x):
        return x * (1 - threshold / np.maximum(np.abs(x), threshold))
    return x - np.clip(x, -threshold, threshold)


def fista(
    A: Any, b: Vector, weight: float, x0: Vector, callback: Callback, nonnegative: bool
) -> None:
    """FISTA (Beck and Teboulle, 2009), with the constant step 1/‖A‖² and no restart."""
    x, ahead, t = x0, x0, 1.0
    while True:
        step = ahead - A.rmatvec(A.matvec(ahead) - b)
        previous, x = x, soft_threshold(step, weight, nonnegative)
        callback(x)
        previous_t, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        ahead = x + (previous_t - 1) / t * (x - previous)


def admm(
    A: Any, b: Vector, weight: float, x0: Vector, callback: Callback, nonnegative: bool
) -> None:
    """ADMM (Boyd and others, 2011), over-relaxed, with ρ² = τ/‖Aᵀb‖∞ and inner CG steps."""
    target = A.rmatvec(b)
    # Chosen by hand. On spikes and on wavelets it needed fewer products than residual balancing.
    rho = math.sqrt(weight / float(np.abs(target).max()))
    x, z, u = x0, x0, np.zeros_like(x0)
    normal_x = A.rmatvec(A.matvec(x))
    while True:
        change, normal_change = _ridge_step(A, rho, target - normal_x + rho * (z - u - x))
        x, normal_x = x + change, normal_x + normal_change
        relaxed = _RELAXATION * x + (1 - _RELAXATION) * z
        z = soft_threshold(relaxed + u, weight / rho, nonnegative)
        u = u + relaxed - z
        callback(z)


def _ridge_step(A: Any, rho: float, residual: Vector) -> tuple[Vector, Vector]:
    """An approximate solution v of (AᴴA + ρI)v = residual, and AᴴAv."""
    found = conjugate_gradients(
        lambda v: A.rmatvec(A.matvec(v)) + rho * v,
        residual,
        max_steps=_MOST_INNER_STEPS,
        rtol=_INNER_REDUCTION,
    )
    return found.x, residual - found.residual - rho * found.x


def df_sane(F: Callable[[Vector], Vector], x0: Vector, callback: Callback) -> Vector | None:
    """SciPy's DF-SANE (La Cruz, Martínez and Raydan, 2006) at its defaults; it ignores the set."""
    options = {"ftol": 0, "fatol": 0, "maxfev": sys.maxsize}
    # SciPy also calls back before the first iteration, with the start.
    later = iter([False])
    return _root(F, x0, "df-sane", options, lambda x, _: next(later, True) and callback(x))


def krylov(F: Callable[[Vector], Vector], x0: Vector, callback: Callback) -> Vector | None:
    """SciPy's Newton–Krylov method (LGMRES) at its defaults; it ignores the set."""
    options = {"fatol": 0, "maxiter": sys.maxsize}
    return _root(F, x0, "krylov", options, lambda x, _: callback(x))


def _root(
    F: Callable[[Vector], Vector], x0: Vector, method: str, options: Any, callback: Any
) -> Vector | None:
    from scipy.optimize import root

    try:
        return root(F, x0, method=method, options=options, callback=callback).x
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        # SciPy reports a breakdown, such as a singular Jacobian, by raising.
        return None


_BUILT_IN = {"fista": fista, "admm": admm, "df-sane": df_sane, "krylov": krylov}


def get_baseline(given: object, name: str | None = None) -> Baseline:
    """From the name of a built-in solver, or from a function."""
    if isinstance(given, str):
        key = given.lower().replace("_", "-")
        if key not in _BUILT_IN:
            raise InputError(
                f"no baseline is named {given!r}; {suggestion(given, _BUILT_IN)}"
                "choose fista or admm for ℓ1 problems, and df-sane or krylov for equations"
            )
        return Baseline(name or key, _BUILT_IN[key])  # type: ignore[arg-type]
    if not callable(given):
        raise InputError(
            "a baseline is a name, a function solver(F, x0) or a function solver(A, b, weight, x0)"
        )
    own_name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
    return Baseline(name or own_name, given)
