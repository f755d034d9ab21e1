"""The comparison page, from the command to headless Chromium, worked as a user would."""

import io
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile
from selenium.webdriver.support.wait import WebDriverWait

import csrecover
from csrecover.cli.app import main
from csrecover.files.picture import Picture
from csrecover.pipeline.plots import comparison

webdriver = pytest.importorskip("selenium.webdriver")
pytestmark = pytest.mark.slow
Keys = webdriver.Keys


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
def command(browser, tmp_path, monkeypatch):
    """Runs csrecover with --plot, and opens the page."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["csrecover", *words, "--plot", "page.html"])
        with warnings.catch_warnings(), pytest.raises(SystemExit, match="0"):
            main()
        browser.get((tmp_path / "page.html").as_uri())
        return Page(browser)

    yield command
    assert not browser.get_log("browser")


@pytest.fixture
def show(command, monkeypatch):
    """The page of a small run, but with these pictures, whose greys a test can then know."""
    draw = comparison.draw

    def show(before, after, axes="YXS", name="a.npy"):
        def swapped(path, pair, *others):
            layout = Picture.of_array(after, axes)
            draw(
                path, replace(pair, layout=layout, before=before.__getitem__, after=after), *others
            )

        monkeypatch.setattr(comparison, "draw", swapped)
        np.save(name, NOISE)
        return command("restore", name, "--prior", "wavelet")

    return show


NOISE = np.random.default_rng(0).normal(size=(24, 32))


def flat(value, shape=(40, 200, 3)):
    return np.full(shape, value, np.uint8)


def test_the_page_tells_what_the_command_told(command, capsys):
    np.save("a.npy", NOISE)
    np.save("clean.npy", NOISE + 1e-3)
    page = command(
        "restore", "a.npy", "--prior", "wavelet", "--method", "cgd_xz", "--reference", "clean.npy"
    )
    assert "Method cgd_xz, with the wavelet prior: converged" in page["run"].text
    warned = capsys.readouterr().err.strip()
    assert warned and page["warnings"].text.replace("Warning", "warning") == warned
    assert "32 × 24 pixels" in page["legend"].text


def test_the_page_tells_of_a_run_that_did_not_converge(command, monkeypatch):
    draw = comparison.draw

    def as_failed(path, pair, title, written):
        draw(path, pair, title, replace(written, figures={**written.figures, "success": False}))

    monkeypatch.setattr(comparison, "draw", as_failed)
    np.save("a.npy", NOISE)
    assert "did not converge" in command("restore", "a.npy", "--prior", "wavelet")["run"].text


@pytest.mark.parametrize("words", [["mri"], ["restore", "--kspace"]])
def test_k_space_is_compared_with_zero_filling(command, words):
    image = np.pad(np.ones((16, 16)), 8) + 0.01 * np.resize(NOISE, (32, 32))
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    np.save("k.npy", kspace[None] if words == ["mri"] else kspace)
    page = command(*words, "k.npy", "--prior", "wavelet")
    assert page["left"].text == "zero filling"
    left, right = np.array_split(page.row() > 128, 2)
    assert left.mean() == pytest.approx(right.mean(), abs=0.03) and left.mean() > 0.1


def test_the_keyboard_reaches_the_divider_and_what_was_removed(show):
    page = show(flat(200), flat(60))
    assert np.mean(page.row() == 200) == pytest.approx(0.5, abs=0.02)
    page.press("]" * 3, Keys.TAB, Keys.ARROW_RIGHT * 10)
    assert np.mean(page.row() == 60) == pytest.approx(0.25, abs=0.02)
    page.press(Keys.TAB, Keys.TAB, Keys.SPACE)
    assert len(set(page.row())) == 1 and page.row()[0] > 160
    page.press("r", "[" * 20)
    assert np.mean(page.row() == 60) > 0.98


def test_dragging_moves_the_divider(show):
    page = show(flat(200), flat(60))
    quarter = page["picture"].size["width"] // 4
    webdriver.ActionChains(page.browser).drag_and_drop_by_offset(
        page["picture"], -quarter, 0
    ).perform()
    assert np.mean(page.row() == 200) == pytest.approx(0.25, abs=0.02)


def test_a_large_image_zooms_to_single_pixels(show):
    stripes = np.broadcast_to(np.arange(3000) % 2, (2000, 3000))
    page = show(stripes, stripes, "YX")
    page["detail"].send_keys(Keys.ENTER)
    page["zoom"].send_keys(Keys.END)
    widths = np.diff(np.flatnonzero(np.diff(page.row())))
    assert set(page.row()) == {0, 255} and np.median(widths) >= 64


def test_the_wheel_and_a_pinch_zoom_by_how_far_they_go(show):
    page = show(flat(200), flat(60))
    box = page["picture"].rect
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def doublings(event, *steps):
        page.press("0")
        for step in steps:
            page.browser.execute_cdp_cmd(f"Input.dispatch{event}Event", step)
        page.row()
        return float(page["zoom"].get_property("value"))

    wheel = {"type": "mouseWheel", "x": x, "y": y, "deltaX": 0}
    little, much = (doublings("Mouse", wheel | {"deltaY": turn}) for turn in (-12, -120))
    assert much == pytest.approx(10 * little) and much > 0.2
    steps = [
        {"type": kind, "touchPoints": [{"x": x + at, "y": y, "id": int(at > 0)} for at in places]}
        for kind, places in [
            ("touchStart", (-40, 40)),
            ("touchMove", (-160, 160)),
            ("touchEnd", ()),
        ]
    ]
    assert doublings("Touch", *steps) == pytest.approx(2, abs=0.01)


def test_time_slice_and_channel_each_have_a_chooser(show):
    greys = np.arange(12.0).reshape(2, 2, 3) ** 2
    stack = np.broadcast_to(greys[..., None, None], (2, 2, 3, 40, 200))
    page = show(stack, stack, "TCZYX")

    def shows(time, channel, depth):
        share = (greys[time, channel, depth] - greys[0, channel, 0]) / np.ptp(greys[:, channel])
        assert np.median(page.row()) == pytest.approx(255 * share, abs=2)
        assert page["time-name"].text == f"time {time + 1} of 2"
        assert page["slice-name"].text == f"slice {depth + 1} of 3"

    shows(0, 0, 1)
    page.press(".")
    shows(1, 0, 1)
    page.press("c", Keys.PAGE_DOWN)
    shows(1, 1, 0)
    page["slice"].send_keys(Keys.ARROW_RIGHT * 2, ",")
    shows(0, 1, 2)


def test_the_contrast_reaches_beads_that_burn_out(show):
    image = np.resize(NOISE, (1000, 200)).T.copy()
    image[102:110, 100:110], image[102:110, 200:210] = 500, 1000
    page = show(image, image, "YX")
    assert np.sum(page.row() == 255) > 12
    page.press("f")
    assert np.median(page.row()) <= 1 and np.sum(np.abs(page.row() - 128.0) < 3) > 4
    assert "to 1000." in page["legend"].text
    page["white"].send_keys(Keys.HOME)
    assert np.median(page.row()) == 255


def test_a_signal_is_drawn_as_a_line(show):
    ramp = np.linspace(0, 1, 500)
    row = show(ramp, ramp, "X").row()
    assert 0 < np.mean(row > 40) < 0.05


@pytest.mark.parametrize("name", ["<title><img src=x onerror=alert(1)> {{ 7*7 }} & é", "caf\udce9"])
def test_a_name_stays_text(show, name):
    browser = show(flat(1), flat(2), name=f"{name}.npy").browser
    shown = name.replace("\udce9", "?") + ".npy"
    assert browser.title == browser.find_element("tag name", "h1").text == shown
    assert not browser.find_elements("tag name", "img")


def test_a_benchmark_row_keeps_its_problem_start_and_size_in_view(browser, tmp_path):
    methods = [f"sg:rho=0.{digit}" for digit in range(1, 8)]
    csrecover.run_benchmark(
        "hu2014", methods=methods, problems=["1"], sizes=[1000], max_iter=2, out=tmp_path
    )
    browser.get((tmp_path / "report.html").as_uri())
    table = browser.find_element("xpath", "//th[.='problem']/ancestor::div[@class='scroll']")
    cells = table.find_elements("css selector", "tbody tr:first-child td")[:4]
    before = [cell.rect["x"] for cell in cells]
    browser.execute_script("arguments[0].scrollLeft = 100", table)
    moved = [x - cell.rect["x"] for x, cell in zip(before, cells, strict=True)]
    assert moved == pytest.approx([0, 0, 0, 100], abs=1)


def test_the_divider_shows_on_white(show):
    assert show(flat(255), flat(255)).row().min() == 0


def test_the_controls_and_the_picture_agree_after_going_back(show):
    page = show(flat(200), flat(60))
    page.press("]" * 5)
    page.browser.get("about:blank")
    page.browser.back()
    share = float(page["divider"].get_property("value")) / 100
    assert np.mean(page.row() == 200) == pytest.approx(share, abs=0.02)


def test_an_overview_says_that_it_is_not_exact(show):
    large = flat(9, (1500, 1500))
    legend = show(large, large, "YX")["legend"].text
    assert "JPEG" in legend and "another place" in legend


def test_a_recording_can_be_played(command):
    tone = np.sin(np.arange(8000) / 3) + 0.1 * np.random.default_rng(0).normal(size=8000)
    wavfile.write("a.wav", 8000, (9000 * tone).astype("i2"))
    page = command("restore", "a.wav")
    assert "prior" not in page["run"].text and "Misfit" in page["run"].text
    page.row()
    for layer in "before", "after", "removed":
        player = page[f"play-{layer}"]
        WebDriverWait(page.browser, 30).until(lambda _, one=player: one.get_property("readyState"))
        assert player.get_property("duration") == 1
