"""Evaluations of F on the `hard` and `standard` suites: our methods, published ones and SciPy's.

    python performance/default_method.py

Counts do not depend on the machine's load. A failed run counts as the limit, which flatters the
method that failed.
"""

import os
import warnings
from functools import cache

import numpy as np
from scipy.optimize import root
from threadpoolctl import threadpool_limits

import csrecover
from csrecover.benchmark.suites.registry import get_suite

TOY = "CSRECOVER_TOY" in os.environ
SUITE = get_suite("standard")
# The published methods fail often, so the suite's own limit would take an hour.
LIMIT = 20 if TOY else 1000
CASES = slice(2 if TOY else None)


def krylov(problem):
    """It stops by another norm, so count up to the first call that passes ours."""
    residuals = []

    def watched(x):
        residuals.append(np.linalg.norm(value := problem.F(x)))
        return value

    root(watched, problem.first_point(), method="krylov", options={"fatol": SUITE.tol / 1000})
    passed = np.flatnonzero(np.array(residuals) <= SUITE.tol)
    return (passed[0] + 1, True) if passed.size else (len(residuals), False)


@cache
def run(problem, method):
    """The evaluations, and whether it converged."""
    if method == "df-sane":
        options = {"fatol": SUITE.tol, "ftol": 0, "maxfev": SUITE.max_evaluations}
        result = root(problem.F, problem.first_point(), method=method, options=options)
    elif method == "krylov":
        return krylov(problem)
    else:
        limit = SUITE.max_evaluations if csrecover.get_method(method).shortcut else LIMIT
        limits = {"max_iter": limit, "max_evaluations": limit}
        start = problem.first_point()
        result = csrecover.solve(problem.F, start, problem.constraint, method, SUITE.tol, **limits)
    return result.nfev, result.success


def print_table(title, problems, methods):
    runs = {method: np.array([run(problem, method) for problem in problems]) for method in methods}
    means = {method: np.exp(np.log(counts[:, 0]).mean()) for method, counts in runs.items()}
    print(f"| {title} | solved | geometric mean of evaluations | default / this |")
    print("| --- | --- | --- | --- |")
    for method in sorted(methods, key=means.get):
        solved, ratio = runs[method][:, 1].sum(), means[csrecover.get_method().name] / means[method]
        print(f"| {method} | {solved}/{len(problems)} | {means[method]:.1f} | {ratio:.2f} |")
    print(flush=True)


def print_hard(methods):
    print(f"| problem | n | {' | '.join(methods)} |")
    for case in get_suite("hard").problems[CASES]:
        counts = (nfev if solved else "fails" for nfev, solved in (run(case, m) for m in methods))
        print(f"| `{case.name}` | {case.n} | {' | '.join(map(str, counts))} |")
    print(flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        print_hard(["anderson", "anderson:memory=8", "krylov"])
        free = [case for case in SUITE.problems if case.constraint is None][CASES]
        solved = [case for case in free if run(case, "df-sane")[1]]
        print_table("runs that df-sane solves", solved, ["anderson", "lbfgs", "df-sane"])
        title = f"all runs, published methods cut off at {LIMIT}"
        print_table(title, SUITE.problems[CASES], csrecover.method_names())
