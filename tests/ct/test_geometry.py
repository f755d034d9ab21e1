from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from skimage.transform import iradon, radon

from csrecover.ct.geometry import cone, fan, parallel
from csrecover.ct.geometry.cone import Cone
from csrecover.ct.geometry.fan import Fan
from csrecover.ct.geometry.parallel import Parallel
from csrecover.ct.rays import Rays
from csrecover.ct.sinograms import geometry_of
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


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 40), st.integers(1, 50), st.integers(1, 20), some_angles, st.floats(-9, 60))
def test_the_adjoint_of_a_divergent_beam_is_exact(size, columns, rows, angles, centre):
    rng = np.random.default_rng(size)
    distance, central_row = size * rng.uniform(0.7, 4), rng.uniform(-5, 25)
    kind = Cone if rows > 1 else Fan
    geometry = kind(angles, columns, centre, range(rows), central_row, source_distance=distance)
    beam = geometry.projector(size)
    x, y = rng.standard_normal(beam.shape), rng.standard_normal(beam.data_shape)
    assert np.vdot(beam.forward(x), y) == pytest.approx(np.vdot(x, beam.adjoint(y)), abs=1e-2)


@pytest.mark.parametrize(("size", "rows", "distance"), [(64, 1, 70), (65, 1, 900), (32, 32, 45)])
def test_a_divergent_beam_gives_the_exact_chords(make_balls, size, rows, distance):
    balls, centre = make_balls(size, rows), size // 2 - 1.3
    geometry = geometry_of(ANGLES, [rows, size], distance)
    slices = geometry.slices(size)
    volume = balls.volume().reshape(rows, size, size)
    volume = np.pad(volume, [(-slices.start, slices.stop - rows), (0, 0), (0, 0)])
    exact = balls.views(ANGLES, distance, centre).swapaxes(-1, -2)

    def error(**changes):
        beam = replace(geometry, **{"centre": centre, **changes}).projector(size)
        return np.std(beam.forward(volume.reshape(beam.shape)) - exact) / exact.max()

    assert error() < min(0.6 / size, error(centre=centre + 0.2), error(centre=centre - 0.2))


@pytest.mark.parametrize(("rows", "distance"), [(1, None), (1, 90), (5, 90)])
def test_threads_do_not_change_the_result(monkeypatch, rows, distance):
    for module in (parallel, fan, cone):
        monkeypatch.setattr(module, "TASK_SIZE", 1)
    beam, results = geometry_of(np.arange(150.0), [rows, 32], distance).projector(32), []
    for threads in (1, 3):
        with limit_threads(threads):
            results.append(beam.adjoint(beam.forward(np.ones(beam.shape))))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("rows", "angles", "centre", "most"),
    [
        (1, np.arange(0, 360, 3), 24, 0.06),
        (1, np.arange(100, 330, 2), 24, 0.06),
        (1, np.arange(0, 360, 3), 6.5, 0.07),
        (40, np.arange(0, 360, 6), 24, 0.13),
    ],
    ids=["full turn", "short scan", "half acquisition", "cone"],
)
def test_back_projection_inverts_a_divergent_beam(make_balls, rows, angles, centre, most):
    balls, geometry = make_balls(48, rows), geometry_of(angles, [rows, 48], 90)
    views = balls.views(angles, 90, centre).swapaxes(-1, -2)
    image = replace(geometry, centre=centre).filtered_back_projection(views, 48)
    first = -geometry.slices(48).start
    assert balls.error(image.reshape(-1, 48, 48)[first : first + rows].squeeze()) < most


@pytest.mark.parametrize("angles", [np.arange(0, 180, 2), np.arange(0, 360.1, 2)])
def test_back_projection_agrees_with_iradon(phantom, angles):
    ours = Parallel(angles, 64, 32).filtered_back_projection(phantom.sinogram(angles).T, 64)
    theirs = iradon(phantom.sinogram(angles[:90]), angles[:90])
    assert np.std(ours - theirs) < 0.005 * theirs.max()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(some_angles, st.floats(1e-4, 10), st.floats(0, 10), st.sampled_from([None, 15]))
@example(angles=np.array([0.0, 0.0, 387.0, 118.0]), mu=0.00390625, stripes=0.0, distance=None)
def test_a_fit_never_expands_so_that_the_system_is_monotone(angles, mu, stripes, distance):
    geometry = replace(geometry_of(angles, [12], distance), centre=5.5)
    rng = np.random.default_rng(0)
    variances = np.exp(3 * rng.standard_normal((len(angles), 12)))
    variances[:, 3] = np.inf
    rays = Rays(geometry.projector(12), variances, np.full(12, stripes))
    pixels = np.eye(144, dtype=np.float32).reshape(-1, 1, 12, 12)
    step = np.array([rays.adjoint(rays.precondition(rays.forward(x), mu)).ravel() for x in pixels])
    np.testing.assert_allclose(step, step.T, atol=1e-5)
    eigenvalues = np.linalg.eigvalsh(step)
    assert eigenvalues.min() > -1e-5 and eigenvalues.max() < 2
