"""The comparison page in headless Chromium, worked as a user would."""

import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from csrecover.pipeline.plots.page import write_page

webdriver = pytest.importorskip("selenium.webdriver")
CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver"),
]
Keys = webdriver.Keys
_QUIET = "gpu", "quic", "background-networking", "component-update", "sync"


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    flags = ["--headless", "--no-first-run", "--window-size=900,700"]
    flags += [f"--disable-{name}" for name in _QUIET]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        yield browser


class Page:
    def __init__(self, browser):
        self.browser = browser

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def row(self):
        """The red of the pixels along a row of the screen, just below the picture's middle."""
        self.browser.execute_async_script(
            "Promise.all([...pictures.values()].map((p) => p.decode()))"
            ".then(() => requestAnimationFrame(arguments[0]))"
        )
        shot = np.asarray(Image.open(io.BytesIO(self["picture"].screenshot_as_png)))
        return shot[len(shot) // 2 + 5, 5:-5, 0]


@pytest.fixture
def show(browser, tmp_path):
    def show(before, after, channel_axis=None, title="title"):
        write_page(tmp_path / "page.html", before, after, channel_axis, title)
        browser.get((tmp_path / "page.html").as_uri())
        return Page(browser)

    yield show
    assert not browser.get_log("browser")


def flat(value, shape=(40, 200, 3)):
    return np.full(shape, value, np.uint8)


def test_the_keyboard_reaches_the_divider_and_what_was_removed(show):
    page = show(flat(200), flat(60), -1)
    assert np.mean(page.row() == 200) == pytest.approx(0.5, abs=0.02)
    page.press(Keys.TAB, Keys.ARROW_RIGHT * 25)
    assert np.mean(page.row() == 60) == pytest.approx(0.25, abs=0.02)
    page.press(Keys.TAB, Keys.TAB, Keys.SPACE)
    assert len(set(page.row())) == 1 and page.row()[0] > 160
    page.press(Keys.TAB, "r", "[" * 20)
    assert np.mean(page.row() == 60) > 0.98


def test_dragging_moves_the_divider(show):
    page = show(flat(200), flat(60), -1)
    quarter = page["picture"].size["width"] // 4
    webdriver.ActionChains(page.browser).drag_and_drop_by_offset(
        page["picture"], -quarter, 0
    ).perform()
    assert np.mean(page.row() == 200) == pytest.approx(0.25, abs=0.02)


def test_a_large_image_zooms_to_single_pixels(show):
    stripes = np.broadcast_to(np.arange(3000) % 2, (2000, 3000))
    page = show(stripes, stripes)
    page["detail"].send_keys(Keys.ENTER)
    page["zoom"].send_keys(Keys.END)
    widths = np.diff(np.flatnonzero(np.diff(page.row())))
    assert set(page.row()) == {0, 255} and np.median(widths) >= 64


def test_a_stack_has_a_slice_chooser(show):
    stack = np.stack([flat(value) for value in (30, 90, 150)])
    page = show(stack, stack, -1)
    assert page["place"].text == "slice 2 of 3" and np.median(page.row()) == 90
    page["slice"].send_keys(Keys.ARROW_RIGHT)
    assert page["place"].text == "slice 3 of 3" and np.median(page.row()) == 150
    page["picture"].send_keys(Keys.PAGE_DOWN * 2)
    assert np.median(page.row()) == 30


def test_a_signal_is_drawn_as_a_line(show):
    ramp = np.linspace(0, 1, 500)
    row = show(ramp, ramp).row()
    assert 0 < np.mean(row > 40) < 0.05


def test_a_name_stays_text(show):
    name = "</title></script><img src=x onerror=alert(1)> {{ 7*7 }} & é.png"
    browser = show(flat(1), flat(2), -1, name).browser
    assert browser.title == browser.find_element("tag name", "h1").text == name
    assert not browser.find_elements("tag name", "img")
