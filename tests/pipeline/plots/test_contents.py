"""What the comparison page stores, read back without a browser."""

import base64
import io
import json

import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile

from csrecover.files.picture import Metadata, Picture, Sound
from csrecover.pipeline.plots import pair as pairs
from csrecover.pipeline.plots.page import contents_of

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)


def stored(before, after, axes):
    return contents_of(pairs.Pair(Picture.of_array(after, axes), before.__getitem__, after))


def pixels(layer):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(layer[0].partition(",")[2]))))


def values(channel, layer, time=0, depth=0, part=0):
    return np.array(channel["levels"])[pixels(channel["views"][time][depth][part][layer])]


def test_a_photograph_keeps_every_pixel():
    before, after = RNG.integers(0, 256, (2, 5, 7, 3), np.uint8)
    (channel,) = stored(before, after, "YXS")["channels"]
    np.testing.assert_array_equal(values(channel, "before"), before)
    np.testing.assert_array_equal(values(channel, "after"), after)
    most = channel["removed"]
    removed = (pixels(channel["views"][0][0][0]["removed"]) / 128 - 1) * most
    np.testing.assert_allclose(removed, np.clip(1.0 * before - after, -most, most), atol=most / 40)


def test_an_enlargement_lines_up_when_it_is_read_in_pieces(monkeypatch):
    monkeypatch.setattr(pairs, "_READ_VALUES", 20)
    small = RNG.random((5, 7))
    large = small.repeat(3, 0).repeat(3, 1)
    layout = Picture.of_array(small).with_data(large, enlarged=3)
    pair = pairs.Pair(layout, lambda box: large[box][::3, ::3], large)
    rows, columns = [1, 2, 7, 14], range(2, 21, 4)
    for side in pair.sample(pair.channels[0], 0, [0], rows, columns):
        np.testing.assert_array_equal(side[0, 0], large[np.ix_(rows, columns)])


def test_both_beads_and_their_dark_ground_keep_their_greys():
    image = RNG.normal(100, 5, (100, 100))
    image[::10, ::10] = RNG.uniform(1000, 60000, (10, 10))
    (channel,) = stored(image, image, "YX")["channels"]
    error = np.abs(values(channel, "after") - image)
    assert np.median(error) < 0.1 and error.max() < 60000 / 100


def test_a_complex_signal_is_its_magnitude_with_gaps():
    before, after = np.array([3 + 4j, np.nan, 1j]), np.array([5, -3j, 1])
    (channel,) = stored(before, after, "X")["channels"]
    (part,) = channel["views"][0][0]
    assert channel["levels"] == [1, 5]
    assert part["before"] == [1, None, 0] and part["after"] == [1, 0.5, 0]


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1e300])
def test_a_constant_image_is_shown(value):
    (channel,) = stored(np.full((4, 1), value), np.full((4, 1), value), "YX")["channels"]
    assert channel["levels"][0] < channel["levels"][-1] and channel["removed"] > 0
    assert len(channel["views"][0][0][0]["before"]) == 1 + (not np.isfinite(value))


def test_every_view_holds_the_place_that_it_names():
    time, depth, channel = np.ogrid[:50, :30, :2]
    number = (100 * time + depth + 1e4 * channel).swapaxes(1, 2)
    array = np.broadcast_to(number[..., None, None], (50, 2, 30, 90, 90))
    page = stored(array, array, "TCZYX")
    assert page["held"] == ["8 of the 50 times", "8 of the 30 slices"]
    second = page["channels"][1]
    assert second["name"] == "channel 2 of 2" and page["slices"][-1] == "slice 30 of 30"
    t, z = int(page["times"][3].split()[1]), int(page["slices"][5].split()[1])
    assert values(second, "after", 3, 5) == pytest.approx(1e4 + 100 * (t - 1) + z - 1, abs=20)


@pytest.mark.parametrize("shape", [(5000, 4000), (500, 900, 900), (10**6,), (2, 10**6)])
def test_a_large_array_makes_a_small_page_of_its_whole_frame_with_exact_details(shape):
    noise = RNG.normal(size=sum(shape) * 3).astype(np.float32)
    before = np.lib.stride_tricks.as_strided(noise, shape, (12, 8, 4)[-len(shape) :])
    page = stored(before, np.flip(before), "ZYX"[-len(shape) :])
    assert len(json.dumps(page)) < 4e6
    plane = np.atleast_2d(before[0] if len(shape) == 3 else before)
    (_, _, across, down, step), (x, y, columns, rows, fine) = page["boxes"][:2]
    assert (page["height"], page["width"]) == plane.shape and fine == 1
    assert (down, across) == plane[::step, ::step].shape
    (channel,) = page["channels"]
    if page["signal"]:
        shown = [np.interp(channel["views"][0][0][1]["before"], [0, 1], channel["levels"])]
    else:
        shown = values(channel, "before", part=1)
    np.testing.assert_allclose(shown, plane[y : y + rows, x : x + columns], atol=0.07)


def test_a_recordings_clips_and_spectrograms_hold_its_layers():
    kept, lost = (np.sin(2 * np.pi * hertz * np.arange(8000) / 8000) for hertz in (1000, 3000))
    layout = Picture(kept, "X", Metadata(sound=Sound(8000, np.dtype("f4"), 32, 4)))
    sound = contents_of(pairs.Pair(layout, (kept + lost / 2).__getitem__, kept))["sound"]
    peak = np.abs(kept + lost / 2).max()
    for name, expected, hertz in ("after", kept, 1000), ("removed", lost / 2, 3000):
        content = base64.b64decode(sound["clips"][name].partition(",")[2])
        rate, samples = wavfile.read(io.BytesIO(content))
        assert rate == 8000
        np.testing.assert_allclose(samples / 32767, expected / peak, atol=1e-4)
        rows = pixels([sound["spectrograms"][0][name]]).mean((1, 2))[::-1]
        assert 4000 * rows.argmax() / (len(rows) - 1) == pytest.approx(hertz, abs=40)
