import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from skimage.transform import iradon, radon

from csrecover.ct.geometry import parallel
from csrecover.ct.geometry.parallel import Parallel
from csrecover.ct.rays import Rays
from csrecover.recovery.threads import limit_threads

ANGLES = np.array([0, 0.3, 17, 45, 89, 90, 135, 180, 222.2, -70, 700])
some_angles = st.lists(st.floats(-720, 720), min_size=1, max_size=8).map(np.array)


def projector(size, angles, columns, centre):
    return Parallel(angles, columns, centre).projector(size)


@pytest.mark.parametrize("size", [64, 65])
def test_it_agrees_with_radon(make_phantom, size):
    image = make_phantom(size).image()
    ours, theirs = projector(size, ANGLES, size, size // 2).forward(image).T, radon(image, ANGLES)
    assert np.std(ours - theirs) < 0.002 * theirs.max()


def test_a_fractional_centre_gives_the_closed_form(phantom):
    exact = phantom.sinogram(ANGLES, 30.4)
    errors = [
        np.std(projector(64, ANGLES, 64, centre).forward(phantom.image()).T - exact)
        for centre in (30.2, 30.4, 30.6)
    ]
    assert errors[1] < min(errors[0], errors[2], 0.01 * exact.max())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 70), st.integers(1, 90), some_angles, st.floats(-20, 100))
def test_the_adjoint_is_exact(size, columns, angles, centre):
    rng, beam = np.random.default_rng(0), projector(size, angles, columns, centre)
    x, y = rng.standard_normal((size, size)), rng.standard_normal(beam.data_shape)
    assert np.vdot(beam.forward(x), y) == pytest.approx(np.vdot(x, beam.adjoint(y)), abs=2e-3)


def test_threads_do_not_change_the_result(monkeypatch, phantom):
    monkeypatch.setattr(parallel, "TASK_SIZE", 1)
    beam, results = projector(64, np.arange(150.0), 64, 32), []
    for threads in (1, 3):
        with limit_threads(threads):
            results.append(beam.adjoint(beam.forward(phantom.image())))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("angles", [np.arange(0, 180, 2), np.arange(0, 360.1, 2)])
def test_back_projection_agrees_with_iradon(phantom, angles):
    ours = Parallel(angles, 64, 32).filtered_back_projection(phantom.sinogram(angles).T, 64)
    theirs = iradon(phantom.sinogram(angles[:90]), angles[:90])
    assert np.std(ours - theirs) < 0.005 * theirs.max()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(some_angles, st.floats(1e-4, 10), st.floats(0, 10))
@example(angles=np.array([0.0, 0.0, 387.0, 118.0]), mu=0.00390625, stripes=0.0)
def test_a_fit_never_expands_so_that_the_system_is_monotone(angles, mu, stripes):
    rng = np.random.default_rng(0)
    variances = np.exp(3 * rng.standard_normal((len(angles), 12)))
    variances[:, 3] = np.inf
    rays = Rays(projector(12, angles, 12, 5.5), variances, stripes)
    pixels = np.eye(144, dtype=np.float32).reshape(-1, 1, 12, 12)
    step = np.array([rays.adjoint(rays.precondition(rays.forward(x), mu)).ravel() for x in pixels])
    np.testing.assert_allclose(step, step.T, atol=1e-5)
    eigenvalues = np.linalg.eigvalsh(step)
    assert eigenvalues.min() > -1e-5 and eigenvalues.max() < 2
