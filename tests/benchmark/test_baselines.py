"""Whole solvers beside the methods: the same rule, the same problem, and honest counts."""

import numpy as np
import pytest
from scipy import optimize

from csrecover import Box, InputError, Model, Operator, Problem, Suite, run_benchmark
from csrecover.benchmark.report import tables
from csrecover.benchmark.suites.sparse import make_spikes

SPIKES = make_spikes(24, 64, 3, matrix="gaussian")
WEIGHT = SPIKES.weight(0.05)


def minimum(A, b, weight, nonnegative=False):
    """By SciPy, on the positive and negative parts."""
    wide = A if nonnegative else np.hstack([A, -A])

    def objective(z):
        residual = wide @ z - b
        return residual @ residual / 2 + weight * z.sum(), residual @ wide + weight

    start, exact = np.zeros(wide.shape[1]), {"ftol": 0, "gtol": 1e-12}
    return optimize.minimize(
        objective, start, jac=True, bounds=[(0, None)] * start.size, options=exact
    ).fun


def on_spikes(nonnegative=False, **settings):
    model = Model(7 * SPIKES.A, SPIKES.b, weight=7 * WEIGHT, nonnegative=nonnegative)
    return run_benchmark(Suite("s", [model]), **{"methods": ["lbfgs"], **settings})


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("rule", [{}, {"stop": "residual", "tol": 1e-8}, {"continuation": True}])
def test_every_solver_reaches_the_minimum(nonnegative, rule):
    runs = on_spikes(nonnegative, baselines=["fista", "admm"], **rule)
    least = minimum(SPIKES.A, SPIKES.b, WEIGHT, nonnegative)
    assert [run.method for run in runs if run.converged] == ["lbfgs", "fista", "admm"]
    assert [run.objective for run in runs] == pytest.approx([least] * 3, rel=2e-6)
    assert len({run.protocol for run in runs}) == 1 and "full system" in runs[0].protocol


def test_complex_spikes_have_one_minimum():
    spikes = make_spikes(24, 64, 3, matrix="complex")
    suite = Suite("s", [Model(spikes.A, spikes.b, truth=spikes.x, weight=spikes.weight(0.05))])
    runs = run_benchmark(suite, methods=["lbfgs"], baselines=["fista", "admm"])
    x = suite.problems[0].recover().x
    least = np.linalg.norm(spikes.A @ x - spikes.b) ** 2 / 2 + runs[0].weight * np.abs(x).sum()
    assert [run.objective for run in runs] == pytest.approx([least] * 3, rel=3e-6)


def test_products_are_those_that_the_solver_asked_for():
    calls = []

    def ista(A, b, weight, x, callback):
        while True:
            x = x - A.T @ (A @ x - b)
            calls.append(2)
            callback(x := np.sign(x) * np.maximum(np.abs(x) - weight, 0))

    _, plain, fast = on_spikes(baselines=[ista, "fista"], tol=1e-3)
    assert (plain.method, plain.products, plain.evaluations) == ("ista", sum(calls), len(calls))
    assert plain.converged and fast.iterations == fast.evaluations < plain.iterations


def test_the_residual_rule_is_met_by_the_last_iterate_and_no_earlier_one():
    spikes, residuals = make_spikes(24, 64, 3), []

    def ista(A, b, weight, x, callback):
        def step(x):
            moved = x - spikes.A.T @ (spikes.A @ x - spikes.b)
            return np.sign(moved) * np.maximum(np.abs(moved) - 0.05, 0)

        while True:
            x = step(x)
            residuals.append(np.linalg.norm(x - step(x)) / np.linalg.norm(spikes.A.T @ spikes.b))
            callback(x)

    suite = Suite("s", [Model(spikes.A, spikes.b, weight=0.05)])
    run_benchmark(suite, methods=["lbfgs"], baselines=[ista], stop="residual")
    assert residuals[-1] <= 1e-5 < min(residuals[:-1])


def test_an_answer_that_is_merely_returned_is_judged_too():
    _, lazy = on_spikes(baselines={"lazy": lambda A, b, weight, x0: x0})
    assert (lazy.method, lazy.status, lazy.iterations) == ("lazy", "not_converged", 1)


def test_a_run_that_stops_far_from_the_minimiser_is_marked_and_never_wins():
    def timid(A, b, weight, x, callback):
        while True:
            callback(x := x * (1 - 1e-9))

    runs = on_spikes(baselines=[timid], stop="objective", tol=1e-7)
    assert [run.status for run in runs] == ["converged", "far_from_minimiser"]
    assert runs[1].iterations == 1
    (table,) = tables.results("s", runs)
    assert [[cell.mark for cell in row].count("best") for row in table.rows] == [4, 0]
    assert "†" in table.rows[1][1].text and "†" in table.note


def test_continuation_gives_counts_that_rounding_does_not_decide():
    spikes = make_spikes(64, 256, 8)
    weights = spikes.weight() * (1 + 1e-13 * np.arange(4))
    suite = Suite("s", [Model(spikes.A, spikes.b, truth=spikes.x, weight=w) for w in weights])
    runs = run_benchmark(suite, methods=["cgd_xz"], stop="objective", continuation=True)
    counts = [run.iterations for run in runs]
    assert 50 <= min(counts) > 0.75 * max(counts)
    assert all(run.converged and run.mse < 1e-4 for run in runs)


def test_a_model_without_a_weight_is_posed_at_the_customary_one(grey):
    image, known = grey[:16, :16], np.random.default_rng(0).random((16, 16)) < 0.8
    mask = Operator(lambda x: known * x, lambda y: known * y, image.shape)
    models = [Model(SPIKES.A, SPIKES.b), Model(mask, known * image, truth=image)]
    runs = run_benchmark(Suite("s", models), methods=["lbfgs"], baselines=["fista"], max_iter=5)
    assert runs[0].weight == pytest.approx(SPIKES.weight(0.005))
    assert "sym4" in runs[3].setup and "0.02%" in runs[3].setup


def cubic(x):
    return np.arange(1, x.size + 1) * x + x**3 - 1


@pytest.mark.parametrize("name", ["df-sane", "krylov"])
def test_scipy_stops_at_its_first_call_that_passes(name):
    residuals = []

    def watched(x):
        residuals.append(np.linalg.norm(cubic(x)))
        return cubic(x)

    options = {"fatol": 1e-9, "ftol": 0 if name == "df-sane" else None}
    optimize.root(watched, np.ones(20), method=name, options=options)
    suite = Suite("s", [Problem("p", cubic, 1, n=20)])
    _, run = run_benchmark(suite, methods=["mls"], baselines=[name])
    assert run.converged and 0 < run.iterations < run.evaluations
    assert run.evaluations == 1 + np.flatnonzero(np.array(residuals) <= 1e-6)[0]


def test_a_zero_outside_the_set_is_no_answer_and_limits_hold():
    problems = [Problem("outside", lambda x: x + 1, 1, n=3, constraint=Box(0))]
    problems += [Problem("none", lambda x: 1 + x * x, 1, n=3)]
    suite = Suite("s", problems, max_iter=30, max_evaluations=200)
    runs = run_benchmark(suite, methods=["mls"], baselines=["df-sane", "krylov"])
    assert not any(run.converged or run.message for run in runs)
    assert all(run.iterations <= 30 and run.nfev <= 200 for run in runs)


def test_any_solver_of_equations_can_be_entered_and_all_calls_then_count():
    def newton(F, x0):
        return optimize.root(F, x0, method="anderson", tol=1e-9)

    runs = run_benchmark(
        Suite("s", [Problem("p", cubic, 1, n=5)], evaluations=lambda result: result.trials),
        methods=["lhj4"],
        baselines=[newton],
    )
    (grid,) = tables.results("s", runs)
    assert runs[0].evaluations < runs[0].nfev and "every call of F" in grid.note
    assert grid.rows[0][3].text.startswith(f"{runs[0].iterations}/{runs[0].nfev}/")
    assert any(run.converged for run in runs if run.method == "newton")


@pytest.mark.parametrize(
    ("suite", "baselines", "words"),
    [
        ("hu2014", ["fista"], "solves ℓ1 problems"),
        ("sparse", ["krylov"], "solves equations"),
        ("sparse", ["fist"], "did you mean 'fista'"),
        ("sparse", "fista", "list"),
        ("sparse", {"lbfgs": "fista"}, "named lbfgs"),
        (Suite("s", [Model(SPIKES.A, SPIKES.b, groups=4)]), ["admm"], "its own `groups`"),
    ],
)
def test_a_baseline_that_does_not_suit_gets_one_line(suite, baselines, words):
    with pytest.raises(InputError, match=words):
        run_benchmark(suite, baselines=baselines)
