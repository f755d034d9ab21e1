"""The `transition` suite: how often spikes are recovered, against m/n and k/m."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from csrecover.benchmark.l1_settings import L1Settings, L1Suite
from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.doubts import collecting
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.hooks import hookimpl
from csrecover.methods.registry import DEFAULT_FOR_L1
from csrecover.progress import Progress
from csrecover.recovery.recover import recover

MEASURE = "share recovered"
LENGTH, DRAWS = 100, 5
SHARES = np.arange(1, 10) / 10
RECOVERED = 1e-3
# So small a share of the largest weight that the refitted minimiser is that of basis pursuit.
PURSUIT_WEIGHT, PURSUIT_GAP = 1e-5, 1e-3
ITERATION_LIMIT = 5000


def _prepare(model: str, n: int, rows: float, load: float) -> Callable[..., Outcome]:
    m = max(round(rows * n), 1)
    k = max(round(load * m), 1)
    draws = [make_spikes(m, n, k, 0, "gaussian", seed) for seed in range(DRAWS)]

    def run(method: Method, progress: Progress) -> Outcome:
        solve = partial(recover, method=method, max_iter=ITERATION_LIMIT, progress=progress)
        results, recovered = [], 0
        # Past the transition every answer is doubtful, which the share says better.
        with collecting():
            for one in draws:
                if model == "l1":
                    found = solve(
                        one.A, one.b, one.weight(PURSUIT_WEIGHT), debias=True, tol=PURSUIT_GAP
                    )
                else:
                    found = solve(one.A, one.b)
                results.append(found)
                recovered += bool(one.mse(found.x) <= RECOVERED**2 * one.mse(0 * one.x))
        return Outcome(
            iterations=sum(found.nit for found in results),
            nfev=sum(found.nfev for found in results),
            residual=max(found.gap for found in results),
            status="converged" if all(found.success for found in results) else "not_converged",
            quality=recovered / DRAWS,
        )

    return run


def _suite(settings: L1Settings) -> Suite:
    if settings != L1Settings(settings.sizes):
        raise InputError("suite transition has its own spikes, weights and limits; set only --size")
    tasks = [
        Task(
            model,
            partial(_prepare, model, n, rows, load),
            n=n,
            measure=MEASURE,
            start=f"m/n={rows:g} k/m={load:g}",
        )
        for n in dict.fromkeys(settings.with_defaults().sizes or [LENGTH])
        for model, rows, load in product(("default", "l1"), SHARES, SHARES)
    ]
    summary = f"The share of {DRAWS} signals of k spikes that m Gaussian rows recover to 60 dB"
    return L1Suite("transition", tasks, methods=[DEFAULT_FOR_L1], summary=summary, remade=_suite)


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [_suite(L1Settings())]
