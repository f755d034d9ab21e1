"""The checks of `csrecover.testing.check_instrument`. Each gives a verdict, and what it found."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting
from csrecover.models.recording import least_squares
from csrecover.recovery.model import Model

# Calls the instrument's function afresh, and gives its first model.
Build: TypeAlias = Callable[[], Model]

# A relative error. Rounding in single precision leaves about 1e-6, and a wrong formula about 1.
_ROUNDING = 1e-4
# A relative error that passes, although least squares may be exact on clean data. Chosen by hand.
_NEARLY_EXACT = 0.01


def _error(found: Array, expected: Array) -> float:
    return float(np.linalg.norm(found - expected) / (np.linalg.norm(expected) or 1))


def _repeatable(build: Build) -> tuple[bool, str]:
    """A cluster's workers call the function again, and must get the same model."""
    first, second = build(), build()
    x = np.random.default_rng(0).standard_normal(first.shape)
    error = max(_error(first.b, second.b), _error(first.operator @ x, second.operator @ x))
    return error < _ROUNDING, f"a second call differs by {error:.1e}; seed what is random"


def _own_solve(build: Build) -> tuple[bool, str]:
    """It may be an approximation, but conjugate gradients need it symmetric and positive."""
    model = build()
    if getattr(model.A, "solve", None) is None:
        return True, "the operator offers none"
    x = np.random.default_rng(5).standard_normal((2, *model.A.shape))
    y, z = model.A @ x[0], model.A @ x[1]
    mu = float(np.mean(np.abs(y) ** 2))
    of_y, of_z = (np.asarray(model.A.solve(one.copy(), mu)) for one in (y, z))
    size = np.vdot(y, of_y).real
    is_symmetric = abs(np.vdot(z, of_y) - np.vdot(of_z, y)) < _ROUNDING * size
    return bool(is_symmetric), "solve(y, mu) must be symmetric and positive in y"


def _recovery(build: Build) -> tuple[bool, str]:
    model = build()
    with collecting() as doubts:
        result = model.recover()
    if doubts or not result.success:
        return False, "; ".join(map(str, doubts)) or result.message
    if model.truth is None:
        return True, "converged with no warning"
    truth = model.truth.ravel()
    ours, plain = _error(result.x.ravel(), truth), _error(least_squares(model).ravel(), truth)
    detail = f"the relative error is {ours:.2g}, and that of least squares is {plain:.2g}"
    return ours < max(plain, _NEARLY_EXACT), detail


CHECKS = {
    "repeatable": _repeatable,
    "solve": _own_solve,
    "recovery": _recovery,
}
