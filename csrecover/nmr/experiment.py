"""A multidimensional NMR experiment as arrays, and its spectrum."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import fft

from csrecover.arrays import Array


class Quadrature(IntEnum):
    """How two decays per increment give the sign of a frequency. The values are Bruker's FnMODE."""

    STATES = 4
    STATES_TPPI = 5
    ECHO_ANTIECHO = 6


@dataclass(frozen=True)
class Dimension:
    """Its nucleus, and the centre and the width of its spectrum in ppm."""

    nucleus: str
    centre: float
    width: float
    quadrature: Quadrature | None = None


@dataclass(frozen=True, eq=False)
class NmrExperiment:
    """The increments that were measured, of a grid of `sides`. Slower dimensions come first.

    Attributes:
        decays: complex, of shape (increment, *quadrature, point), with 2 along each quadrature.
        places: each increment's place on the grid. No two are the same.
        dimensions: the indirect ones, and then the direct one.
        delay: how many points the digital filter puts before each decay.
    """

    decays: Array
    places: Array
    sides: tuple[int, ...]
    dimensions: tuple[Dimension, ...]
    delay: float = 0.0

    @property
    def known(self) -> Array:
        known = np.zeros(self.sides, bool)
        known[*self.places.T] = True
        return known

    def zero_filled(self) -> Array:
        """Of shape (*sides, *quadrature, point)."""
        grid = np.zeros((*self.sides, *self.decays.shape[1:]), self.decays.dtype)
        grid[*self.places.T] = self.decays
        return grid

    def as_pathways(self, decays: Array, back: bool = False) -> Array:
        """Echo and antiecho in every indirect dimension, in each of which a peak is one line.

        Cosine and sine would hold it twice. The change is unitary, and `back` undoes it.
        """
        mixing = np.array([[1, 1j], [1, -1j]], decays.dtype) / np.float32(2**0.5)
        matrix = mixing.conj().T if back else mixing
        for axis, dimension in enumerate(self.dimensions[:-1], -len(self.dimensions)):
            if dimension.quadrature is not Quadrature.ECHO_ANTIECHO:
                decays = np.moveaxis(np.tensordot(matrix, decays, (1, axis)), 0, axis)
        return decays

    def magnitudes(self, grid: Array) -> Array:
        """The spectrum of decays on the whole grid, which needs no phasing.

        Shifts rise along each axis. A third dimension is projected away.
        """
        count = len(self.sides)
        signal = self.as_pathways(grid[..., round(self.delay) :].astype(np.complex64))
        # Bruker's first decay is the echo, whose frequencies run against the direct dimension's.
        for dimension in self.dimensions[:-1]:
            signal = signal.take(int(dimension.quadrature is Quadrature.ECHO_ANTIECHO), count)
        for axis, dimension in enumerate(self.dimensions):
            times = np.arange(signal.shape[axis]).reshape(-1, *[1] * (count - axis))
            taper = np.cos(np.pi / 2 * times / len(times)) ** 2 * np.where(times, 1, 0.5)
            taper *= (-1) ** times if dimension.quadrature is Quadrature.STATES_TPPI else 1
            length = 2 * len(times) if count == 1 else len(times)
            signal = fft.fftshift(fft.fft(signal * taper.astype(np.float32), length, axis), axis)
        return np.abs(signal).max(tuple(range(1, count)))
