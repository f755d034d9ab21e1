"""A user's own recoveries as the cases of a suite."""

import time

import numpy as np
import pytest
from PIL import Image
from skimage import metrics

from csrecover import InputError, Model, Operator, Suite, run_benchmark
from csrecover.benchmark.clock import Stopwatch
from csrecover.benchmark.report import recoveries, write
from csrecover.benchmark.runs import read_runs
from csrecover.benchmark.suites.sparse import make_spikes

SPIKES = make_spikes(24, 64, 3)


@pytest.fixture
def picture(colour):
    image = colour[20:44, 30:50]
    known = np.random.default_rng(0).random((*image.shape[:2], 1)) < 0.7
    mask = Operator(lambda x: known * x, lambda y: known * y, image.shape)
    return Model(mask, known * image, "A face", image, prior="tv")


def test_a_row_holds_the_scores_of_what_recover_gives(picture):
    signal = Model(SPIKES.A, SPIKES.b, truth=SPIKES.x, weight=0.01)
    spikes, image = run_benchmark(Suite("s", [signal, picture]), methods=["lbfgs"])
    found = signal.recover(method="lbfgs")
    assert (spikes.problem, spikes.iterations, spikes.nfev) == ("model 1", found.nit, found.nfev)
    assert spikes.mse == pytest.approx(np.mean((found.x - SPIKES.x) ** 2))
    assert spikes.snr == pytest.approx(10 * np.log10(np.mean(SPIKES.x**2) / spikes.mse))
    value = np.sum((SPIKES.A @ found.x - SPIKES.b) ** 2) / 2 + 0.01 * np.abs(found.x).sum()
    assert spikes.objective == pytest.approx(value) and spikes.gap <= 1e-6
    assert spikes.trace[0].mse > 10 * spikes.trace[-1].mse == pytest.approx(10 * spikes.mse, 0.01)
    pair = picture.truth, picture.recover(method="lbfgs").image
    scale = {"data_range": np.ptp(picture.truth)}
    assert image.psnr == pytest.approx(metrics.peak_signal_noise_ratio(*pair, **scale), abs=0.01)
    expected = metrics.structural_similarity(*pair, channel_axis=2, **scale)
    assert image.ssim == pytest.approx(expected, abs=1e-3)


def test_pictures_have_readable_names_and_are_drawn_with_the_truth(picture, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(write.figures, "profile", lambda *_: None)
    monkeypatch.setattr(write, "_save", lambda figure, stem: drawn.append(stem.name) or b"")
    twin = Model(picture.A, picture.b, "a/face", picture.truth, prior="tv")
    runs = run_benchmark(Suite("Mine", [picture, twin]), methods=["lbfgs"], out=tmp_path)
    assert read_runs(tmp_path / "runs.csv") == runs
    names = {path.name for path in (tmp_path / "pictures").iterdir()}
    stems = ("mine-a-face-1440", "mine-a-face-1440-2")
    assert names == {f"{s}.{end}.png" for s in stems for end in ("truth", "data", "lbfgs")}
    assert len({name for name in drawn if "-results-a-face" in name}) == 2
    stored = np.asarray(Image.open(tmp_path / runs[0].picture)) / 255
    assert np.corrcoef(stored.ravel(), picture.truth.ravel())[0, 1] > 0.9


def test_the_curves_are_of_mse_and_objective_against_iterations_and_time():
    model = Model(SPIKES.A, SPIKES.b, truth=SPIKES.x, weight=0.05)
    runs = run_benchmark(Suite("s", [model]), methods=["lbfgs"], baselines=["fista"])
    panels = recoveries.curves(runs, runs).axes
    labels = [(axes.get_ylabel(), axes.get_xlabel()) for axes in panels]
    assert labels == [(y, x) for y in ("MSE", "objective") for x in ("iterations", "seconds")]
    ends = [line.get_xydata()[-1] for line in panels[2].lines]
    np.testing.assert_allclose(ends, [[run.iterations, run.objective] for run in runs], 1e-6)


def test_a_changed_model_is_run_again_and_an_unchanged_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_figures", lambda *_: ())

    def row(A=SPIKES.A, b=SPIKES.b, truth=SPIKES.x, weight=0.01):
        suite = Suite("s", [Model(A, b, "m", truth, weight=weight)])
        return run_benchmark(suite, methods=["lbfgs"], out=tmp_path)[0]

    for change in ({"A": 2 * SPIKES.A}, {"b": -SPIKES.b}, {"truth": 0 * SPIKES.x}, {"weight": 1}):
        before = row()
        assert row() == before and row(**change).mse != before.mse


def test_a_pause_is_left_out_of_both_times(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "process_time", lambda: now[0] / 2)
    stopwatch = Stopwatch()
    now[0] = 2
    with stopwatch.paused() as seconds:
        now[0] = 100
    now[0] = 104
    assert (seconds, stopwatch.read()) == (2, (6, 3))


@pytest.mark.parametrize(
    ("models", "words"),
    [
        ([Model(SPIKES.A, SPIKES.b, truth=SPIKES.b)], "truth of model 1 has shape"),
        ([Model(SPIKES.A, SPIKES.b, "a")] * 2, "twice"),
    ],
)
def test_a_bad_model_gets_one_line(models, words):
    with pytest.raises(InputError, match=words):
        run_benchmark(Suite("s", models))
