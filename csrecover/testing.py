"""Checks that any method or instrument should pass, for a plugin's own tests."""

import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.sets import Box, CappedSum, Projection
from csrecover.engine.step import Step, Vector
from csrecover.errors import ConvergenceWarning
from csrecover.methods.plugins import describe_error
from csrecover.methods.registry import get_method
from csrecover.methods.solve import solve
from csrecover.recovery.recover import recover

__all__ = ["Check", "check_instrument", "check_method", "run_checks"]

# The unknowns of each test system: few, so that all the checks take about a second.
_SIZE = 40
# The residual to reach, which is the default of `solve`.
_TOL = 1e-6
# Iterations. Chosen by hand, so that even steepest descent has room.
_MAX_ITER = 5000
# The share of directions that may point uphill. Some published rules do so now and then, and the
# engine then resets the direction. Chosen by hand, so that every built-in method passes.
_MOST_UPHILL = 0.4


@dataclass(frozen=True)
class Check:
    """One check's verdict, and what was measured or what went wrong."""

    name: str
    passed: bool
    detail: str


def run_checks(method: str | Method) -> list[Check]:
    """Put a method through every check. An exception in the method fails the check it was in.

    Args:
        method: a registered name or a `Method`.

    Examples:
        >>> [check.name for check in testing.run_checks("mls") if not check.passed]
        []
    """
    return _verdicts(_CHECKS, get_method(method))


def _verdicts(checks: Mapping[str, Callable[[Any], tuple[bool, str]]], subject: Any) -> list[Check]:
    verdicts = []
    for name, check in checks.items():
        try:
            passed, detail = check(subject)
        except (Exception, SystemExit) as error:
            passed, detail = False, f"raised {describe_error(error)}"
        verdicts.append(Check(name, bool(passed), detail))
    return verdicts


def _require(name: str, checks: list[Check]) -> None:
    if failed := [f"{check.name}: {check.detail}" for check in checks if not check.passed]:
        raise AssertionError("\n  ".join([f"{name} failed these checks:", *failed]))


def check_method(method: str | Method) -> None:
    """Raise AssertionError, naming each check that the method fails.

    Args:
        method: a registered name or a `Method`.

    Examples:
        >>> testing.check_method(Method("residual", lambda step: -step.f))
    """
    method = get_method(method)
    _require(method.name, run_checks(method))


def check_instrument(instrument: Callable[..., Any], /, *args: Any, **kwargs: Any) -> None:
    """Raise AssertionError, naming each check that an instrument's function fails.

    A command must be possible for its signature. It must return models, and the same ones each
    time. The first one's operator must be linear and have the right adjoint, and `recover` must
    converge with no warning. If the model has a `truth`, the answer must beat least squares.

    Args:
        instrument: the function that the hook `csrecover_instruments` offers.
        *args: small example data, as the function takes them.
        **kwargs: likewise.

    Examples:
        >>> def scaled(readings: np.ndarray, gain: float = 1.0) -> Model:
        ...     return Model(gain * np.eye(len(readings)), readings, weight=0.1)
        >>> testing.check_instrument(scaled, np.array([4.0, 0.0, -2.0]), gain=2.0)
    """
    from csrecover.models.checks import CHECKS
    from csrecover.models.instrument import as_models
    from csrecover.models.signature import TypedFunction

    def build() -> Any:
        return as_models(instrument(*deepcopy(args), **deepcopy(kwargs)), "it")[0]

    name = getattr(instrument, "__name__", "the instrument")
    first = {
        "signature": lambda _: (True, TypedFunction.of("command", instrument).summary),
        "models": lambda _: (True, repr(build())),
        # Making it tests the adjoint, which a map that is not linear fails too.
        "operator": lambda _: (True, repr(build().operator)),
    }
    for one in first:  # Nothing more can be checked after one of these has failed.
        _require(name, _verdicts({one: first[one]}, None))
    _require(name, _verdicts(CHECKS, build))


def _system(
    seed: int, bend: Callable[[Vector], Vector]
) -> tuple[Callable[[Vector], Vector], Vector]:
    """An unsymmetric F and its zero, which is ≥ 0 with some entries 0.

    (F(x) − F(y))·(x − y) ≥ ‖x − y‖² if `bend` is increasing, so the residual bounds the error.
    """
    rng = np.random.default_rng(seed)
    square, twist = rng.standard_normal((2, _SIZE, _SIZE)) / np.sqrt(_SIZE)
    matrix = np.eye(_SIZE) + square @ square.T + (twist - twist.T) / 4
    zero = np.maximum(rng.standard_normal(_SIZE), 0)
    return (lambda x: matrix @ (x - zero) + bend(x) - bend(zero)), zero


def _kinked(x: Vector) -> Vector:
    return np.maximum(x, 0) + np.clip(x, -0.5, 0.5)


def _start(seed: int = 0) -> Vector:
    return np.random.default_rng(100 + seed).standard_normal(_SIZE)


def _descent(method: Method) -> tuple[bool, str]:
    slopes = []

    class Watched:
        """The rule's own directions, before the engine resets any."""

        def __init__(self, **_: Any) -> None:
            self._rule = method.new_rule()

        def __call__(self, step: Step) -> Vector:
            direction = self._rule(step)
            if np.shape(direction) == step.f.shape:
                slopes.append(-np.real(step.f @ direction) / (step.f @ step.f))
            return direction

    bends: list[Callable[[Vector], Vector]] = [np.tanh, _kinked, np.arcsinh]
    for seed, bend in enumerate(bends):
        F, _ = _system(seed, bend)
        solve(F, _start(seed), method=replace(method, direction=Watched), tol=_TOL, max_iter=100)
    if not slopes:
        return False, "no run reached a second iteration; check the line search"
    found = np.nan_to_num(slopes, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    if method.descent is not None:
        detail = f"least −F·d/‖F‖² was {found.min():.4g}, against a promised {method.descent:.4g}"
        return found.min() >= method.descent * (1 - 1e-6), detail
    uphill = int((found <= 0).sum())
    detail = f"{uphill} of {found.size} directions were not downhill"
    return uphill <= _MOST_UPHILL * found.size, detail


def _converges(
    method: Method,
    F: Callable[[Vector], Vector],
    zero: Vector,
    constraint: Projection | None = None,
) -> tuple[bool, str]:
    result = solve(F, _start(), constraint, method, tol=_TOL, max_iter=_MAX_ITER)
    error = float(np.linalg.norm(result.x - zero))
    detail = f"{result.status} after {result.nit} iterations, {error:.1e} from the solution"
    return result.success and error <= _TOL, detail


def _smooth(method: Method) -> tuple[bool, str]:
    return _converges(method, *_system(3, np.tanh))


def _non_smooth(method: Method) -> tuple[bool, str]:
    return _converges(method, *_system(4, _kinked))


def _constrained(method: Method) -> tuple[bool, str]:
    F, zero = _system(5, np.tanh)
    passed, detail = _converges(method, F, zero, Box(0, None))
    return _converges(method, F, zero, CappedSum(0, zero.sum())) if passed else (passed, detail)


def _stateless(method: Method) -> tuple[bool, str]:
    def residuals(seed: int) -> list[float]:
        seen: list[float] = []
        F, _ = _system(seed, np.tanh)
        solve(F, _start(), None, method, max_iter=30, callback=lambda i: seen.append(i.residual))
        return seen

    first, _, second, third = map(residuals, (6, 7, 6, 6))
    if first == second == third:
        return True, "a repeated run took the same steps"
    return False, "a repeated run took other steps; keep history in a class, made anew for each run"


def _recovery(method: Method) -> tuple[bool, str]:
    rng, weight = np.random.default_rng(8), 0.02
    matrix = np.linalg.qr(rng.standard_normal((96, 40)))[0].T
    signal = np.zeros(96)
    signal[[5, 30, 61, 88]] = 1.0, -1.5, 0.8, -1.0
    # With the support and the signs known, the minimiser has a closed form.
    support = signal != 0
    gram = matrix[:, support].T @ matrix[:, support]
    minimiser = signal.copy()
    minimiser[support] -= weight * np.linalg.solve(gram, np.sign(signal[support]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = recover(matrix, matrix @ signal, weight=weight, method=method)
    error = float(np.linalg.norm(result.x - minimiser))
    ending = "converged" if result.success else "not converged"
    detail = f"{ending} after {result.nit} iterations, {error:.1e} from the minimiser"
    return result.success and result.nit > 0 and error <= 1e-3, detail


# The test for state comes first, since a rule may change its state in its first run only.
_CHECKS = {
    "stateless": _stateless,
    "descent": _descent,
    "smooth": _smooth,
    "non-smooth": _non_smooth,
    "constrained": _constrained,
    "l1 recovery": _recovery,
}
