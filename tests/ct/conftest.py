import numpy as np
import pytest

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


@pytest.fixture
def make_phantom():
    return Phantom


@pytest.fixture
def phantom():
    return Phantom()
