"""What a result says of iterations and convergence covers all the work, and only real work."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import csrecover
from csrecover.engine import loop
from csrecover.imaging.blur.blind import pyramid
from csrecover.recovery.effort import Effort
from csrecover.recovery.operators import fit

STUCK = csrecover.Method("stuck", lambda step: -step.f, first_step=1e-9)


@pytest.fixture
def runs(monkeypatch):
    """Every result of the engine, seen from outside the bookkeeping."""
    seen, finish = [], loop._Run.finish

    def watched(*args, **options):
        seen.append(finish(*args, **options))
        return seen[-1]

    # Every caller of the engine passes through here, whatever name it imported.
    monkeypatch.setattr(loop._Run, "finish", watched)
    return seen


@pytest.fixture
def shaken(rng):
    blurred = ndimage.uniform_filter(data.camera()[70:200, 170:300] / 255, (1, 5))
    return blurred + rng.normal(0, 0.004, blurred.shape)


def test_efforts_add_and_keep_the_first_failure():
    first = Effort(2, 3, None, ((1, 0.5), (3, 0.1)), {"a": 10})
    total = first + Effort(1, 2, "no", ((2, 0.2),), {"a": 4, "b": 1}) + Effort(failure="later")
    assert (total.nit, total.nfev, total.success, total.message) == (3, 5, False, "no")
    assert total.history.tolist() == [[1, 0.5], [3, 0.1], [5, 0.2]]
    assert total.equations == "a, 10 unknowns; b, 1 unknown"


def test_a_closed_form_calls_no_method_and_says_so(grey, rng):
    noisy = grey[:32, :32] + rng.normal(0, 0.05, (32, 32))
    result, stuck = (csrecover.restore(noisy, method=m, keep_details=False) for m in (None, STUCK))
    assert (stuck.success, stuck.nit, stuck.nfev) == (True, 0, 0)
    assert stuck.history.shape == (1, 2) and "closed form" in stuck.message
    np.testing.assert_array_equal(result.image, stuck.image)


def test_a_method_that_fails_says_so(grey):
    with pytest.warns(csrecover.ConvergenceWarning, match="stuck"):
        result = csrecover.restore(grey[:12, :12], blur="box:3", noise=0.05, method=STUCK)
    assert not result.success and "stuck did not converge on the prior's stages" in result.message


@pytest.mark.filterwarnings("ignore::csrecover.QualityWarning")
@pytest.mark.parametrize(
    "job", ["blind", "channels", "k-space", "impulses", "tiles", "gaps", "uneven"]
)
def test_every_run_of_the_engine_is_counted_once(job, shaken, runs, rng):
    small = shaken[:48, :48]
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(small), norm="ortho"))
    times, tone = np.sort(rng.uniform(0, 100, 300)), np.sin(0.3 * np.arange(300))
    image, options = {
        "blind": (shaken, {"blur": "auto:9"}),
        "channels": (np.stack([shaken, shaken]), {"blur": "auto:9", "channel_axis": 0}),
        "k-space": (kspace * (np.arange(48) % 3 < 2), {"kspace": True}),
        "impulses": (np.where(rng.random((48, 48)) < 0.1, 1, small), {"outliers": True}),
        "tiles": (shaken, {"blur": "auto:9", "tile": 70}),
        "gaps": (np.where(rng.random(300) < 0.2, np.nan, tone), {}),
        "uneven": (np.sin(3 * times) + rng.normal(0, 0.05, 300), {"times": times}),
    }[job]
    result = csrecover.restore(image, **options)
    assert result.nit == sum(run.nit for run in runs) > 0
    assert result.nfev == sum(run.nfev for run in runs)


@pytest.mark.filterwarnings("ignore::csrecover.QualityWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"weight": 1},
        {"weight": 1, "full_system": True, "max_iter": 200},
        {},
        {"outliers": True},
        {"noise": "photons"},
        {"shape": (144,)},
        {"shape": (12, 12)},
    ],
    ids=str,
)
def test_every_run_of_the_engine_under_recover_is_counted_once(options, runs, rng):
    A, x = rng.random((60, 144)), 50 * (rng.random(144) < 0.04)
    result = csrecover.recover(A, rng.poisson(A @ x + 1), **options)
    assert result.nit == sum(run.nit for run in runs) > 0


def test_a_failed_search_for_the_kernel_is_no_success(shaken, monkeypatch):
    def failing(*args, **options):
        return replace(loop.run(*args, **options), success=False, status="max_iter")

    monkeypatch.setattr(pyramid, "run", failing)
    with pytest.warns(csrecover.ConvergenceWarning, match="the blur kernel"):
        assert not csrecover.restore(shaken, blur="auto:9").success


def test_conjugate_gradients_that_run_out_are_no_success(shaken, monkeypatch):
    monkeypatch.setattr(fit, "MOST_STEPS", 0)
    with pytest.warns(csrecover.ConvergenceWarning, match="conjugate gradients"):
        assert not csrecover.restore(shaken[:32, :32], blur="box:5").success
