import json
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from csrecover.cli.app import app
from csrecover.files.images import read_image

# Centre (column, row), radius and attenuation of each disc, as shares of the field's radius.
DISCS = [(0, 0.05, 0.75, 1), (0.3, -0.2, 0.2, 1), (-0.35, 0.1, 0.15, -0.7), (0.05, 0.5, 0.1, 0.6)]


class Phantom:
    """An asymmetric object, whose projections have a closed form."""

    def __init__(self, size=64, width=1.0):
        self.size = size
        radius = width * size / 2
        self.discs = [(x * radius, y * radius, r * radius, a / radius) for x, y, r, a in DISCS]

    def image(self):
        fine = (np.arange(4 * self.size) - 1.5) / 4 - self.size // 2
        values = sum(a * (np.hypot(fine - x, fine[:, None] - y) < r) for x, y, r, a in self.discs)
        return values.reshape(self.size, 4, self.size, 4).mean((1, 3)) * self.within(1.0)

    def sinogram(self, angles, centre=None):
        """Detector × angle, each value the mean over its column."""
        centre = self.size // 2 if centre is None else centre
        places = ((np.arange(4 * self.size) - 1.5) / 4 - centre)[:, None]
        cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
        chords = sum(
            2 * a * np.sqrt(np.maximum(r**2 - (places - x * cos + y * sin) ** 2, 0))
            for x, y, r, a in self.discs
        )
        return chords.reshape(self.size, 4, -1).mean(1)

    def counts(self, angles, centre=None, photons=1e5, seed=0):
        return np.random.default_rng(seed).poisson(photons * np.exp(-self.sinogram(angles, centre)))

    def noisy(self, angles, centre=None, photons=1e5):
        return -np.log(self.counts(angles, centre, photons) / photons)

    def within(self, share):
        offsets = np.arange(self.size) - self.size // 2
        return np.hypot(offsets, offsets[:, None]) <= share * (self.size // 2)

    def psnr(self, image):
        truth = self.image()
        return 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2))


class Balls:
    """Balls within a ball, seen from a point source by exact chords. One row is a fan."""

    BALLS = ((0.03, 0.02, 0, 0.72, 1), (0.3, -0.2, 0.1, 0.2, 1), (-0.3, 0.25, -0.1, 0.2, -0.7))

    def __init__(self, size=32, rows=1, width=1.0):
        self.size, self.rows, radius = size, rows, width * size / 2
        self.balls = [(radius * np.array(at), r * radius, a / radius) for *at, r, a in self.BALLS]

    def _fine(self, count, middle):
        return (np.arange(3 * count) - 1) / 3 - middle

    def volume(self, size=None):
        size = size or self.size
        x, z = self._fine(size, size // 2), self._fine(self.rows, self.rows // 2)
        points = np.stack(np.broadcast_arrays(x, -x[:, None], z[:, None, None]), -1)
        values = sum(a * (np.linalg.norm(points - at, axis=-1) < r) for at, r, a in self.balls)
        return values.reshape(self.rows, 3, size, 3, size, 3).mean((1, 3, 5)).squeeze()

    def views(self, angles, distance, centre=None, tilt=0.0):
        """Any rows, then detector × angle."""
        z = self._fine(self.rows, self.rows // 2)[:, None, None]
        u = self._fine(self.size, self.size // 2 if centre is None else centre)[:, None] - tilt * z
        cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
        source = distance * np.stack([sin, -cos, 0 * cos], -1)
        rays = np.stack(np.broadcast_arrays(u * cos, u * sin, z), -1) - source
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        chords = 0
        for at, r, a in self.balls:
            miss = ((at - source) ** 2).sum(-1) - (rays * (at - source)).sum(-1) ** 2
            chords = chords + 2 * a * np.sqrt(np.maximum(r**2 - miss, 0))
        return chords.reshape(self.rows, 3, self.size, 3, -1).mean((1, 3)).squeeze()

    def noisy(self, *arguments, **keywords):
        views = self.views(*arguments, **keywords)
        return views + np.random.default_rng(0).normal(0, 0.004, views.shape)

    def error(self, image):
        truth = self.volume(image.shape[-1])
        return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture
def make_balls():
    return Balls


@pytest.fixture
def ct(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its slices, its figures and its warnings."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, output="out.npy"):
        line = ["ct", *map(str, arguments), "-o", output, "--prior", "tv", "--json", "--force"]
        result = CliRunner().invoke(app, [*line, "--workers", "1"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        picture, figures = read_image(output), json.loads(result.stdout)
        said = " ".join(result.stderr.split())
        return SimpleNamespace(image=picture.data, picture=picture, said=said, **figures)

    return run


@pytest.fixture
def make_phantom():
    return Phantom


@pytest.fixture
def phantom():
    return Phantom()
