"""The default method against SciPy, and what each constant of its long history is worth.

    python tuning/default_method.py

A ratio is the geometric mean, over a set of problems, of the calls of F that bring ‖F‖ to 1e-6,
divided by the fewest that df-sane, anderson or krylov needs. A failure counts as LIMIT.
"""

import contextlib
import os
import warnings
from unittest import mock

import numpy as np
import systems
from scipy.optimize import root
from threadpoolctl import threadpool_limits

import csrecover
from csrecover.methods import anderson

TOY = "CSRECOVER_TOY" in os.environ
TOL, LIMIT = 1e-6, 50 if TOY else 2000
PEERS = {
    "df-sane": {"fatol": 0, "ftol": 0, "maxfev": LIMIT},
    "anderson": {"fatol": 0, "maxiter": LIMIT},
    "krylov": {"fatol": 0, "maxiter": LIMIT},
}
# A lower and a higher value of each.
ALTERNATIVES = {
    "LONG_MEMORY": (32, 512),
    "DRIFT": (1e-4, 1e-2),
    "SLACK": (1.0, 3.0),
    "EARLY_SURPRISE": (1.5, 4.0),
    "UPHILL": (0.01, 1.0),
}


class Finished(Exception):
    """A peer passed or ran out. Their own stopping rules differ from ours."""


def peer_calls(F, x0, method):
    residuals = []

    def watched(x):
        residuals.append(np.linalg.norm(value := F(x)))
        if residuals[-1] <= TOL or len(residuals) == LIMIT:
            raise Finished
        return value

    with contextlib.suppress(Finished, ValueError, ArithmeticError):
        root(watched, x0, method=method, options=PEERS[method])
    return len(residuals) if residuals[-1] <= TOL else LIMIT


def score(problems, best, method=None):
    results = [csrecover.solve(F, x0, method=method, tol=TOL) for F, x0 in problems]
    calls = np.array([min(result.nfev, LIMIT) if result.success else LIMIT for result in results])
    solved = sum(result.success for result in results)
    return f"{solved}/{len(problems)} solved, ratio {np.exp(np.log(calls / best).mean()):.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name, made in (("unseen", systems.unseen()), ("fitted", systems.fitted())):
            problems = list(made.values())[: 1 if TOY else None]
            best = [min(peer_calls(*problem, peer) for peer in PEERS) for problem in problems]
            for method in ("anderson", "anderson:memory=8"):
                print(f"{name}, {method}: {score(problems, best, method)}", flush=True)
        for constant, values in ALTERNATIVES.items():
            for value in values:
                with mock.patch.object(anderson, constant, value):
                    print(f"fitted, {constant} = {value}: {score(problems, best)}", flush=True)
