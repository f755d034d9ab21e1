"""Removes noise of level 1 from a complete waveform, in closed form.

A non-negative garrote (Gao, 1998) on Gabor coefficients gives a pilot, and the pilot's power gives
an empirical Wiener filter (Ghael, Sayeed and Baraniuk, 1997). The window is the one of least risk,
by Stein's unbiased estimate (Stein, 1981).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.waveforms.coupling import MOST_COUPLED, principal_axes, turned
from csrecover.recovery.waveforms.dictionaries import (
    SHORTEST_WINDOW,
    GaborWindows,
    smoothed,
    window_lengths,
)
from csrecover.recovery.waveforms.gabor import Gabor, padded, power_of
from csrecover.recovery.waveforms.spectrum import longest_window, power_in_window

# For each channel, the spectrum of its noise, or None if that is white.
Spectra: TypeAlias = Sequence[Array | None]

# Noise powers: where the pilot's garrote cuts. tuning/signals.py varies it.
_PILOT_CUT = 2.2
# The share of the pilot's power that comes from each neighbour. tuning/signals.py varies it.
_PILOT_SMOOTHING = 0.2
# Noise powers: where the garrote cuts whose risk ranks the windows. Chosen by hand.
_RISK_CUT = 3.0
# The windows of a long record are chosen on so many pieces of it, to bound the time.
_PIECES = 4
# Samples in such a piece.
_PIECE = 2**14
# Principal axes fit some of the noise, so coupling must bring the risk below this share of that
# without it. Chosen by hand.
_COUPLED_RISK = 0.9
# Noise powers: it must also save this much more, which matters where the risk is near 0.
_COUPLING_MARGIN = 0.03
# Noise powers. Independent noise puts 1 along every combination of the channels, so with less
# than this along one they share their noise.
_SHARED_NOISE = 0.4
# Samples for each channel: the fewest from which covariances are estimated. Chosen by hand.
_SAMPLES_PER_CHANNEL = 64


class Spectrogram:
    """The coefficients of a signal of shape (channels, samples) in one frame, over their noise."""

    def __init__(self, x: Array, windows: GaborWindows, spectra: Spectra) -> None:
        self._side = x.shape[1]
        self._frame = Gabor.around((self._side,), windows.lengths, np.iscomplexobj(x))
        self._is_whole = windows.lengths[0] >= self._side
        # Padding with zeros lowers the noise's power in each coefficient.
        self._gain = np.float32(self._frame.sides[0] / self._side if self._is_whole else 1)
        self._deviations = self._deviations_of(spectra)
        coefficients = self._whitened(x)
        self._axes = principal_axes(coefficients) if windows.are_coupled else None
        self._coefficients = turned(coefficients, self._axes)
        self.power = self._gain * power_of(self._coefficients)

    @cached_property
    def risk(self) -> float:
        """Stein's estimate of a garrote's squared error, for complex coefficients."""
        power, cut = self.power, np.float32(_RISK_CUT)
        # It is power − 1 below the cut, and 1 + cut² / power above it.
        risks = np.where(power > cut, 2 + cut**2 / np.maximum(power, cut), power).mean(1) - 1
        if self._deviations is not None:
            risks *= self._deviations[:, 0] ** 2
        return float(risks.mean())

    def power_in(self, pilot: Array) -> Array:
        return self._gain * power_of(turned(self._whitened(pilot), self._axes))

    def filtered(self, gains: Array) -> Array:
        coefficients = turned(self._coefficients * gains, self._axes, back=True)
        if self._deviations is not None:
            coefficients *= self._deviations
        return self._frame.synthesise(coefficients)[:, : self._side]

    def _whitened(self, x: Array) -> Array:
        coefficients = self._frame.analyse(self._extended(x))
        return coefficients if self._deviations is None else coefficients / self._deviations

    def _deviations_of(self, spectra: Spectra) -> Array | None:
        """Of the noise in each channel and frequency, with what the window leaks from others."""
        if all(spectrum is None for spectrum in spectra):
            return None
        bins, taper = self._frame.windows[0], self._frame.taper[: self._side]
        taper = taper / np.linalg.norm(taper)
        power = [
            np.ones(bins, np.float32)
            if spectrum is None
            else power_in_window(spectrum, taper, bins)
            for spectrum in spectra
        ]
        return np.sqrt(power)[:, None, : bins if self._frame.is_complex else bins // 2 + 1]

    def _extended(self, x: Array) -> Array:
        """Mirrored, to avoid a step at each end. In one whole window that would split each line."""
        if self._is_whole:
            return padded(x, self._frame.sides)
        room = self._frame.sides[0] - self._side
        wide = np.pad(x, [(0, 0), (room // 2, room - room // 2)], "reflect")
        return np.roll(wide, -(room // 2), 1)


@dataclass(eq=False)
class GaborDenoiser:
    """For a signal x of shape (channels, samples), in single precision."""

    x: Array
    spectra: Spectra = (None,)
    are_coupled: bool = False
    _seen: dict[int, Spectrogram] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._judged, side = self.x, self.x.shape[1]
        if side > 2 * _PIECES * _PIECE:
            starts = np.linspace(0, side - _PIECE, _PIECES).astype(int)
            self._judged = np.hstack([self.x[:, start : start + _PIECE] for start in starts])
        # A covariance is a mean over the positions of the window, so coupling needs many.
        longest = max(side // 8, SHORTEST_WINDOW) if self.are_coupled else side
        self._longest = longest if self._judged is self.x else _PIECE
        limits = [longest_window(one) for one in self.spectra if one is not None]
        self._longest = int(min([self._longest, *limits]))
        rough = min(
            [n for n in window_lengths(side) if n <= self._longest] or [SHORTEST_WINDOW],
            key=self._risk_of,
        )
        self.length = min(self._around(rough) or [rough], key=self._risk_of)
        self.risk = self._risk_of(self.length)

    @property
    def dictionary(self) -> GaborWindows:
        return GaborWindows((self.length,), self.are_coupled)

    def denoised(self, other: Array | None = None) -> Array:
        """x, or another signal in the same windows: the best, and those half and twice as long."""
        x, lengths = self.x if other is None else other, self._around(self.length)
        views = [self._view(n) if x is self._judged else self._seen_in(x, n) for n in lengths]
        cut, share = np.float32(_PILOT_CUT), np.float32(1 / len(views))
        pilot, result = np.zeros((2, *self.x.shape), self.x.dtype)
        for view in views:
            power = np.maximum(smoothed(view.power, _PILOT_SMOOTHING), cut)
            pilot += share * view.filtered(1 - cut / power)
        for view in views:
            power = view.power_in(pilot)
            result += share * view.filtered(power / (power + 1))
        return result

    def _around(self, length: int) -> list[int]:
        side, rounded = self.x.shape[1], 1 << (length - 1).bit_length()
        near = {min(n, side) for n in (rounded // 2, length, 2 * rounded) if n >= SHORTEST_WINDOW}
        return sorted(n for n in near if n <= self._longest)

    def _risk_of(self, length: int) -> float:
        return self._view(length).risk

    def _view(self, length: int) -> Spectrogram:
        if length not in self._seen:
            self._seen[length] = self._seen_in(self._judged, length)
        return self._seen[length]

    def _seen_in(self, x: Array, length: int) -> Spectrogram:
        return Spectrogram(x, GaborWindows((length,), self.are_coupled), self.spectra)


def coupled_if_better(apart: Sequence[GaborDenoiser]) -> GaborDenoiser | None:
    """A denoiser of all the channels at once, if they have a signal in common, but no noise."""
    x = np.concatenate([one.x for one in apart])
    if not 1 < len(x) <= min(MOST_COUPLED, x.shape[1] // _SAMPLES_PER_CHANNEL):
        return None
    # Noise that copies of a channel share would pass for signal.
    if np.linalg.eigvalsh(np.cov(x[:, : _PIECES * _PIECE]))[0] < _SHARED_NOISE:
        return None
    coupled = GaborDenoiser(x, [one.spectra[0] for one in apart], are_coupled=True)
    risk = float(np.mean([one.risk for one in apart]))
    return coupled if coupled.risk < _COUPLED_RISK * risk - _COUPLING_MARGIN else None
