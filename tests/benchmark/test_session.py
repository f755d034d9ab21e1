"""A benchmark from Python, with nothing installed."""

import numpy as np
import pytest

from csrecover import Box, InputError, Method, Problem, Suite, get_method, run_benchmark, solve
from csrecover.benchmark.report import write
from csrecover.benchmark.report.tables import overview
from csrecover.benchmark.runs import read_runs
from csrecover.benchmark.suites.inequalities import shrink


def F(x):
    return np.arange(1, x.size + 1) * x + 2


UPHILL = Method("uphill", lambda step: step.f)
SUITE = Suite("mine", [Problem("p", F, 0, n=n) for n in (3, 4)])


def test_objects_run_and_the_report_shows_their_settings_and_resets(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_figures", lambda *_: ())
    runs = run_benchmark(SUITE, methods=[UPHILL, "mls:rho=0.3"], sizes=[4], tol=1e-3, out=tmp_path)
    for run, method in zip(runs, [UPHILL, "mls:rho=0.3"], strict=True):
        result = solve(F, np.zeros(4), method=method, tol=1e-3)
        assert (run.iterations, run.nfev, run.resets) == (result.nit, result.nfev, result.resets)
    assert read_runs(tmp_path / "runs.csv") == runs
    page = (tmp_path / "report.html").read_text()
    assert "sigma=0.01, rho=0.3" in page and f"{1 - 1 / runs[0].iterations:.1%}" in page


def test_an_inequality_is_confirmed_by_its_natural_residual():
    problems = [
        Problem("set", F, -1, n=3, constraint=Box(0), inequality=True),
        Problem("prox", F, 1, n=3, prox=shrink),
    ]
    runs = run_benchmark(Suite("s", problems), methods=["anderson", "mls"])
    assert [run.status for run in runs] == ["converged"] * 4


def test_counts_under_another_rule_are_not_set_beside_print():
    def titles(**rule):
        runs = run_benchmark("hu2014", methods=["mls"], problems=["3"], sizes=[1000], **rule)
        return [table.title for table in overview(runs)]

    assert titles(tol=1e-4, max_iter=1000) == ["hu2014: summary", "Agreement with print"]
    assert titles(tol=1e-2) == ["hu2014: summary"]


@pytest.mark.parametrize(
    ("suites", "settings", "words"),
    [
        ([], {}, "give suites"),
        ([["hu2014"]], {}, "give suites"),
        ([SUITE], {"methods": "mls"}, "list"),
        ([SUITE], {"methods": ["mls", get_method("mls").adjusted(rho=0.1)]}, "two methods"),
    ],
)
def test_a_mistake_gets_one_line(suites, settings, words):
    with pytest.raises(InputError, match=words):
        run_benchmark(*suites, **settings)
