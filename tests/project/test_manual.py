"""The manual as it is built, and as a browser shows it from a folder."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from selenium.webdriver.support.wait import WebDriverWait

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The build is strict, so a broken link fails it."""
    pytest.importorskip("mkdocs")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_search_finds_a_flag_with_no_server(site, browser):
    browser.set_window_size(1400, 900)
    browser.get((site / "docs/nmr.html").as_uri())
    field = browser.find_element("name", "query")
    field.click()
    field.send_keys("--blur")

    def links(_):
        found = browser.execute_script(
            "return [...document.querySelectorAll('.md-search-result__link')].map((a) => a.href)"
        )
        return any("commands.html" in one for one in found) and found

    assert any("blur.html" in one for one in WebDriverWait(browser, 60).until(links))


def test_no_page_loads_from_the_network(site):
    for page in site.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="http', page.read_text("utf-8"))


@pytest.mark.parametrize("page", ["index.html", "docs/commands.html"])
def test_a_table_of_sentences_fits_a_phone(site, browser, page):
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.get((site / page).as_uri())
    cells = browser.execute_script(
        "return [...document.querySelectorAll('table[data-prose] td:not(:empty)')]"
        ".map((cell) => [cell.offsetWidth, cell.getBoundingClientRect().right])"
    )
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert cells and all(width > 250 and right <= 375 for width, right in cells)


def test_the_reference_names_one_thing_a_line_and_breaks_its_signatures(site):
    page = (site / "docs/python.html").read_text("utf-8")
    assert re.findall(r"<b><code>[^<]*,[^<]*</code></b>", page) == []
    signatures = re.findall(r'(?s)<div class="doc-signature[^>]*>(.*?)</div>', page)
    lines = [line for one in signatures for line in re.sub("<[^>]*>", "", one).splitlines()]
    assert len(lines) > 100 and max(map(len, lines)) < 100
