"""Many channels: bands of one scene help each other, and unrelated ones do not mix."""

import numpy as np
import pytest
from skimage import data

import csrecover

COLOURS = data.astronaut()[60:156:2, 170:266:2] / 255
CUBE = COLOURS @ np.exp(-(((np.arange(8) - np.array([[1], [3.5], [6]])) / 2) ** 2))
NOISE = np.linspace(0.05, 0.15, 8) * np.random.default_rng(1).standard_normal(CUBE.shape)


def one_by_one(cube):
    return np.stack([csrecover.restore(band).image for band in np.moveaxis(cube, -1, 0)], -1)


def test_bands_with_unequal_noise_do_better_together():
    together = csrecover.restore(CUBE + NOISE, channel_axis=-1)
    assert np.std(together.image - CUBE) < 0.75 * np.std(one_by_one(CUBE + NOISE) - CUBE)
    assert together.noise == pytest.approx(NOISE.std(), rel=0.15)


def test_a_gap_in_one_band_is_filled_from_the_others():
    seen = CUBE + NOISE / 3
    seen[20:24, :, 3] = np.nan
    error = csrecover.restore(seen, channel_axis=-1).image - CUBE
    assert np.std(error[20:24, :, 3]) < 0.3 * np.std(CUBE[20:24, :, 3])


def test_a_blank_band_keeps_its_place():
    seen = CUBE + NOISE
    seen[..., 2] = 7
    image = csrecover.restore(seen, channel_axis=-1).image
    assert (image[..., 2] == 7).all()
    assert np.std(np.delete(image - CUBE, 2, -1)) < 0.5 * NOISE.std()


def test_unrelated_channels_are_restored_as_if_alone():
    crops = [data.camera()[top:, 200:][:48, :48] for top in range(70, 460, 50)]
    seen = np.stack([0.3 * crop / crop.std() for crop in crops], -1) + NOISE
    np.testing.assert_allclose(csrecover.restore(seen, channel_axis=-1).image, one_by_one(seen))
