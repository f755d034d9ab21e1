import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from csrecover.cli.app import main


@pytest.fixture
def rng():
    return np.random.default_rng(0)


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
