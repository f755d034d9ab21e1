"""`csrecover benchmark`, on a suite and methods from a plugin."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from csrecover.benchmark.report import write

PLUGIN = """
import os
import signal

def steepest(step):
    if step.x.size == 7 and "INTERRUPT" in os.environ:
        raise KeyboardInterrupt
    if step.x.size == 7 and "TERMINATE" in os.environ:
        signal.raise_signal(signal.SIGTERM)
    return -step.f

@csrecover.hookimpl
def csrecover_methods():
    return [csrecover.Method("steepest", steepest), csrecover.Method("raises", lambda s: 1 / 0)]

@csrecover.hookimpl
def csrecover_suites():
    problems = [csrecover.Problem("cubic", lambda x: x**3 + x - 1, 3, n=n) for n in (5, 7)]
    return [csrecover.Suite("tiny", problems, methods=["mls", "ysgp"])]
"""


@pytest.fixture
def benchmark(install, command):
    install("tiny", PLUGIN)
    return lambda *arguments: command("benchmark", *arguments)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes far longer than these runs."""
    monkeypatch.setattr(write, "_figures", lambda *_: ())


def rows(folder):
    return list(csv.DictReader((folder / "runs.csv").read_text("utf-8").splitlines()))


def counts(output):
    runs = map(json.loads, output.splitlines())
    return [(run["method"], run["n"], run["nfev"], run["status"]) for run in runs]


@pytest.mark.slow
def test_a_method_that_raises_fails_its_rows_and_the_rest_go_on(benchmark, tmp_path):
    status, text, error = benchmark("tiny", "--method", "raises", "--out", tmp_path / "out")
    assert status == 1 and "raises raised in 2 runs" in error and len(error.splitlines()) == 1
    assert [row["status"] for row in rows(tmp_path / "out")] == [
        "converged",
        "converged",
        "error",
    ] * 2
    assert ["raises", "0/2", "inf"] in [line.split()[:3] for line in text.splitlines()]
    assert (tmp_path / "out" / "tiny-profile-time.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("tiny --size 5", "mls ysgp"),
        ("tiny --max-size 5 --method steepest --method mls", "mls ysgp steepest"),
        ("tiny --size 7 --only mls --method steepest", "mls steepest"),
        ("tiny --only sg", "sg sg"),
        ("tiny hu2014 --problem cubic --only ysgp", "ysgp ysgp"),
        ("tiny --size 5 --only mls:rho=.3 --only mls:rho=.4", "mls:rho=.3 mls:rho=.4"),
        ("--problem exp --only lhj1", "lhj1 lhj1"),
    ],
)
def test_choosing_runs(benchmark, arguments, expected):
    status, output, _ = benchmark(*arguments.split(), "--json")
    assert status == 0 and [method for method, *_ in counts(output)] == expected.split()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("liu2104", "did you mean 'liu2014'"),
        ("tiny --method steepets", "did you mean 'steepest'"),
        ("tiny --only steepets", "did you mean 'steepest'"),
        ("tiny --problem cubik", "did you mean 'cubic'"),
        ("tiny --size 6", "choose 5, 7"),
        ("tiny --max-size 1", "no run is left"),
        ("tiny --time-limit 0", "positive"),
        ("tiny --method mls:roh=1", "no setting 'roh'"),
        ("tiny --tol 0", "tol must be"),
        ("tiny --max-iter -1", "whole number"),
        ("mri --tol 1e-3", "its own rules"),
        ("--report nowhere --tol 1", "runs nothing"),
        ("tiny --workers 0", "at least 1"),
        ("--report nowhere", "cannot read"),
    ],
)
def test_a_mistake_gets_one_line(benchmark, arguments, words):
    status, output, error = benchmark(*arguments.split())
    assert (status, output) == (2, "") and words in error and len(error.splitlines()) == 1


def test_suites_are_listed_with_their_package(benchmark):
    listed = [line.split()[:3] for line in benchmark("--list")[1].splitlines()]
    assert ["tiny", "tiny", "2"] in listed and ["liu2014", "csrecover", "78"] in listed


@pytest.mark.usefixtures("no_figures")
class TestTheOutputFolder:
    def test_an_interrupted_run_resumes(self, benchmark, tmp_path, monkeypatch):
        arguments = "tiny", "--method", "steepest", "--out", tmp_path
        monkeypatch.setenv("INTERRUPT", "1")
        status, _, error = benchmark(*arguments)
        saved = rows(tmp_path)
        assert (status, len(saved)) == (130, 5) and "resume" in error
        with (tmp_path / "runs.csv").open("a") as file:
            file.write("tiny,,cubic,steep")
        monkeypatch.delenv("INTERRUPT")
        assert benchmark(*arguments)[0] == 0
        assert rows(tmp_path)[:5] == saved and len(rows(tmp_path)) == 6

    def test_an_edited_rule_is_run_again(self, benchmark, install, tmp_path):
        arguments = "hu2014", "--problem", 3, "--size", 1000, "--method", "steepest"
        benchmark(*arguments, "--out", tmp_path)
        before = rows(tmp_path)
        install("tiny", PLUGIN.replace("-step.f", "-0.1 * step.f"))
        benchmark(*arguments, "--out", tmp_path)
        for old, new in zip(before, rows(tmp_path), strict=True):
            assert old["nfev"] != new["nfev"] if old["method"] == "steepest" else old == new

    def test_another_stopping_rule_is_run_again_and_not_mixed_in_silence(self, benchmark, tmp_path):
        benchmark("tiny", "--out", tmp_path)
        before = rows(tmp_path)
        benchmark("tiny", "--out", tmp_path, "--only", "mls", "--tol", 0.01)
        for old, new in zip(before, rows(tmp_path), strict=True):
            assert 1e-6 < float(new["residual"]) < 0.01 if old["method"] == "mls" else old == new
        assert "same rule" in (tmp_path / "tables.md").read_text()

    def test_rows_of_the_first_release_resume(self, benchmark, tmp_path):
        stored = Path(__file__).parents[1] / "benchmark" / "runs-format-1-hu2014.csv"
        shutil.copy(stored, tmp_path / "runs.csv")
        before = rows(tmp_path)
        benchmark("hu2014", "--problem", 3, "--size", 1000, "--method", "lhj1", "--out", tmp_path)
        after = rows(tmp_path)
        kept = [row for row in after if row["method"] != "lhj1"]
        assert kept == [dict.fromkeys(after[0], "") | row for row in before]
        assert [row["resets"] for row in after if row["method"] == "lhj1"] == ["0", "0"]

    def test_a_longer_limit_retries_what_ran_out_of_time(self, benchmark, tmp_path):
        assert benchmark("tiny", "--out", tmp_path, "--time-limit", 1e-9)[0] == 0
        assert [row["status"] for row in rows(tmp_path)] == ["time_limit"] * 4
        benchmark("tiny", "--out", tmp_path)
        assert [row["status"] for row in rows(tmp_path)] == ["converged"] * 4

    def test_the_report_is_rebuilt_from_the_rows_alone(self, benchmark, install, tmp_path):
        benchmark("tiny", "--method", "steepest", "--out", tmp_path / "a")
        install("tiny", "@csrecover.hookimpl\ndef csrecover_suites(): return []")
        assert benchmark("--report", tmp_path / "a", "--out", tmp_path / "b")[0] == 0
        for name in ("report.html", "tables.md", "tables.tex"):
            # Only the way to the rows differs.
            rebuilt = (tmp_path / "b" / name).read_bytes().replace(b"../a/runs.csv", b"runs.csv")
            assert (tmp_path / "a" / name).read_bytes() == rebuilt
        benchmark("--report", tmp_path / "a" / "runs.csv", "--only", "mls")
        assert "ysgp" not in (tmp_path / "a" / "tables.md").read_text()

    @pytest.mark.parametrize("name", ["tables.tex", "runs.csv"])
    def test_a_users_own_file_is_left_alone(self, benchmark, tmp_path, name):
        (tmp_path / name).write_text("mine")
        assert benchmark("tiny", "--out", tmp_path)[0] == 2
        assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("during", ["a run", "the report"])
def test_a_signal_ends_the_command_and_leaves_only_whole_files(
    benchmark, tmp_path, monkeypatch, during
):
    def half_saved(figure, target, **_):
        if isinstance(target, Path):
            target.write_bytes(b"%PDF")
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", half_saved)
    if during == "a run":
        monkeypatch.setenv("TERMINATE", "1")
    out = tmp_path / "out"
    assert benchmark("tiny", "--method", "steepest", "--out", out)[0] == 128 + signal.SIGTERM
    assert [path.name for path in out.iterdir()] == ["runs.csv"]
    assert [row["status"] for row in rows(out)] == ["converged"] * (5 if during == "a run" else 6)


JSON_RUN = [
    "tiny",
    "--method",
    "steepest:rho=0.3",
    "--method",
    "raises",
    "--tol",
    "1e-3",
    "--max-iter",
    "9",
    "--json",
]


def test_local_workers_give_the_serial_counts(benchmark):
    serial = counts(benchmark(*JSON_RUN)[1])
    assert len(serial) == 8 and counts(benchmark(*JSON_RUN, "--workers", 2)[1]) == serial


@pytest.mark.slow
def test_workers_get_the_settings_the_baselines_and_the_starts(benchmark, install):
    install(
        "drawn",
        """
        import numpy as np

        @csrecover.hookimpl
        def csrecover_suites():
            problem = csrecover.Problem("p", np.expm1, lambda n: np.random.rand(n), n=3)
            return [csrecover.Suite("drawn", [problem])]
        """,
    )
    line = "drawn sparse --size 3 --size 64 --problem p --problem gaussian --only lbfgs "
    line += "--only mls --only mls:max_trials=99 --baseline fista --max-iter 40 --json"
    serial, shared = (benchmark(*line.split(), *more)[1] for more in ([], ["--workers", 2]))
    assert counts(serial)[3:] == counts(shared)[3:] and len(counts(shared)) == 11
    _, one, other = (json.loads(row)["residual"] for row in shared.splitlines()[:3])
    assert one == other


def test_a_label_may_hold_an_equals_sign_and_a_cited_method_is_thin(benchmark, install, tmp_path):
    cited = 'csrecover.Method("theirs", lambda s: -s.f, citation="A paper")'
    install("cited", f"@csrecover.hookimpl\ndef csrecover_methods(): return [{cited}]")
    line = "tiny --size 5 --only steepest --only theirs --only mls:rho=.3 --json"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(write, "_figures", lambda *_: ())
        benchmark(*line.split(), "--label", "mls:rho=.3=MLS, ρ=0.3", "--out", tmp_path / "o")
    found = [(row["method_label"], row["method_role"]) for row in rows(tmp_path / "o")]
    assert found == [("", "own"), ("", "rival"), ("MLS, ρ=0.3", "rival")]


@pytest.fixture
def cluster(benchmark, tmp_path):
    """The address of a scheduler with one worker, both on the loopback interface."""
    pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack, (tmp_path / "log").open("w") as log:
        for role in ("scheduler --port 0", "worker --nthreads 1 --no-nanny"):
            command = [sys.executable, "-m", "dask", *role.split(), *shared]
            environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
            process = subprocess.Popen(
                [*command, "--scheduler-file", file], env=environment, stdout=log, stderr=log
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]


def test_a_cluster_gives_the_serial_counts_or_says_what_it_lacks(benchmark, cluster, install):
    serial = counts(benchmark(*JSON_RUN)[1])
    assert len(serial) == 8 and counts(benchmark(*JSON_RUN, "--scheduler", cluster)[1]) == serial
    # The worker has loaded its plugins by now, so it will not see this one.
    install("late", PLUGIN.replace('"tiny"', '"late"').replace('Method("', 'Method("late_'))
    for arguments in (["late"], ["tiny", "--method", "late_steepest"]):
        status, _, error = benchmark(*arguments, "--scheduler", cluster)
        assert status == 2 and "lacks" in error and len(error.splitlines()) == 1
