import json
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import fft

from csrecover.cli.app import main


@dataclass
class Head:
    """Ellipsoids seen by Gaussian coils, made without any of the code under test."""

    truth: np.ndarray
    maps: np.ndarray

    @classmethod
    def of(cls, shape=(48, 42), coils=4):
        grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, n) for n in shape], indexing="ij"))
        y, x = grid[-2:]
        radius, spot = np.linalg.norm(grid, axis=0), np.hypot(y - 0.25, 2 * x + 0.3) < 0.3
        truth = (radius < 0.85) * (1 - 0.5 * (radius < 0.7) + 0.3 * spot)
        turns = np.exp(2j * np.pi * np.arange(coils) / coils).reshape(-1, *[1] * len(shape))
        away = x + 1j * y - turns
        maps = np.exp(-0.6 * np.abs(away) ** 2 + 0.8j * (away * turns.conj()).imag) * turns
        return cls(truth, maps / np.linalg.norm(maps, axis=0))

    def kspace(self, every=2, centre=12, noise=0.005):
        """Every so many columns, and a full centre."""
        axes, columns = range(1, self.maps.ndim), np.arange(self.truth.shape[-1])
        images = fft.ifftshift(self.maps * self.truth, axes)
        full = fft.fftshift(fft.fftn(images, axes=axes, norm="ortho"), axes)
        full += noise * self.noise(full.shape)
        in_centre = np.abs(columns - len(columns) // 2 + 0.5) < centre / 2
        return (full * ((columns % every == 0) | in_centre)).astype(np.complex64)

    def samples(self, trajectory):
        """By the exact Fourier sum."""
        shape = np.array(self.truth.shape)
        pixels = (np.argwhere(np.ones(shape)) - shape // 2) / shape
        waves = np.exp(-2j * np.pi * (trajectory @ pixels.T).astype(np.float32))
        images = (self.maps * self.truth).reshape(len(self.maps), -1).astype(np.complex64)
        return np.moveaxis(waves @ images.T, -1, 0) / self.truth.size**0.5

    def spokes(self, count=24):
        angles, side = np.pi * np.arange(count) / count, max(self.truth.shape)
        directions = np.stack([np.cos(angles), np.sin(angles)], -1) * self.truth.shape
        return directions[:, None] * (np.arange(-side, side) / (2 * side))[:, None]

    def error(self, image):
        """Of the magnitude, with no scale fitted."""
        return np.linalg.norm(np.abs(image) - self.truth) / np.linalg.norm(self.truth)

    @staticmethod
    def noise(shape, seed=0):
        return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


@pytest.fixture
def make_head():
    return Head.of


@pytest.fixture
def head():
    return Head.of()


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def figures(self):
        return json.loads(self.out)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `csrecover` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["csrecover", *line.split()])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main()
        return Run(ended.value.code, *capsys.readouterr())

    return run
