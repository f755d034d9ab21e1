"""The papers' suites against their printed tables."""

import numpy as np
import pytest

from csrecover import solve
from csrecover.benchmark.job import run_job
from csrecover.benchmark.plan import Selection, Wishes, plan
from csrecover.benchmark.report.published import Printed, printed
from csrecover.benchmark.runs import Run
from csrecover.benchmark.suites import problems
from csrecover.benchmark.suites.registry import get_suite

PAPERS = ["liu2014", "sun2014", "koorapetse2018", "hu2014"]


def runs(suite, table, max_size, keep=lambda key: True):
    jobs = plan([get_suite(suite)], Wishes(selection=Selection(max_size=max_size)))
    return [run_job(job, 60)[0] for job in jobs if job.key.table == table and keep(job.key)]


def test_the_suites_hold_exactly_the_printed_rows():
    keys = [job.key for job in plan(map(get_suite, PAPERS), Wishes(selection=Selection()))]
    assert len(keys) == 763 and set(keys) == set(printed())


@pytest.mark.parametrize(
    ("suite", "table", "max_size", "keep", "count"),
    [
        ("liu2014", "1", 5000, lambda key: True, 42),
        ("liu2014", "2", 5000, lambda key: key.start != "x4" or key.method[-1] not in "12", 40),
        ("liu2014", "3", 5000, lambda key: True, 42),
        ("sun2014", "1", 5000, lambda key: key.method == "sun_liu_prp", 3),
        ("sun2014", "1", 50, lambda key: key.method == "wpm", 1),
        ("sun2014", "2", 64, lambda key: key.method == "wpm", 5),
        ("koorapetse2018", "1", 1000, lambda key: True, 8),
        ("koorapetse2018", "3", 1000, lambda key: True, 8),
        ("hu2014", "3.1", 5000, lambda key: (key.problem, key.method) != ("1", "sg"), 28),
    ],
)
def test_stable_rows_match_in_both_counts(suite, table, max_size, keep, count):
    found = runs(suite, table, max_size, keep)
    assert len(found) == count and all(run.converged for run in found)
    ours = {run.key: (run.iterations, run.evaluations) for run in found}
    assert ours == {key: printed()[key] for key in ours}


def test_most_rows_from_random_starts_match_too():
    found = runs("hu2014", "3.2", 10_000)
    assert all(run.converged for run in found)
    assert sum(printed()[run.key].matches(run) for run in found) >= 33


@pytest.mark.parametrize("table", ["2", "5"])
def test_backtracks_match_where_rounding_decides_the_iterations(table):
    for run in runs("koorapetse2018", table, 1000):
        theirs = printed()[run.key]
        assert run.evaluations - 2 * run.iterations == theirs.evaluations - 2 * theirs.iterations
        assert run.nfev == run.evaluations + run.iterations


def test_the_quartet_takes_hundreds_of_iterations_not_thousands_from_x5():
    found = runs("liu2014", "4", 4, lambda key: key.start == "x5" and key.method != "cgd_xz")
    assert len(found) == 6 and all(run.converged for run in found)
    assert max(run.iterations for run in found) < 500


@pytest.mark.parametrize(
    ("theirs", "ours", "status", "verdict"),
    [
        (5, 5, "converged", "exact"),
        (5, 7, "converged", "close"),
        (5, 8, "converged", "far"),
        (100, 85, "converged", "close"),
        (100, 116, "converged", "far"),
        (5, 5, "time_limit", "far"),
    ],
)
def test_verdicts(theirs, ours, status, verdict):
    run = Run("s", "", "p", "m", 1, "", ours, 9, 9, 0.0, 0.0, status)
    assert Printed(theirs, 9).verdict(run) == verdict


@pytest.mark.parametrize(
    ("F", "entries"),
    [
        (problems.shift_sine, [0.4890266] * 3),
        (problems.linear, [1 / 3, 2 / 9, 1 / 3]),
        (problems.broyden, [-0.7688, -1, -0.5053]),
    ],
)
def test_problems_have_their_known_solutions(F, entries):
    x = solve(F, -np.ones(101), method="lhj5", tol=1e-8).x
    np.testing.assert_allclose(x[[0, 50, -1]], entries, atol=1e-4)


SMALL = [case for case in get_suite("standard").problems if case.n <= 1000]


@pytest.mark.parametrize("case", SMALL, ids=lambda case: f"{case.name}-{case.start}")
def test_standard_problems_are_monotone_and_solvable(case):
    rng, project = np.random.default_rng(0), case.constraint or (lambda x: x)
    for scale in (0.01, 1, 5):
        x, y = (project(scale * rng.standard_normal(case.n)) for _ in range(2))
        for other in (y, project(x + 0.1)):
            assert (case.F(x) - case.F(other)) @ (x - other) >= 0
    assert solve(case.F, case.first_point(), case.constraint, max_iter=10_000).success
