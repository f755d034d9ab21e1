"""What a waveform may be sparse in, and the shrinkage that goes with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy import fft, ndimage

from csrecover.arrays import Array
from csrecover.recovery.domain import Domain
from csrecover.recovery.waveforms.gabor import Gabor

Shrink: TypeAlias = Callable[[Array], Array]

SHORTEST_WINDOW = 16
# Up to this window, a signal is made of transients, and cosine patches are worth a trial.
SHORT_WINDOW = 128
# A signal rings if its correlation falls below this within so many samples.
_ANTICORRELATED, _LONGEST_SWING = -0.25, 256
# Covariances between more channels than this cost too much, and need more data than there are.
MOST_COUPLED = 64
# The share of a coefficient's power that is read from each neighbour, in time and in frequency.
_NEIGHBOUR = 0.1
# A covariance between channels is pooled over so many frequencies at least, and over enough of
# them to hold so many coefficients for each channel.
_NARROWEST_BAND, _COEFFICIENTS_PER_CHANNEL = 4, 16


class WaveformModel(Protocol):
    """Takes signals of these `sides` once they are padded. White noise keeps its deviation."""

    def padded_sides(self, sides: tuple[int, ...]) -> tuple[int, ...]: ...

    def largest(self, x: Array, sides: tuple[int, ...]) -> float:
        """The size of the largest coefficient."""

    def shrinkage(self, pilot: Array, sides: tuple[int, ...], level: float) -> Shrink:
        """A non-expansive map that keeps what stands above `level` in the pilot."""


@dataclass(frozen=True)
class GaborModel:
    """A Gabor frame, with Wiener gains p / (p + level²) from the pilot's power p.

    To repeat that at falling levels is reweighted least squares on the penalty Σ log(p + level²).

    Attributes:
        lengths: of the window along each side.
        are_coupled: the channels are turned to their principal axes in each band of frequencies.
        steepness: an exponent on p and level², which takes the gains towards a hard threshold.
    """

    lengths: tuple[int, ...]
    are_coupled: bool = False
    steepness: float = 1.0

    def __str__(self) -> str:
        return f"{'coupled ' * self.are_coupled}windows of {'×'.join(map(str, self.lengths))}"

    def padded_sides(self, sides: tuple[int, ...]) -> tuple[int, ...]:
        return Gabor.around(sides, self.lengths, False).sides

    def largest(self, x: Array, sides: tuple[int, ...]) -> float:
        return float(np.abs(self._frame(x, sides).analyse(x)).max())

    def shrinkage(self, pilot: Array, sides: tuple[int, ...], level: float) -> Shrink:
        frame = self._frame(pilot, sides)
        coefficients = frame.analyse(pilot)
        axes = principal_axes(coefficients) if self.are_coupled else None
        power = smoothed(power_of(turned(coefficients, axes))) / np.float32(level**2)
        gains = 1 - 1 / (1 + (power if self.steepness == 1 else power**self.steepness))

        def shrink(x: Array) -> Array:
            coefficients = turned(frame.analyse(x), axes)
            coefficients *= gains
            return frame.synthesise(turned(coefficients, axes, back=True))

        return shrink

    def _frame(self, x: Array, sides: tuple[int, ...]) -> Gabor:
        return Gabor.around(sides, self.lengths, np.iscomplexobj(x))


@dataclass(frozen=True)
class PatchModel:
    """The cosine patches of the image prior, which suit steps and spikes."""

    def __str__(self) -> str:
        return "patches"

    def padded_sides(self, sides: tuple[int, ...]) -> tuple[int, ...]:
        return sides

    def largest(self, x: Array, sides: tuple[int, ...]) -> float:
        return float(np.abs(x).max())

    def shrinkage(self, pilot: Array, sides: tuple[int, ...], level: float) -> Shrink:
        from csrecover.recovery.dictionaries.base import shrinkage_of_image
        from csrecover.recovery.dictionaries.cosine import FITTING
        from csrecover.recovery.noise import Level

        domain, noise = Domain.in_space((1, *sides)), Level(level)
        shrinks = [shrinkage_of_image(FITTING, x[None], noise, True, domain, None) for x in pilot]
        return lambda x: np.concatenate([f(one[None]) for f, one in zip(shrinks, x, strict=True)])


def ladder(side: int) -> list[int]:
    """Window lengths, each four times the last, up to one that covers the side."""
    lengths = [SHORTEST_WINDOW if side <= 256 else 4 * SHORTEST_WINDOW]
    while lengths[-1] < side:
        lengths.append(4 * lengths[-1])
    return [min(length, side) for length in lengths]


def rings(lines: Array, known: Array, within: int = _LONGEST_SWING) -> bool:
    """Whether rows of mean zero swing to the other side after a while, as waves do.

    Steps, spikes, spectra and photographs do not. Only pairs of `known` samples are compared.
    """
    side = lines.shape[1]
    lags, length = min(side // 4, within), fft.next_fast_len(side + within)
    products, pairs = (
        fft.ifft(power_of(fft.fft(one, length)).sum(0)).real[: lags + 1]
        for one in (np.where(known, lines, 0), known.astype(np.float32))
    )
    # Beyond chance too, by four standard errors.
    bounds = np.minimum(_ANTICORRELATED * pairs, -4 * np.sqrt(np.maximum(pairs, 1)))
    return bool((products * pairs[0] < bounds * products[0]).any())


def power_of(coefficients: Array) -> Array:
    return np.square(np.abs(coefficients))


def smoothed(power: Array, share: float = _NEIGHBOUR) -> Array:
    """Averaged with its neighbours along each axis but the channels'."""
    for axis in range(1, power.ndim):
        if power.shape[axis] > 2:
            given = (np.float32(share) * power).swapaxes(0, axis)
            power = np.float32(1 - 2 * share) * power
            lines = power.swapaxes(0, axis)
            lines[1:] += given[:-1]
            lines[:-1] += given[1:]
            lines[0] += given[0]
            lines[-1] += given[-1]
    return power


def principal_axes(coefficients: Array) -> Array:
    """For each frequency, a unitary matrix whose columns decorrelate the channels.

    It is complex, so it also follows a delay between them. Coefficients have shape
    (channels, positions, frequencies).
    """
    channels, positions, _ = coefficients.shape
    rows = np.ascontiguousarray(coefficients.transpose(2, 0, 1))
    covariances = (rows @ rows.conj().mT).astype(complex)
    # Otherwise the loudest frequency of a band would speak for all of it.
    covariances /= np.trace(covariances, axis1=1, axis2=2).real[:, None, None] + 1e-30
    width = max(_NARROWEST_BAND, -(-_COEFFICIENTS_PER_CHANNEL * channels // positions))
    pooled = ndimage.uniform_filter1d(covariances, width, axis=0)
    # Neighbouring frequencies share nearly all their data, so they may share their axes.
    step = width // 2
    axes = np.linalg.eigh(pooled[::step])[1].astype(np.complex64)
    return axes[np.minimum((np.arange(len(pooled)) + step // 2) // step, len(axes) - 1)]


def turned(coefficients: Array, axes: Array | None, back: bool = False) -> Array:
    """Onto the principal axes, if there are any, or back from them."""
    if axes is None:
        return coefficients
    matrices = axes if back else axes.conj().mT
    if len(coefficients) > 3:
        rows = np.ascontiguousarray(coefficients.transpose(2, 0, 1))
        return (matrices @ rows).transpose(1, 2, 0)
    # For so few channels, a matrix product is nearly all overhead.
    columns = np.ascontiguousarray(matrices.T)[:, :, None]
    total = columns[0] * coefficients[0]
    for column, channel in zip(columns[1:], coefficients[1:], strict=True):
        for row, weights in zip(total, column, strict=True):
            row += weights * channel
    return total
