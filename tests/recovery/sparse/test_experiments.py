"""The settings that repeat a paper's experiments, and the phase transition."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

from csrecover import InputError, Model, Suite, run_benchmark
from csrecover.benchmark.report.transition import l1_limit
from csrecover.benchmark.runs import read_runs
from csrecover.benchmark.suites import transition
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.cli.app import app
from csrecover.imaging.damage import damage


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.add.outer(np.arange(20.0), np.arange(24) // 8 * 9))
    return tmp_path


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_simulate_takes_the_size_the_spikes_the_weight_and_the_tolerance():
    row = json.loads(
        command("simulate --size 128 --spikes 3 --weight 2% --tol 1e-10 --json --save o")
    )
    A, b, x = (np.load(f"o/{name}.npy") for name in ("matrix", "measurements", "original"))
    assert (A.shape, np.count_nonzero(x), row["full_system"]) == ((32, 128), 3, False)
    assert row["weight"] == pytest.approx(0.02 * np.abs(A.T @ b).max())
    assert row["gap"] <= 1e-10
    assert "working sets" in command("simulate --size 128")
    assert "at weight 0.01, to" in command("simulate --size 128 --weight 0.01 --full-system")


def test_the_objective_rule_stops_at_the_first_small_change():
    spikes = make_spikes(32, 128, 3)
    suite = Suite("s", [Model(spikes.A, spikes.b, weight=0.02)])
    (run,) = run_benchmark(suite, methods=["lbfgs"], tol=1e-3, stop="objective")
    values = np.array([point.objective for point in run.trace])
    changes = np.abs(np.diff(values)) / values[:-1]
    assert len(changes) == run.iterations and np.flatnonzero(changes <= 1e-3) == [len(changes) - 1]


def test_an_image_is_restored_by_wavelets_and_its_table_has_snr_and_iterations():
    line = "simulate a.npy --size 256 --blur gaussian:1 --noise 0.01 --weight 0.01 --stop objective"
    row = json.loads(command(f"{line} --json"))
    clean = np.load("a.npy")[2:18, 4:20]
    assert (row["prior"], row["success"]) == ("wavelet", True)
    assert row["psnr"] > row["input_psnr"] + 1
    level = 20 * np.log10(np.ptp(clean) / np.sqrt(np.mean(clean**2)))
    assert row["snr"] == pytest.approx(row["psnr"] - level)
    assert {"SNR", "iterations"} <= set(command(line).split())


@pytest.mark.parametrize(
    "kind", [{"blur": np.arange(6.0).reshape(2, 3), "drop": 0.3}, {"sample": 1}]
)
def test_the_system_of_a_damaged_image_gives_its_data(kind):
    clean = np.random.default_rng(0).random((7, 9))
    A, b = damage(clean, **kind).linear_system()
    np.testing.assert_allclose(A @ clean.ravel(), b, atol=1e-12)
    np.testing.assert_allclose(A.T @ b, (A @ np.eye(63)).T @ b, atol=1e-12)


@pytest.mark.slow
def test_the_suites_take_the_same_settings(folder):
    settings = {"methods": ["lbfgs"], "sizes": [256], "weight": "1%", "tol": 1e-3}
    (spikes,) = run_benchmark("sparse", problems=["gaussian"], spikes=2, **settings)
    assert (spikes.n, spikes.start, spikes.converged) == (256, "weight=1% k=2", True)
    assert "gap of 0.001. Counts are of working sets" in spikes.protocol
    line = "--size 256 --problem blur --only lbfgs --stop objective --out o"
    assert "mean SNR (dB)" in command(f"benchmark images {line}")
    image = read_runs(folder / "o" / "runs.csv")[0]
    assert "objective of 1e-5. Counts are of one run on the full system" in image.protocol
    assert 0 < float(image.others["SNR (dB)"]) < image.quality


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate --weight -1", "positive number"),
        ("simulate --weight much", "0.5%"),
        ("simulate --spikes 0", "at least 1"),
        ("simulate --size 20 --spikes 21", "do not fit"),
        ("simulate --size 0", "at least 16"),
        ("simulate --stop never", "gap or objective"),
        ("simulate --tol 0", "positive"),
        ("simulate --views 9 --weight 1", "drop them"),
        ("simulate a.npy --size 200", "square"),
        ("simulate a.npy --size 900", "smaller than 30×30"),
        ("simulate a.npy --spikes 3", "not to images"),
        ("simulate a.npy --weight 1 --prior tv", "drop --prior"),
        ("benchmark standard --full-system", "no ℓ1 experiment"),
        ("benchmark transition --spikes 3", "only --size"),
    ],
)
def test_a_bad_setting_gets_one_line(line, message):
    with pytest.raises(InputError, match=message):
        command(line)


@pytest.mark.parametrize("sparsity", [0.01, 0.1, 0.5])
def test_the_l1_limit_is_the_statistical_dimension_of_the_descent_cone(sparsity):
    def dimension(z):
        outside = 2 * ((1 + z * z) * stats.norm.sf(z) - z * stats.norm.pdf(z))
        return sparsity * (1 + z * z) + (1 - sparsity) * outside

    rows = optimize.minimize_scalar(dimension, bounds=(0, 5)).fun
    assert l1_limit(rows) == pytest.approx(sparsity / rows, rel=1e-3)


def test_the_transition_is_drawn_and_l1_fails_above_its_limit(folder, monkeypatch):
    monkeypatch.setattr(transition, "SHARES", np.array([0.2, 0.5]))
    monkeypatch.setattr(transition, "DRAWS", 1)
    assert "ℓ1 limit  0.24  0.39" in command("benchmark transition --size 60 --out o")
    shares = {(run.problem, run.start): run.quality for run in read_runs(folder / "o/runs.csv")}
    assert (shares["l1", "m/n=0.5 k/m=0.2"], shares["l1", "m/n=0.2 k/m=0.5"]) == (1, 0)
    assert shares["default", "m/n=0.5 k/m=0.5"] > shares["l1", "m/n=0.5 k/m=0.5"]
    assert (folder / "o" / "transition-phases.png").stat().st_size > 10_000
