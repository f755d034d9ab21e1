"""Whatever a run does, it ends as a row."""

import itertools
import signal
import sys
import threading

import numpy as np
import pytest

from csrecover import InputError, Method, Problem, Suite, get_method, solve
from csrecover.benchmark.job import Job, run_job
from csrecover.benchmark.suite import Outcome, Task


def F(x):
    return np.arange(1, x.size + 1) * x - 1


def row(method, case=None, limit=60):
    case = case or Problem("p", F, 0, n=20)
    return run_job(Job(Suite("s", [case]), case, get_method(method)), limit)[0]


def test_a_row_is_what_solve_gives():
    run, result = row("mprp"), solve(F, np.zeros(20), method="mprp")
    assert run.key == ("s", "", "p", "mprp", 20, "0") and run.status == "converged"
    assert (run.iterations, run.evaluations, run.nfev) == (result.nit, result.nfev, result.nfev)
    assert run.residual == pytest.approx(result.residual)
    assert run.history[0] == (1, 4.47) and run.history[-1][0] == result.nfev
    assert len(run.history) <= 40 < result.nit


@pytest.mark.parametrize(
    ("rule", "words"),
    [(lambda s: 1 / 0, "ZeroDivision"), (lambda s: sys.exit(1), "SystemExit"), (print, "shape")],
)
def test_a_method_that_raises_is_a_failed_row(rule, words):
    run = row(Method("bad", rule))
    assert (run.status, run.iterations) == ("error", 1) and words in run.message


def test_the_time_limit_ends_a_run_between_iterations():
    run = row("mprp", limit=1e-9)
    assert (run.status, run.iterations) == ("time_limit", 1)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_the_time_limit_ends_a_rule_that_hangs(monkeypatch):
    monkeypatch.setattr("csrecover.benchmark.clock._GRACE_SECONDS", 0)
    run = row(Method("hangs", lambda step: threading.Event().wait(60)), limit=0.05)
    assert run.status == "time_limit"
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_success_is_confirmed_by_a_fresh_residual():
    calls = itertools.count()
    lucky = Problem("p", lambda x: x * 0 + (next(calls) != 1), 0, n=2)
    assert row("mprp", lucky).status == "unconfirmed"


def test_a_task_runs_itself_and_meets_the_time_limit_through_progress():
    def run(method, progress):
        progress(0.5)
        return Outcome(len(method.name), 7, 1e-3, "converged", quality=31.5)

    task = Task("t", lambda: run, n=9, measure="PSNR (dB)")
    done = row("mprp", task)
    assert (done.iterations, done.evaluations, done.quality, done.measure) == (
        4,
        7,
        31.5,
        "PSNR (dB)",
    )
    assert row("mprp", task, limit=1e-9).status == "time_limit"


def test_a_start_may_be_a_number_an_array_or_a_function():
    starts = [Problem("p", F, 2, n=4), Problem("p", F, [[2, 2], [2, 2]])]
    for problem in [*starts, Problem("p", F, lambda n: np.full(n, 2), n=4)]:
        assert problem.n == 4 and problem.first_point().ravel().tolist() == [2] * 4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Problem("p", F, 1), "n > 0"),
        (lambda: Problem("p", 1, F, n=2), "function"),
        (lambda: Suite("s", []), "Problem"),
        (lambda: Suite("s", [F]), "Problem"),
        (lambda: Suite("s", [Problem("p", F, [1])], methods="mls"), "list"),
        (lambda: Suite("s", [Problem("p", F, [1]), Problem("p", F, [2])]), "twice"),
    ],
)
def test_a_bad_suite_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
