"""The `transition` suite: how often spikes are recovered, against m/n and k/m."""

from functools import partial
from itertools import product

import numpy as np

from csrecover.benchmark.l1_settings import ITERATION_LIMIT, L1Settings, L1Suite
from csrecover.benchmark.suite import Outcome, Suite, Task, TaskRun
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.doubts import collecting
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.hooks import hookimpl
from csrecover.methods.registry import DEFAULT_FOR_L1
from csrecover.progress import Progress
from csrecover.recovery.recover import recover

MEASURE = "share recovered"
# Samples in a signal, and signals in a cell. Chosen by hand, so that the suite takes a minute.
LENGTH = 100
DRAWS = 5
SHARES = np.arange(1, 10) / 10
# A signal counts as recovered if its relative error is at most this, which is 60 dB.
RECOVERED = 1e-3
# So small a share of the largest weight that the refitted minimiser is that of basis pursuit.
PURSUIT_WEIGHT = 1e-5
# The relative gap. It need only reveal the support, which is then refitted. Chosen by hand.
PURSUIT_GAP = 1e-3


def _prepare(model: str, n: int, rows: float, load: float, seed: int = 0) -> TaskRun:
    m = max(round(rows * n), 1)
    k = max(round(load * m), 1)
    draws = [make_spikes(m, n, k, 0, "gaussian", DRAWS * seed + i) for i in range(DRAWS)]

    def run(method: Method, progress: Progress) -> Outcome:
        solve = partial(recover, method=method, max_iter=ITERATION_LIMIT, progress=progress)
        results, recovered = [], 0
        # Past the transition every recovery would warn, and the share recovered already tells that.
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
    if settings != L1Settings(settings.sizes, has_baseline=settings.has_baseline):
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
    summary += (
        ". For the problem `default`, expectation propagation may find the support; its sweeps are "
        "timed, but not counted as a method's iterations"
    )
    return L1Suite("transition", tasks, methods=[DEFAULT_FOR_L1], summary=summary, remade=_suite)


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [_suite(L1Settings())]
