"""Every method gets the same problem, at each repeat and when a folder is resumed."""

import csv

import numpy as np
import pytest

from csrecover import Box, InputError, Method, Problem, Suite, get_method, run_benchmark, solve
from csrecover.benchmark.report import figures, tables, write
from csrecover.benchmark.report.compare import Comparison
from csrecover.benchmark.runs import read_runs

PAIR = ["mls", "sg"]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(write, "_figures", lambda *_: ())


def shifted(target):
    return lambda x: np.arange(1, x.size + 1) * (x - target)


def test_an_unseeded_start_is_drawn_once_for_all_methods_and_again_for_each_repeat():
    problem = Problem("p", shifted(0), np.random.default_rng(0).random, n=5)
    runs = run_benchmark(Suite("s", [problem]), methods=PAIR, repeats=3)
    first = np.reshape([run.history[0][1] for run in runs], (3, 2))
    assert (first[:, 0] == first[:, 1]).all() and len(set(first[:, 0])) == 3


def test_the_table_gives_means_and_standard_deviations_over_seeded_draws():
    def start(n, seed):
        return 10.0**seed * np.ones(n)

    suite = Suite("s", [Problem("p", shifted(0), start, n=5, start="big")])
    runs = run_benchmark(suite, methods=["mls"], repeats=3)
    counts = [solve(shifted(0), start(5, seed), method="mls").nit for seed in range(3)]
    assert [run.start for run in runs] == ["big", "big #2", "big #3"]
    assert [run.iterations for run in runs] == counts
    grid, spreads = tables.results("s", runs)
    (row,) = spreads.rows
    mean, deviation = map(float, row[spreads.header.index("iterations")].text.split(" ± "))
    assert (mean, deviation) == pytest.approx((np.mean(counts), np.std(counts, ddof=1)), rel=0.05)
    assert len(grid.rows) == 1 and "CPU seconds" in spreads.header


def test_repeats_of_a_recovery_draw_new_data():
    chosen = {"problems": ["gaussian"], "sizes": [64], "weight": "5%", "methods": ["lbfgs"]}
    once, (first, second) = (run_benchmark("sparse", repeats=count, **chosen) for count in (1, 2))
    assert once[0].mse == first.mse != second.mse


def test_standard_takes_any_size():
    runs = run_benchmark("standard", methods=["anderson"], sizes=[7], repeats=2)
    assert {run.n for run in runs} == {7} and len({run.problem for run in runs}) == 12
    first, second = (r.history[0] for r in runs if r.problem == "exp" and "random" in r.start)
    assert first != second


def test_a_second_start_reaches_an_inertial_method():
    method = get_method("mls").adjusted(name="inertial", inertia=0.3)
    suite = Suite("s", [Problem("p", shifted(0), 1, n=5, previous_x=4)])
    (run,) = run_benchmark(suite, methods=[method])
    result = solve(shifted(0), np.ones(5), method=method, previous_x=np.full(5, 4))
    assert run.residual == result.residual != solve(shifted(0), np.ones(5), method=method).residual


@pytest.mark.parametrize(
    "change", [{"F": shifted(2)}, {"x0": [3, 0.1]}, {"constraint": Box(0, 40)}, {"previous_x": 1}]
)
def test_a_change_of_data_start_or_set_is_run_again(change, tmp_path):
    def rows(**changed):
        parts = {"F": shifted(1), "x0": [3, 0], "constraint": Box(0, 50)} | changed
        return run_benchmark(Suite("s", [Problem("p", **parts)]), methods=["mls"], out=tmp_path)

    before = rows()
    assert rows() == before and rows(**change)[0].data_hash != before[0].data_hash


def test_a_row_without_a_hash_is_checked_by_its_first_residual(tmp_path):
    def row(target):
        suite = Suite("s", [Problem("p", shifted(target), 0, n=3)])
        return run_benchmark(suite, methods=["mls"], out=tmp_path)[0]

    hashed, path = row(1), tmp_path / "runs.csv"
    path.write_text(path.read_text().replace(hashed.data_hash, ""))
    assert row(1).data_hash == "" and row(2).history[0] != hashed.history[0]


def test_methods_that_got_different_data_are_called_unfair(tmp_path):
    for target, method in enumerate(PAIR):
        suite = Suite("s", [Problem("p", shifted(target), 5, n=3)])
        run_benchmark(suite, methods=[method], out=tmp_path)
    assert "did not all get the same data" in (tmp_path / "tables.md").read_text("utf-8")


def thick(folder):
    runs = read_runs(folder / "runs.csv")
    (legend,) = figures.profile("s", Comparison.of(runs), "time").legends
    pairs = zip(legend.get_texts(), legend.get_lines(), strict=True)
    return {text.get_text() for text, line in pairs if line.get_linewidth() > 2}


def test_labels_need_no_new_run_and_only_ones_own_method_is_thick(tmp_path):
    suite = Suite("s", [Problem("p", shifted(1), 0, n=3)])
    given = {"methods": [Method("mine", lambda step: -step.f), "mls:rho=0.3"], "out": tmp_path}
    before = run_benchmark(suite, baselines=["krylov"], **given)
    assert thick(tmp_path) == {"mine"}
    after = run_benchmark(suite, labels={"mine": "Algorithm 1"}, **given)
    assert after[0].seconds == before[0].seconds and thick(tmp_path) == {"Algorithm 1"}
    run_benchmark(suite, own=["mls:rho=0.3", "krylov"], force=True, **given)
    assert thick(tmp_path) == {"mls:rho=0.3", "krylov"}
    text = (tmp_path / "tables.md").read_text("utf-8")
    assert "| Algorithm 1 | mine: " in text and "logical cores" in text
    assert "run_benchmark(s, methods=" in text


def test_a_users_column_of_words_survives_under_the_name_of_a_new_one(tmp_path):
    suite = Suite("s", [Problem("p", shifted(1), 0, n=3)])
    run_benchmark(suite, methods=["mls"], out=tmp_path)
    header, row = (tmp_path / "runs.csv").read_text("utf-8").splitlines()
    (tmp_path / "runs.csv").write_text(f"gap,{header}\nwide,{row}\n", "utf-8")
    run_benchmark(suite, methods=PAIR, out=tmp_path)
    rows = csv.DictReader((tmp_path / "runs.csv").read_text("utf-8").splitlines())
    assert [row["gap"] for row in rows] == ["wide", ""]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"repeats": 0}, "at least 1"),
        ({"labels": {"msl": "A"}}, "did you mean 'mls'"),
        ({"labels": {"mls": "sg"}}, "two methods would be called"),
        ({"own": "mls"}, "list"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_folder(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run_benchmark("hu2014", methods=PAIR, out=tmp_path / "out", **settings)
    assert not list(tmp_path.iterdir())
