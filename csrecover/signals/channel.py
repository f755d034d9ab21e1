"""One channel once its gaps are filled: the removal of its noise, and of its blur.

Whatever oscillates is sparse in Gabor windows. Steps, spikes and spectra are better served by the
cosine patches of the image prior. Where either may hold, the two answers are averaged.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.instrument import Findings
from csrecover.recovery.check.figures import Agreement, misfit
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import Noise, NoiseKind
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.waveforms.data import Measurements
from csrecover.recovery.waveforms.denoising import GaborDenoiser
from csrecover.recovery.waveforms.dictionaries import (
    PATCH_LENGTH,
    SHORT_WINDOW,
    ChannelPatches,
    oscillates,
)
from csrecover.recovery.waveforms.gabor import power_of
from csrecover.recovery.waveforms.noise import noise_of_differences
from csrecover.recovery.waveforms.path import solve_down_to
from csrecover.recovery.waveforms.spectrum import noise_of_sample
from csrecover.signals.filling import Filled
from csrecover.signals.hum import without_hum
from csrecover.signals.interpolation import straight_lines
from csrecover.signals.noise import FoundNoise, find_noise
from csrecover.signals.options import RestoredSignal, SignalOptions
from csrecover.signals.patches import by_patches, share_of_patches
from csrecover.signals.residual import with_signal_put_back

# Levels are shares of the channel's deviation. Fainter noise is beyond single precision.
_FAINTEST = 1e-4
# Windows are chosen as if the noise were at least this, so that the bulk of the waveform decides.
_LEAST_FOR_CHOOSING = 0.01
# A signal is smooth if this share of its variance has periods longer than a patch. Chosen by hand.
_SMOOTH_SHARE = 0.7
# Two readings of the noise agree if they differ by less than this share. Chosen by hand.
_AGREEING = 0.15
# A factor on the noise that a sample shows, for the error of its spectrum. Chosen by hand.
_SAMPLE_MARGIN = 1.05
# Noise levels: where deblurring ends. tuning/signals.py varies it.
_LAST_DEBLURRING_LEVEL = 2.0


@dataclass(eq=False)
class FilledChannel:
    """Row `index` of the `filled` signals. It was `recorded` with NaN in its gaps.

    Attributes:
        x: in the units of `filled`, as are `noise`, and the `level` to restore against.
        values: the same in the user's units, with every digit of the known samples.
    """

    filled: Filled
    index: int
    recorded: Array
    options: SignalOptions

    def __post_init__(self) -> None:
        filled, options = self.filled, self.options
        self.x, self._known = filled.x[self.index], filled.samples.known[self.index]
        self.units = filled.units[self.index]
        self.values = np.where(self._known, self.recorded, self.units.outward(self.x))
        self._measured, self._hum = self.x, 0.0
        if options.noise_sample is not None:
            found, margin = self._remove_hum(options.noise_sample[0]), _SAMPLE_MARGIN
        elif options.noise is None:
            found = find_noise(filled, self.index, options.kernel is None)
            # Too low a level costs more than one too high, so a standard error is added.
            margin = 1 + 1.5 / math.sqrt(len(self.x))
        else:
            found, margin = FoundNoise(Noise(options.noise / self.units.scale)), 1.0
        self.noise = found.noise
        # What was filled in holds less noise than what was measured.
        level = options.strength * margin * self.noise.sigma * float(self._known.mean()) ** 0.25
        self.level = min(max(level, _FAINTEST), 1 / _FAINTEST)
        self.has_noise = found.is_removed and level > _FAINTEST

    @property
    def users_noise(self) -> float:
        given = self.options.noise
        found = math.hypot(self.noise.sigma, self._hum) * self.units.scale
        return found if given is None else given

    @property
    def clipped_sides(self) -> tuple[bool, bool]:
        """Whether it was clipped from below, and from above."""
        return self.filled.is_clipped(self.index)

    @cached_property
    def denoiser(self) -> GaborDenoiser:
        return GaborDenoiser(self.x[None] / np.float32(self.level), [self.noise.spectrum])

    @cached_property
    def suits_windows(self) -> bool:
        """Whether Gabor windows are sure to beat patches. It must pass each of these tests."""
        return (
            not self._was_filled_by_patches()
            and self._has_long_windows()
            and not self._is_smooth()
            and self._stands_above_noise()
        )

    def restored(self) -> RestoredSignal:
        if self.options.kernel is not None:
            return self._deblurred(self.options.kernel)
        if not self.has_noise:
            return self._outcome(self.values, self.x)
        return self.denoised_with(self.denoiser.denoised()[0], self.denoiser)

    def denoised_with(self, windows: Array, denoiser: GaborDenoiser) -> RestoredSignal:
        """From what a denoiser made of this channel, and from patches as far as they do better."""
        name = str(denoiser.dictionary)
        if self.suits_windows or denoiser.are_coupled:
            return self._checked(windows, name)
        noise = self._noise_for_patches()
        patches = by_patches(denoiser.x[0], noise, self.options)
        share = share_of_patches(denoiser, windows, patches.x[0], noise, self.options)
        names = ["patches"] * (share > 0) + [name] * (share < 1)
        mean = windows + share * (patches.x[0] - windows)
        x, findings = self._checked(mean, ", ".join(names), patches.effort)
        if share > 0:
            details = Findings.of(patches)
            findings = replace(findings, counts=details.counts, spots=details.spots)
        return RestoredSignal(x, findings)

    def _remove_hum(self, sample: Array) -> FoundNoise:
        """Takes the lines of a sample of the noise out of the channel, and gives what is left."""
        if np.iscomplexobj(sample) and not np.iscomplexobj(self.x):
            raise InputError("the noise sample is complex but the signal is real; give a real one")
        if (sample == sample[0]).all():
            doubt("the noise sample is silent, so nothing was removed; choose another stretch")
        sample = self.units.inward(sample + (self.units.offset - sample.mean()))
        self.x, rest = without_hum(self.x, sample.astype(self.x.dtype))
        self.values = self.values + (self.x - self._measured) * np.float64(self.units.scale)
        self._hum = float(np.std(sample - rest))
        return FoundNoise(noise_of_sample(rest, self.x))

    def _was_filled_by_patches(self) -> bool:
        return ChannelPatches() in self.filled.dictionaries

    def _has_long_windows(self) -> bool:
        """The window of least risk is long, or is of middle length and the signal oscillates."""
        length = self._chooser.length
        if length >= min(2 * SHORT_WINDOW, len(self.x) // 2):
            return True
        return 2 * length >= SHORT_WINDOW and oscillates(self.x[None], self._known[None])

    def _is_smooth(self) -> bool:
        side, length, power = len(self.x), self._chooser.length, self._power_above_noise
        # At a high sample rate all sound is slow, but it still oscillates within its windows.
        period = max(PATCH_LENGTH, length / 4 if 8 * length <= side else 0)
        is_slow = np.abs(fft.fftfreq(side)[: len(power)]) < 1 / period
        return bool(power[is_slow].sum() >= _SMOOTH_SHARE * power.sum())

    def _stands_above_noise(self) -> bool:
        """Its power exceeds that of the noise by four standard errors of the latter."""
        standard_error = self.noise.sigma**2 * math.sqrt(len(self.x))
        return bool(self._power_above_noise.mean() > 4 * standard_error)

    @cached_property
    def _power_above_noise(self) -> Array:
        power = power_of((fft.fft if np.iscomplexobj(self.x) else fft.rfft)(self.x))
        return power - np.float32(min(self.noise.sigma, 1) ** 2 * len(self.x))

    @cached_property
    def _chooser(self) -> GaborDenoiser:
        if self.level >= _LEAST_FOR_CHOOSING:
            return self.denoiser
        return GaborDenoiser(self.x[None] / np.float32(_LEAST_FOR_CHOOSING))

    def _noise_for_patches(self) -> Noise:
        """In the denoiser's units. Between steps and spikes, differences read it more closely."""
        if self.options.noise is None and self.noise.spectrum is None and self._known.all():
            ratio = self.options.strength * noise_of_differences(self.x) / self.level
            if abs(ratio - 1) < _AGREEING:
                return Noise(ratio)
        return replace(self.noise, sigma=1.0)

    def _checked(self, denoised: Array, name: str, effort: Effort | None = None) -> RestoredSignal:
        """From an answer in the denoiser's units, once what it removed has been tested."""
        known, options = self._known, self.options
        x = self.x + (denoised - self.denoiser.x[0]) * np.float64(self.level)
        if options.noise is None and options.noise_sample is None:
            level, is_white = options.strength * self.noise.sigma, self.noise.spectrum is None
            x[known] = with_signal_put_back(self.x[known], x[known], level, is_white)
        # Lines across gaps are drawn again, now that their ends have no noise.
        is_line = self.filled.by_lines[self.index] & ~self.filled.samples.clipped[self.index]
        x = straight_lines(x, ~is_line) if is_line.any() else x
        # Adding only the change keeps the digits that single precision would drop.
        return self._outcome(self.values + (x - self.x) * self.units.scale, x, name, effort)

    def _deblurred(self, kernel: Array) -> RestoredSignal:
        gain, windows = float(np.abs(kernel).sum()), self._chooser.dictionary
        operator = Blur(kernel / gain, Sampling((1, len(self.x))), np.iscomplexobj(self.x))
        data = Measurements.of(operator, self.x[None], self.level)
        last = _LAST_DEBLURRING_LEVEL * self.level
        estimate = solve_down_to(last, data, windows, self.options.get_method())
        x = operator.crop(estimate.sparse)[0] * np.float64(self.units.scale / gain)
        x, seen = x + self.units.offset / kernel.sum(), operator.forward(estimate.sparse)[0]
        return self._outcome(x, seen, str(windows), estimate.effort)

    def _outcome(
        self, x: Array, seen: Array, dictionary: str = "", effort: Effort | None = None
    ) -> RestoredSignal:
        """`seen` is what the answer x would have recorded without noise, in the inner units."""
        noise = self.users_noise / self.units.scale
        kind = self.noise.kind if noise > _FAINTEST else NoiseKind.NONE
        facts = {"noise_kind": kind.value} | ({"dictionary": dictionary} if dictionary else {})
        check = Agreement(misfit((self._measured - seen)[self._known], noise))
        findings = Findings(effort or Effort(), self.users_noise, facts=facts, check=check)
        return RestoredSignal(x, findings)
