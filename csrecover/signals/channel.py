"""One channel once its gaps are filled: its noise, and the removal of that and of its blur.

Steps, spikes and spectra are thin images, and the patch prior suits them. Whatever rings is better
served by long windows. Where either may hold, Stein's estimate of their errors weighs the two.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.instrument import Findings
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import random_vector
from csrecover.recovery.noise import deviation_per_part
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.waveforms.continuation import descend
from csrecover.recovery.waveforms.denoising import GaborDenoiser
from csrecover.recovery.waveforms.models import (
    SHORT_WINDOW,
    GaborModel,
    PatchModel,
    power_of,
    rings,
)
from csrecover.recovery.waveforms.noise import is_tonal, noise_between_gaps, noise_level
from csrecover.recovery.waveforms.observations import Measurements
from csrecover.signals.filling import Filled
from csrecover.signals.request import Request, RestoredSignal

# Levels are shares of the channel's root mean square. Fainter noise is beyond single precision.
_FAINTEST = 1e-4
# Windows are chosen as if the noise were at least this, so that the waveform's bulk decides.
_CHOOSING = 0.01
# Beside gaps, noise is removed if it is this share of the fill's squared error, or if its level is
# plain and above the second. Otherwise the known samples are the better part, and stay as they are.
_NOISY_FILL, _LOUD = 0.15, 0.03
# A signal is smooth if this share of its variance has periods above so many samples.
_SMOOTH_SHARE, _SMOOTH_PERIOD = 0.7, 32
# The two denoisers are weighed by a probe of this many noise levels.
_PROBE = 0.2
# An estimate of the noise has taken in some of the signal if it is this many times another. Two
# agree if they differ by less than the second.
_FOOLED, _AGREEING = 2.0, 0.15
# Deblurring ends at this many noise levels.
_DEBLURRED = 2.0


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
    request: Request

    def __post_init__(self) -> None:
        filled, options = self.filled, self.request.options
        self.x, self._known = filled.x[self.index], filled.samples.known[self.index]
        self._offset, self._scale = filled.units.offset[self.index], filled.units.scale[self.index]
        self.values = np.where(self._known, self.recorded, self._offset + self._scale * self.x)
        # The user's noise is that of each part of a complex number.
        self._noise_unit = self._scale.item() * deviation_per_part(self.x)
        if options.noise is None:
            self.noise, is_noisy = self._estimate()
            # Too low a level costs more than one too high, so add a standard error.
            margin = 1 + 1.5 / math.sqrt(len(self.x))
        else:
            self.noise, is_noisy = options.noise / self._noise_unit, True
            margin = 1.0
        # What was filled in holds less noise than what was measured.
        level = options.strength * margin * self.noise * float(self._known.mean()) ** 0.25
        self.level = min(max(level, _FAINTEST), 1 / _FAINTEST)
        self._has_noise = is_noisy and level > _FAINTEST

    @cached_property
    def denoiser(self) -> GaborDenoiser:
        return GaborDenoiser(self.x[None] / np.float32(self.level))

    @cached_property
    def oscillates(self) -> bool:
        """Whether long windows are sure to beat patches."""
        side = len(self.x)
        if self.filled.blend and PatchModel() in self.filled.blend.models:
            return False
        chooser = self._chooser
        is_long = chooser.length >= min(2 * SHORT_WINDOW, side // 2)
        is_middling = 2 * chooser.length >= SHORT_WINDOW
        if not (is_long or (is_middling and rings(self.x[None], self._known[None]))):
            return False
        power = power_of((fft.fft if np.iscomplexobj(self.x) else fft.rfft)(self.x))
        power -= np.float32(min(self.noise, 1) ** 2 * side)
        # At a high sample rate all sound is smooth, but it still rings within its windows.
        period = max(_SMOOTH_PERIOD, chooser.length / 4 if 8 * chooser.length <= side else 0)
        is_slow = np.abs(fft.fftfreq(side)[: len(power)]) < 1 / period
        is_smooth = power[is_slow].sum() >= _SMOOTH_SHARE * power.sum()
        # Chance alone leaves a few times √side of the noise's power over.
        return not is_smooth and bool(power.mean() > 4 * self.noise**2 * math.sqrt(side))

    @property
    def is_plain(self) -> bool:
        """Whether all that is left to do is to remove white noise."""
        request = self.request
        if request.kernel is not None or request.insists_on_image or not self._has_noise:
            return False
        return self.oscillates or self._with_own_noise_model is None

    def restored(self) -> RestoredSignal:
        request = self.request
        if request.kernel is not None and self.oscillates and not request.insists_on_image:
            return self._deblurred(request.kernel)
        if request.kernel is not None or request.insists_on_image:
            return self._as_image()
        if not self.oscillates and self._with_own_noise_model:
            return self._with_own_noise_model
        if not self._has_noise:
            return self._outcome(self.values)
        return self.denoised_with(self.denoiser.denoised()[0], self.denoiser)

    def denoised_with(self, denoised: Array, denoiser: GaborDenoiser) -> RestoredSignal:
        """From what a denoiser made of this channel, and from patches as far as they do better."""
        by_windows, name = self._from_noise_units(denoised), str(denoiser.model)
        if self.oscillates or denoiser.are_coupled:
            return self._outcome(by_windows, name)
        by_patches, findings = self._by_patches(self.values)
        share = self._share_of_patches(by_windows, by_patches)
        names = ["patches"] * (share > 0) + [name] * (share < 1)
        x = by_windows + share * (by_patches - by_windows)
        outcome = self._outcome(x, ", ".join(names), findings.effort)
        if share == 0:
            return outcome
        return RestoredSignal(
            x, replace(outcome.findings, counts=findings.counts, spots=findings.spots)
        )

    def _outcome(
        self, x: Array, dictionary: str = "", effort: Effort | None = None
    ) -> RestoredSignal:
        facts = {"noise_kind": "white" if self.noise > _FAINTEST else "none"}
        facts |= {"dictionary": dictionary} if dictionary else {}
        return RestoredSignal(x, Findings(effort or Effort(), self._users_noise, facts=facts))

    @property
    def _users_noise(self) -> float:
        given = self.request.options.noise
        return self.noise * self._noise_unit if given is None else given

    @cached_property
    def _chooser(self) -> GaborDenoiser:
        is_faint = self.level < _CHOOSING
        return GaborDenoiser(self.x[None] / np.float32(_CHOOSING)) if is_faint else self.denoiser

    def _from_noise_units(self, denoised: Array) -> Array:
        """Adding only the change keeps the digits that single precision would drop."""
        return self.values + (denoised - self.denoiser.x[0]) * (self.level * self._scale)

    def _estimate(self) -> tuple[float, bool]:
        """The noise, and whether to remove it."""
        noise, blend = noise_level(self.x, self._known), self.filled.blend
        if blend is None or self._known.all():
            return noise or 0.0, True
        error = float(blend.errors[self.index])
        model = next((one for one in blend.models if isinstance(one, GaborModel)), None)
        model = GaborModel(model.lengths if model else (SHORT_WINDOW // 4,))
        between = noise_between_gaps(self.x, self._known, model, math.sqrt(error))
        # The stretches between the gaps may be so short that tones fill their spectra.
        is_plain = noise is not None and noise < _FOOLED * between
        noise = noise if noise is not None and is_plain else between
        if PatchModel() in blend.models:
            # The error of a fill lies at the steps, and says nothing of the noise between them.
            return min(noise, self._noise_as_image[0] / self._noise_unit), True
        return noise, noise**2 > _NOISY_FILL * error or (is_plain and noise > _LOUD)

    @property
    def _unclipped(self) -> Array:
        return self.values if any(self.filled.is_clipped(self.index)) else self.recorded

    @cached_property
    def _noise_as_image(self) -> tuple[float, bool]:
        return self.request.as_image.noise_in(self._unclipped)

    @cached_property
    def _with_own_noise_model(self) -> RestoredSignal | None:
        """The result as an image, if that finds more than white noise and is not fooled."""
        as_image, request = self.request.as_image, self.request
        line = self._unclipped
        if not request.outliers and self._noise_as_image[1]:
            return None
        found = as_image.restore(line, request.options.noise)
        if not is_tonal(np.nan_to_num(line - found.x) / self._scale):
            return found
        return as_image.restore(line, self._users_noise) if request.outliers else None

    def _as_image(self) -> RestoredSignal:
        """An image's model fills gaps, and under blur knows an upper limit. But tones fool it."""
        request, (below, above) = self.request, self.filled.is_clipped(self.index)
        noise = request.options.noise
        if noise is None:
            level, is_white = self._noise_as_image
            is_fooled = (is_white or self.oscillates) and level > _FOOLED * self._users_noise
            noise = self._users_noise if is_fooled else None
        if below or (above and request.kernel is None):
            return request.as_image.restore(self.values, self._users_noise)
        if self.oscillates and request.options.prior is None:
            return request.as_image.restore(self.values, noise)
        return request.as_image.restore(self.recorded, noise, is_clipped=True)

    def _by_patches(self, values: Array) -> RestoredSignal:
        noise = self.level / self.request.options.strength * self._noise_unit
        if self.request.options.noise is None and self._known.all():
            # Between steps and spikes, the image's own estimate is the finer one.
            theirs = self._noise_as_image[0]
            noise = theirs if abs(theirs / noise - 1) < _AGREEING else noise
        return self.request.as_image.restore(values, noise)

    def _share_of_patches(self, by_windows: Array, by_patches: Array) -> float:
        """The mixture of least risk. A random probe measures how far each follows the noise."""
        unit, probe = self.level * self._scale, random_vector(len(self.x), self.x.dtype, seed=1729)
        probe /= np.sqrt(np.mean(np.abs(probe) ** 2))
        moved = self.denoiser.denoised(self.denoiser.x + np.float32(_PROBE) * probe)[0]
        moved_patches = self._by_patches(self.values + _PROBE * unit * probe).x
        apart = (by_patches - by_windows) / unit
        moved_apart = (moved_patches - self._from_noise_units(moved)) / unit
        divergence = np.vdot(probe, moved_apart - apart).real / _PROBE
        gain = np.vdot((self.values - by_windows) / unit, apart).real - divergence
        # The gain's standard error is about this distance, and patches get the benefit of it.
        distance = max(float(np.linalg.norm(apart)), 1e-15)
        return float(np.clip((gain + distance) / distance**2, 0, 1))

    def _deblurred(self, kernel: Array) -> RestoredSignal:
        gain, effort = float(np.abs(kernel).sum()), Effort()
        operator = Blur(kernel / gain, Sampling((1, len(self.x))), np.iscomplexobj(self.x))
        data = Measurements(operator, self.x[None], self.level)
        for estimate in descend(data, self._chooser.model, self.request.options.get_method()):
            effort += estimate.effort
            if estimate.level <= _DEBLURRED * self.level:
                break
        x = operator.crop(estimate.sparse)[0] * (self._scale / gain)
        return self._outcome(x + self._offset / kernel.sum(), str(self._chooser.model), effort)
