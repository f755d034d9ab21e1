import json
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from csrecover.cli.app import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def restore(tmp_path, monkeypatch, capsys):
    """Runs `csrecover restore` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["csrecover", "restore", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main()
        return Run(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def scene():
    """Makes a clean picture of shapes, from 40 to 200, and the same with noise of level 10."""

    def make(rows=40, columns=51, seed=0):
        y, x = np.mgrid[:rows, :columns]
        clean = 40.0 + 100 * ((y // 16 + x // 20) % 2) + 60 * x / columns
        noisy = clean + np.random.default_rng(seed).normal(0, 10, clean.shape)
        return clean, noisy.clip(0, 255)

    return make
