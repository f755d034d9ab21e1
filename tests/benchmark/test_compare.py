import numpy as np

from csrecover.benchmark.report import tables
from csrecover.benchmark.report.compare import Comparison
from csrecover.benchmark.runs import Run


def runs_of(costs):
    """A negative cost is a run that failed after that much work."""
    return [
        Run("s", "", f"p{case}", method, 1, "", *[abs(cost)] * 3, 0, abs(cost), status)
        for method, column in costs.items()
        for case, cost in enumerate(column)
        for status in ["converged" if cost >= 0 else "iteration_limit"]
    ]


#           ratios of a: 1  4  1  fail fail;  of b: 2  1  1  1  fail
BY_HAND = runs_of({"a": [10, 40, 7, -1, -5], "b": [20, 10, 7, 90, -5]})


def test_a_profile_worked_by_hand():
    for measure in ("iterations", "evaluations", "time"):
        factors, shares = Comparison.of(BY_HAND).profile(measure)
        np.testing.assert_array_equal(factors, [1, 2, 4])
        np.testing.assert_allclose(shares, [[0.4, 0.4, 0.6], [0.6, 0.8, 0.8]])


def test_a_tie_is_a_win_for_both_and_a_failure_for_neither():
    assert Comparison.of(BY_HAND).wins("iterations").tolist() == [2, 3]


def test_the_summary_counts_failures_as_infinite():
    rows = tables.summary("s", Comparison.of(BY_HAND)).rows
    assert [[cell.text for cell in row[:4]] for row in rows] == [
        ["b", "4/5", "20", "20"],
        ["a", "3/5", "40", "40"],
    ]


def test_no_iterations_is_a_cost_like_any_other():
    assert Comparison.of(runs_of({"a": [0], "b": [0]})).wins("iterations").tolist() == [1, 1]


def test_a_case_that_a_method_has_not_run_is_set_aside_and_counted():
    comparison = Comparison.of(runs_of({"a": [3, 1], "b": [2]}))
    assert (len(comparison.runs), comparison.unfinished) == (1, 1)
    assert comparison.wins("time").tolist() == [0, 1]
