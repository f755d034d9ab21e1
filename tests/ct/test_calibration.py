"""What is found from the data: the centre, the noise and the faults."""

import numpy as np
import pytest
from scipy import ndimage

from csrecover.ct.calibration.air import without_drift
from csrecover.ct.calibration.centre import find_axis, find_centre
from csrecover.ct.calibration.faults import Row, filled, find_faults
from csrecover.ct.calibration.noise import ray_noise
from csrecover.ct.calibration.stripes import stripe_level
from csrecover.ct.geometry.parallel import Parallel
from csrecover.errors import QualityWarning

HALF = np.arange(0, 180, 3.0)
SCANS = {
    "half a turn": (HALF, 70.3, 1),
    "eight views": (np.arange(0, 180, 22.5), 58.6, 1),
    "uneven": (np.random.default_rng(0).uniform(0, 180, 30), 66.1, 1),
    "limited": (np.arange(-70, 71, 2), 61.8, 1),
    "a full turn": (2 * HALF, 60.5, 1),
    "a full turn about the detector's end": (2 * HALF, 20.4, 1.5),
    "a wide object": (HALF, 68.7, 1.8),
}


@pytest.mark.parametrize("name", SCANS)
def test_the_centre_is_found_to_a_third_of_a_pixel(make_phantom, name):
    angles, centre, width = SCANS[name]
    sinogram = make_phantom(128, width).noisy(angles, centre).T
    sinogram[:, 90] = np.nan
    found = find_centre(filled(sinogram, np.isnan(sinogram)), Parallel(angles, 128, 64))
    assert found.centre == pytest.approx(centre, abs=1 / 3)


def test_a_tilted_axis_is_followed_past_empty_slices(phantom):
    def read(index):
        air = 0.003 * np.random.default_rng(index).standard_normal((60, 64))
        return air + (index > 5) * phantom.sinogram(HALF, 30 + index / 10).T

    geometry = Parallel(HALF, 64, 32, range(40), 19.5)
    axis = find_axis({row: read(row) for row in geometry.sampled_rows()}, geometry)
    assert [axis.of_row(row).centre for row in (10, 39)] == pytest.approx([31, 33.9], abs=0.1)


def test_a_centre_that_the_views_do_not_fix_is_doubted(phantom):
    angles = np.arange(0, 30, 2.0)
    with pytest.warns(QualityWarning, match="centre of rotation is uncertain"):
        find_axis({0: phantom.noisy(angles, photons=1e3).T}, Parallel(angles, 64, 32))


def noise_of(sinogram, angles=HALF):
    return ray_noise([Row(sinogram, np.isnan(sinogram))], Parallel(angles, 128, 64), None)


def test_the_variance_follows_the_photons(make_phantom):
    phantom = make_phantom(128)
    expected = np.exp(phantom.sinogram(HALF).T) / 1000
    sinogram = phantom.noisy(HALF, photons=1000).T
    found = noise_of(sinogram)
    variances = found.variances(Row(sinogram, np.isnan(sinogram)))
    assert found.level == pytest.approx(expected.mean() ** 0.5, rel=0.15)
    deep, air = expected > 0.005, expected < 0.00101
    ratios = [np.median((variances / expected)[part]) for part in (deep, air)]
    assert ratios == pytest.approx([1.1, 1.1], abs=0.35)


def test_noise_that_a_scintillator_smoothed_is_found(make_phantom):
    white = 0.1 * np.random.default_rng(0).standard_normal((60, 128))
    sinogram = make_phantom(128).sinogram(HALF).T + ndimage.gaussian_filter1d(white, 0.8)
    assert 0.06 < noise_of(sinogram).level < 0.12


@pytest.mark.parametrize(("angles", "centre"), [(2 * HALF, 64), (HALF, 70)])
def test_a_wrong_geometry_is_doubted(make_phantom, angles, centre):
    with pytest.warns(QualityWarning, match="do not fit one object"):
        noise_of(make_phantom(128).noisy(angles, centre).T)


def test_faulty_columns_are_found_and_no_others(make_phantom):
    sinogram = make_phantom(128).noisy(HALF).T
    assert not find_faults(sinogram, 64).all(0).any()
    sinogram[:, 30] += 0.1
    sinogram[:, 50:53] -= 0.08
    sinogram[:, 70] = 0
    sinogram[:, 85] = np.nan
    sinogram[:, 100] += np.random.default_rng(0).standard_normal(60)
    found = np.flatnonzero(find_faults(sinogram, 64).all(0))
    assert found.tolist() == [30, 50, 51, 52, 70, 85, 100]


def test_a_cylinder_that_just_fills_the_field_is_no_fault():
    places = (np.arange(4 * 128) - 1.5) / 4 - 66.3
    for radius in np.arange(60, 70, 0.25):
        beam = np.exp(-3 * np.sqrt(np.maximum(1 - (places / radius) ** 2, 0)))
        counts = np.random.default_rng(0).poisson(1e4 * beam.reshape(-1, 4).mean(1), (60, 128))
        assert not find_faults(-np.log(counts / 1e4), 66.3).all(0).any(), radius


def test_a_tube_about_the_axis_is_no_fault(make_phantom):
    places = np.arange(128) - 64
    outer, inner = (np.sqrt(np.maximum(radius**2 - places**2, 0)) for radius in (58, 57))
    sinogram = make_phantom(128).noisy(HALF).T + 0.05 * (outer - inner)
    assert not find_faults(sinogram, 64).all(0).any()


@pytest.mark.parametrize("level", [0, 0.02])
def test_the_level_of_stripes_is_found(make_phantom, level):
    stripes = level * np.random.default_rng(0).standard_normal(128)
    found = stripe_level(make_phantom(128).noisy(HALF).T + stripes)
    assert found == pytest.approx(level, rel=0.3)


def test_drift_is_taken_from_air_but_not_from_a_wide_object(make_phantom):
    drift, whole = np.linspace(0, 0.1, 60)[:, None], make_phantom(128).sinogram(HALF).T
    np.testing.assert_allclose(without_drift(whole + drift), whole, atol=1e-12)
    wide = 0.1 * make_phantom(128, 1.8).sinogram(HALF).T
    np.testing.assert_array_equal(without_drift(wide), wide)
