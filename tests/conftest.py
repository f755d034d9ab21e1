import os

# The tests run a process per core, and BLAS threads on top of that only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import shutil
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from skimage import data, transform

from csrecover.cli.app import main


@pytest.fixture(scope="session")
def grey():
    return transform.downscale_local_mean(data.camera()[60:252, 160:352] / 255, 2)


@pytest.fixture(scope="session")
def colour():
    return transform.downscale_local_mean(data.astronaut()[40:232, 130:322] / 255, (2, 2, 1))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def psnr():
    return lambda estimate, truth: -10 * np.log10(np.mean(np.abs(estimate - truth) ** 2))


@pytest.fixture
def snr():
    def decibels(truth, estimate):
        return 20 * np.log10(np.linalg.norm(truth) / (np.linalg.norm(truth - estimate) + 1e-300))

    return decibels


@pytest.fixture
def tones():
    """Makes three decaying lines, real unless told otherwise."""

    def make(count=512, is_complex=False):
        rates = 2j * np.pi * np.array([0.031, 0.127, -0.28]) - 1 / count
        lines = np.exp(np.outer(np.arange(count), rates)) @ [1, 0.7j, 0.5]
        return lines if is_complex else lines.real

    return make


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `csrecover` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["csrecover", *map(str, words)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            warnings.simplefilter("always")
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, which is kept from calling home."""
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["--headless", "--no-first-run", "--window-size=900,700"]
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags += [f"--disable-{name}" for name in quiet]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
