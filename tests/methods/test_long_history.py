"""The default method on problems that need a long history, and where it must keep a short one."""

import numpy as np
import pytest
from scipy.optimize import root

from csrecover import solve
from csrecover.benchmark.suites import hard

CASES = [case for case in hard.csrecover_suites()[0].problems if case.n < 10_000]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_default_is_within_twice_newton_krylov(case):
    residuals = []

    def watched(x):
        residuals.append(np.linalg.norm(value := case.F(x)))
        return value

    root(watched, np.zeros(case.n), method="krylov", options={"fatol": 1e-8})
    result = solve(case.F, np.zeros(case.n))
    assert result.success
    assert result.nfev <= 2 * (1 + np.flatnonzero(np.array(residuals) <= 1e-6)[0])


@pytest.mark.parametrize(("n", "dtype"), [(200, np.float32), (70_000, float)])
def test_single_precision_and_large_problems_keep_eight_steps(n, dtype):
    scales = np.linspace(1, 50, n, dtype=dtype)
    default, short = (
        solve(lambda x: scales * x - 1, 0 * scales, method=method, max_iter=14)
        for method in (None, "anderson:memory=8")
    )
    np.testing.assert_array_equal(default.x, short.x)
