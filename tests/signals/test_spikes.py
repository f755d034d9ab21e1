import numpy as np
import pytest

from csrecover import restore
from csrecover.signals.clicks import find_spikes

PLACES = np.arange(600)
SHAPES = [lambda u: 1 / (1 + 4 * u**2), lambda u: 2 ** (-4 * u**2)]


def spectrum(shape, width, height):
    """Lines whose tops lie on a sample, between two, and in between."""
    centres = 100, 250.25, 400.5
    return 200 + 0.2 * PLACES + sum(height * shape((PLACES - at) / width) for at in centres)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("height", [300, 3000, 100_000])
@pytest.mark.parametrize("ray", [[1], [1, 1], [0.3, 1, 0.2], [-1]])
def test_rays_are_found_and_lines_three_samples_wide_are_not(shape, height, ray, rng):
    counts, rays = rng.poisson(spectrum(shape, 3, height)).astype(float), np.zeros(600)
    for start in 3, 170, 500:
        rays[start : start + len(ray)] = ray
    counts[[30, 31, 172 + len(ray)]] = np.nan
    spikes, are_all = find_spikes((counts + 2000 * rays)[None])
    assert are_all[0]
    assert np.array_equal(spikes[0], rays != 0)


@pytest.mark.parametrize("apart", [2, 3, 4])
def test_the_valley_between_two_spikes_is_none(apart, rng):
    values = rng.normal(size=300)
    values[[100, 100 + apart]] += 900, 1000
    assert np.flatnonzero(find_spikes(values[None])[0]).tolist() == [100, 100 + apart]


def test_steps_and_the_flicker_of_whole_numbers_are_no_spikes(rng):
    steps = np.repeat([0.0, 100, 20, 70], 150)
    assert not find_spikes(np.array([steps, np.rint(rng.normal(steps, 0.3))]))[0].any()


@pytest.mark.slow
def test_despiking_keeps_the_height_of_narrow_lines(rng):
    clean = spectrum(SHAPES[0], 3, 1000)
    counts = rng.poisson(clean).astype(float)
    counts[[50, 300, 560]] += 2000
    result = restore(counts, outliers=True)
    assert result.outliers == 3
    assert np.abs(result.image / clean - 1).max() < 0.2


@pytest.mark.slow
def test_dense_impulses_go_too(rng, snr):
    clean = np.tanh((PLACES - 300) / 80)
    noisy = np.where(rng.random(600) < 0.15, rng.uniform(-3, 3, 600), rng.normal(clean, 0.02))
    assert snr(clean, restore(noisy, outliers=True).image) > 25
