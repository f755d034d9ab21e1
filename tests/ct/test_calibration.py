"""What is found from the data: the centre, the noise and the faults."""

import numpy as np
import pytest
from scipy import ndimage

from csrecover.ct.calibration import stripes
from csrecover.ct.calibration.air import find_background, find_blank_views, without_drift
from csrecover.ct.calibration.centre import find_axis, find_centre
from csrecover.ct.calibration.faults import MendedRow, filled, find_faults
from csrecover.ct.calibration.flats import Exposures, line_integrals
from csrecover.ct.calibration.gains import stripe_level, stripe_spectrum
from csrecover.ct.calibration.noise import ray_noise
from csrecover.ct.calibration.stripes import sharp_stripes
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
    "a full turn with little overlap": (np.arange(0, 360, 3.0), 121.6, 1.9),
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
    return ray_noise([MendedRow(sinogram, np.isnan(sinogram))], Parallel(angles, 128, 64), None)


def test_the_variance_follows_the_photons(make_phantom):
    phantom = make_phantom(128)
    expected = np.exp(phantom.sinogram(HALF).T) / 1000
    sinogram = phantom.noisy(HALF, photons=1000).T
    found = noise_of(sinogram)
    variances = found.variances(MendedRow(sinogram, np.isnan(sinogram)))
    assert found.level == pytest.approx(expected.mean() ** 0.5, rel=0.15)
    deep, air = expected > 0.005, expected < 0.00101
    ratios = [np.median((variances / expected)[part]) for part in (deep, air)]
    assert ratios == pytest.approx([1.1, 1.1], abs=0.35)


def test_noise_that_a_scintillator_smoothed_is_found(make_phantom):
    white = 0.1 * np.random.default_rng(0).standard_normal((60, 128))
    sinogram = make_phantom(128).sinogram(HALF).T + ndimage.gaussian_filter1d(white, 0.8)
    assert 0.06 < noise_of(sinogram).level < 0.12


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
    offsets = level * np.random.default_rng(0).standard_normal(128)
    found = stripe_level(make_phantom(128).noisy(HALF).T + offsets)
    assert found == pytest.approx(level, rel=0.3)


def test_drift_is_taken_from_air_but_not_from_a_wide_object(make_phantom):
    drift, whole = np.linspace(0, 0.1, 60)[:, None], make_phantom(128).sinogram(HALF).T
    np.testing.assert_allclose(without_drift(whole + drift), whole, atol=1e-12)
    wide = 0.1 * make_phantom(128, 1.8).sinogram(HALF).T
    np.testing.assert_array_equal(without_drift(wide), wide)


@pytest.mark.parametrize(
    ("views", "columns", "height"),
    [
        (slice(None), slice(84, 93), 0.05),
        (slice(None), slice(25, 50), -0.08),
        (slice(25), slice(76, 78), 0.1),
        (slice(20, 45), slice(40, 41), -0.1),
        (slice(35, 60), slice(44, 52), 0.08),
    ],
)
def test_wide_and_partial_stripes_are_measured(make_phantom, views, columns, height):
    stripe = np.zeros((60, 128))
    stripe[views, columns] = height
    found = sharp_stripes(make_phantom(128).noisy(HALF).T + stripe, HALF, 64)
    assert np.linalg.norm(found - stripe) < 0.25 * np.linalg.norm(stripe)


def grains(seed):
    """A rod on the axis, a wire and two grains, under noise."""
    turns, places = np.radians(HALF)[:, None], (np.arange(256) - 1.5) / 4 - 32
    rng = np.random.default_rng(seed)
    radii = [6 if seed else 2.8, 1, 2, 0.5]
    chords = sum(
        np.sqrt(np.maximum(r**2 - (places - x * np.cos(turns) - y * np.sin(turns)) ** 2, 0))
        for x, y, r in zip(
            *rng.normal(0, [0, 1, 4, 10], (2, 4)), radii if seed else radii[:1], strict=False
        )
    )
    return 0.1 * chords.reshape(60, 64, 4).mean(2) + rng.normal(0, 0.005, (60, 64))


def test_grains_wires_and_a_rod_on_the_axis_are_no_stripes():
    for seed in range(40):
        assert not sharp_stripes(grains(seed), HALF, 32).any(), seed


@pytest.mark.parametrize(
    ("name", "without", "seed"),
    [
        ("EDGE_TESTS", stripes.EDGE_TESTS[1:], 21),
        ("EDGE_TESTS", stripes.EDGE_TESTS[:1], 29),
        ("LASTING_TESTS", stripes.LASTING_TESTS[:1], 0),
        ("_NEAR_AXIS", -1, 17),
    ],
    ids=["slope", "abrupt end", "mirror image", "near the axis"],
)
def test_each_test_of_a_stripe_is_needed(monkeypatch, name, without, seed):
    monkeypatch.setattr(stripes, name, without)
    assert sharp_stripes(grains(seed), HALF, 32).any()


def test_a_partial_stripe_is_found_though_a_grain_crosses_one_edge():
    rng, stripe = np.random.default_rng(13), np.zeros((60, 64))
    view, column = rng.integers(0, 30), rng.integers(5, 50)
    stripe[view : view + 25, column : column + rng.integers(1, 9)] = 0.08
    found = sharp_stripes(grains(13) + stripe, HALF, 32)
    assert np.linalg.norm(found - stripe) < 0.3 * np.linalg.norm(stripe)


def test_broad_stripes_are_found_but_layers_about_the_axis_are_not(make_phantom):
    rng = np.random.default_rng(0)
    sinogram = make_phantom(256).noisy(HALF).T + rng.normal(0, 0.005, 256)
    broad = ndimage.gaussian_filter1d(rng.normal(0, 0.1, 256), 2.5)
    layers = broad[np.abs(np.arange(256) - 128)]
    found = [stripe_spectrum(sinogram + one, 128)[20] ** 0.5 for one in (broad, layers)]
    assert found[0] == pytest.approx(0.08, rel=0.5) and found[1] < 0.02


def test_a_background_is_found_but_transmission_is_none(make_phantom):
    sinogram = make_phantom(128).noisy(HALF).T
    film = 1 / np.cos(np.radians(np.linspace(-60, 60, 60)))
    for background in (0 * film, 0 * film - 300, 2 + film):
        found = find_background(sinogram[None] + background[:, None])
        np.testing.assert_allclose(found, background, atol=0.005)
    assert not find_background(np.exp(-sinogram[None])).any()


def test_blank_views_are_found_in_rows_that_hold_the_object(phantom):
    rng = np.random.default_rng(0)
    rows = np.array([phantom.noisy(HALF).T, rng.normal(0, 0.003, (60, 64))])
    rows[:, 3], rows[:, 9], rows[:, 40] = np.nan, 0, rng.normal(6, 0.5, 64)
    assert np.flatnonzero(find_blank_views(rows)).tolist() == [3, 9, 40]


def test_an_object_that_swings_out_of_view_leaves_no_blank_view():
    misses = np.arange(64) - 10 - 35 * np.cos(np.radians(2 * HALF))[:, None]
    sinogram = np.sqrt(np.maximum(12**2 - misses**2, 0))
    assert not sinogram[30].any() and not find_blank_views(sinogram[None]).any()


@pytest.mark.parametrize("count", [2, 9])
def test_flats_and_darks_resist_hits_and_a_stuck_shutter(phantom, count):
    rng, exact = np.random.default_rng(0), phantom.sinogram(HALF).T
    flats, darks = rng.poisson(1e5 + 900, (count + 1, 64)), rng.poisson(900, (count + 1, 64))
    flats[1, 20:28] += 50000
    darks[1, 40] += 9000
    flats[0], darks[0] = darks[-1], flats[-1]
    counts = 900 + 1e5 * np.exp(-exact)
    with pytest.warns(QualityWarning, match=f"1 of the {count + 1} (flats|darks)"):
        found = line_integrals(counts, Exposures(1.0 * flats), Exposures(1.0 * darks))
    assert np.abs(found - exact).max() < 0.015


def test_flats_are_interpolated_over_the_scan(phantom):
    first, last = np.random.default_rng(0).uniform(900, 1100, (2, 64))
    exact, late = phantom.sinogram(HALF).T, (np.arange(60)[:, None] + 0.5) / 60
    counts = (first + late * (last - first)) * np.exp(-exact)
    flats = Exposures(np.array([first, last]), np.array([0, 60]))
    found = line_integrals(counts, flats, Exposures(np.zeros((1, 1))))
    np.testing.assert_allclose(found, exact, atol=1e-9)
