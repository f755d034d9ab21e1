"""The dictionaries in which a waveform may be sparse."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache
from typing import ClassVar, Self

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Dictionary, Shrink, shrinkage_of_image
from csrecover.recovery.dictionaries.cosine import FITTING
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level
from csrecover.recovery.waveforms.coupling import principal_axes, turned
from csrecover.recovery.waveforms.gabor import Gabor, PartialGabor, corner, padded, power_of

# Samples. A shorter window resolves too few frequencies.
SHORTEST_WINDOW = 16
# Samples. A signal whose best window is no longer consists of transients. Chosen by hand.
SHORT_WINDOW = 128
# Samples in a cosine patch of one axis.
PATCH_LENGTH = 32
# An autocorrelation below this shows an oscillation. Chosen by hand.
_ANTICORRELATED = -0.25
# Samples: the longest lag at which it is sought. Chosen by hand.
_LONGEST_LAG = 256
# Under this share of the samples, it is quicker to handle those that are wanted one by one.
_FEW_WANTED = 0.2
# The share of a coefficient's power that comes from each neighbour in time and in frequency.
# tuning/signals.py varies it.
_SMOOTHING = 0.1


@dataclass(frozen=True)
class WaveformDictionary(Dictionary, ABC):
    """A dictionary for planes of shape (channels, *sides), real or complex, once they are padded.

    White noise keeps its deviation in the coefficients. Two dictionaries that differ only in the
    fields below are the same candidate, and compare equal.

    Attributes:
        shape: of one record, before padding. Several records may be stacked along the channels.
        wanted: the only samples of the padded side at which a shrink's argument will differ from
            its pilot, and at which its result will be read; None for all.
    """

    takes_complex: ClassVar[bool] = True

    shape: tuple[int, ...] = field(default=(), compare=False, kw_only=True)
    wanted: Array | None = field(default=None, compare=False, kw_only=True)

    def over(self, shape: tuple[int, ...]) -> Self:
        return replace(self, shape=shape)

    @property
    def padded_sides(self) -> tuple[int, ...]:
        return self.shape[1:]

    def largest(self, x: Array) -> float:
        """The size of the largest coefficient of padded planes."""
        return float(np.abs(x).max())

    @abstractmethod
    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink: ...

    def filtered(self, x: Array, level: float) -> Array:
        """What stands above the level in planes that are not padded."""
        dictionary = self.over(x.shape)
        wide = padded(x, dictionary.padded_sides)
        return dictionary.shrinkage(wide, Level(level), False)(wide)[corner(x.shape)]


@dataclass(frozen=True)
class GaborWindows(WaveformDictionary):
    """A Gabor frame, with the Wiener gains p / (p + level²) of the pilot's power p.

    To repeat that at falling levels is iteratively reweighted least squares on the penalty
    Σ log(p + level²) (Chartrand and Yin, 2008).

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

    @property
    def padded_sides(self) -> tuple[int, ...]:
        return Gabor.around(self.shape[1:], self.lengths, False).sides

    def largest(self, x: Array) -> float:
        return float(np.abs(self._frame(x).analyse(x)).max())

    def penalty(self, x: Array, level: float) -> float:
        """Σ log(1 + p / level²) of planes that are not padded. It is least where x is sparsest."""
        frame = self.over(x.shape)._frame(x)
        power = power_of(frame.analyse(padded(x, frame.sides)))
        return float(np.log1p(power / np.float32(level**2)).mean()) * float(np.prod(frame.sides))

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        channels = self.shape[0]
        if self.are_coupled and len(pilot) > channels:
            records = [slice(start, start + channels) for start in range(0, len(pilot), channels)]
            shrinks = [(self.shrinkage(pilot[one], level, reused), one) for one in records]
            return lambda x: np.concatenate([shrink(x[one]) for shrink, one in shrinks])
        whole = self._frame(pilot)
        frame: Gabor | PartialGabor = whole
        is_tapered_signal = pilot.ndim == 2 and whole.hops < whole.windows
        if is_tapered_signal and self.wanted is not None and self.wanted.mean() < _FEW_WANTED:
            frame = PartialGabor(whole, self.wanted, pilot)
        # The channels show how they go together where none of them is missing, so in all windows.
        axes = principal_axes(whole.analyse(pilot)) if self.are_coupled else None
        power = smoothed(power_of(turned(frame.analyse(pilot), axes))) / np.float32(level.size**2)
        gains = 1 - 1 / (1 + (power if self.steepness == 1 else power**self.steepness))

        def shrink(x: Array) -> Array:
            coefficients = turned(frame.analyse(x), axes)
            coefficients *= gains
            return frame.synthesise(turned(coefficients, axes, back=True))

        return shrink

    def _frame(self, x: Array) -> Gabor:
        return Gabor.around(self.shape[1:], self.lengths, np.iscomplexobj(x))


@dataclass(frozen=True)
class ChannelPatches(WaveformDictionary):
    """The cosine patches of the image prior, in each channel. They suit steps and spikes."""

    def __str__(self) -> str:
        return "patches"

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        if not np.iscomplexobj(pilot):
            return FITTING.shrinkage(pilot, level, reused)
        domain = Domain.in_space((1, *pilot.shape[1:]))
        shrinks = [shrinkage_of_image(FITTING, x[None], level, reused, domain, None) for x in pilot]
        return lambda x: np.concatenate([f(one[None]) for f, one in zip(shrinks, x, strict=True)])


@dataclass(frozen=True)
class Spikes(WaveformDictionary):
    """The samples themselves, with the gains of `GaborWindows`."""

    def __str__(self) -> str:
        return "spikes"

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        gains = 1 - 1 / (1 + power_of(pilot) / np.float32(level.size**2))
        return lambda x: gains * x


def window_lengths(side: int) -> list[int]:
    """Each four times the last, up to one that covers the side."""
    lengths = [SHORTEST_WINDOW if side <= 16 * SHORTEST_WINDOW else 4 * SHORTEST_WINDOW]
    while lengths[-1] < side:
        lengths.append(4 * lengths[-1])
    return [min(length, side) for length in lengths]


def sparsest_windows(x: Array, level: float) -> GaborWindows:
    """Those of least penalty: among every fourth length, and then beside the best of them."""
    penalty = cache(lambda length: GaborWindows((length,)).penalty(x, level))
    side = x.shape[1]
    best = min(window_lengths(side), key=penalty)
    near = [n for n in (best // 2, 2 * best) if best < side and SHORTEST_WINDOW <= n < side]
    return GaborWindows((min([best, *near], key=penalty),))


def oscillates(lines: Array, known: Array, within: int = _LONGEST_LAG) -> bool:
    """Whether rows of mean zero have a negative autocorrelation at some lag, as waves do.

    Steps, spikes, spectra and photographs have none. Only pairs of `known` samples are compared.
    """
    side = lines.shape[1]
    lags, length = min(side // 4, within), fft.next_fast_len(side + within)
    products, pairs = (
        fft.ifft(power_of(fft.fft(one, length)).sum(0)).real[: lags + 1]
        for one in (np.where(known, lines, 0), known.astype(np.float32))
    )
    # It must also be beyond chance, by four standard errors.
    bounds = np.minimum(_ANTICORRELATED * pairs, -4 * np.sqrt(np.maximum(pairs, 1)))
    return bool((products * pairs[0] < bounds * products[0]).any())


def smoothed(power: Array, share: float | None = None) -> Array:
    """Averaged with its neighbours along each axis but the channels'."""
    share = _SMOOTHING if share is None else share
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
