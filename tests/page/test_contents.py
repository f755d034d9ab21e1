"""What the comparison page stores, read back without a browser."""

import base64
import io
import json
import re

import numpy as np
import pytest
from PIL import Image

from csrecover.pipeline.plots.page import write_page

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)


@pytest.fixture
def stored(tmp_path):
    def stored(before, after, channel_axis=None, title="title"):
        write_page(tmp_path / "page.html", before, after, channel_axis, title)
        text = (tmp_path / "page.html").read_text("utf-8")
        return json.loads(re.search('type="application/json">(.*?)</script>', text)[1])

    return stored


def pixels(address):
    image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    return np.asarray(image.convert("RGB") if image.mode == "P" else image)


def test_a_photograph_keeps_every_pixel_and_an_enlargement_lines_up(stored):
    before = RNG.integers(0, 256, (3, 5, 7), np.uint8)
    after = RNG.integers(0, 256, (3, 10, 14)).astype(np.float32)
    (view,) = stored(before, after, 0)
    (part,) = view["parts"]
    repeated = before.repeat(2, 1).repeat(2, 2)
    np.testing.assert_array_equal(pixels(part["before"]), np.moveaxis(repeated, 0, -1))
    np.testing.assert_array_equal(pixels(part["after"]), np.moveaxis(after, 0, -1))
    removed = (pixels(part["removed"]) / 127.5 - 1) * view["removed"]
    difference = np.clip(np.moveaxis(repeated - after, 0, -1), -view["removed"], view["removed"])
    np.testing.assert_allclose(removed, difference, atol=view["removed"] / 40)


def test_a_complex_signal_is_its_magnitude_with_gaps(stored):
    (view,) = stored(np.array([3 + 4j, np.nan, 1j]), np.array([5, -3j, 1]))
    assert (view["low"], view["high"]) == (1, 5)
    assert view["parts"][0]["before"] == [1, None, 0] and view["parts"][0]["after"] == [1, 0.5, 0]


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1e300])
def test_a_constant_image_is_shown(stored, value):
    (view,) = stored(np.full((4, 1), value), np.full((4, 1), value))
    assert view["low"] < view["high"] and view["removed"] > 0
    is_magenta = np.array_equal(pixels(view["parts"][0]["before"])[0, 0], [255, 0, 255])
    assert is_magenta == (not np.isfinite(value))


def test_channels_that_are_not_colours_are_views_of_their_own(stored):
    views = stored(*RNG.random((2, 3, 4, 5, 2)), -1)
    assert len(views) == 6 and views[4]["name"] == "channel 2 of 2, slice 2 of 3"


@pytest.mark.parametrize("shape", [(30_000, 20_000), (500, 900, 900), (10**7,), (2, 10**6)])
def test_a_large_array_makes_a_small_page_with_exact_details(stored, tmp_path, shape):
    noise = RNG.normal(size=sum(shape) * 3).astype(np.float32)
    before = np.lib.stride_tricks.as_strided(noise, shape, (12, 8, 4)[-len(shape) :])
    view = stored(before, np.flip(before))[0]
    assert (tmp_path / "page.html").stat().st_size < 4e6
    x, y, columns, rows, step = view["parts"][1]["box"]
    plane = np.atleast_2d(before[0] if len(shape) == 3 else before)
    shares = (plane[y : y + rows, x : x + columns] - view["low"]) / (view["high"] - view["low"])
    detail = view["parts"][1]["before"]
    shown = np.array([detail]) if view["signal"] else pixels(detail) / 255
    np.testing.assert_allclose(shown.clip(0, 1), shares.clip(0, 1), atol=0.002)
    assert step == 1


def test_a_name_that_is_no_text_is_still_written(stored, tmp_path):
    stored(np.eye(3), np.eye(3), title="caf\udce9.png")
    assert "<h1>caf?.png</h1>" in (tmp_path / "page.html").read_text("utf-8")
