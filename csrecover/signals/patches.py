"""Denoises steps, spikes and spectra with the patch prior, as far as that beats Gabor windows."""

from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.linear import random_vector
from csrecover.recovery.noise import Noise
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.options import Options
from csrecover.recovery.priors.patches import PATCHES
from csrecover.recovery.reconstruct import Solution, reconstruct
from csrecover.recovery.schedule import USUAL
from csrecover.recovery.units import Units
from csrecover.recovery.waveforms.denoising import GaborDenoiser
from csrecover.recovery.waveforms.dictionaries import PATCH_LENGTH
from csrecover.recovery.waveforms.spectrum import coloured, power_in_window

# Deviations of the noise: the size of the probe in a finite difference. Chosen by hand.
_PROBE = 0.2


def by_patches(x: Array, noise: Noise, options: Options) -> Solution:
    """The noise's `sigma` is here the deviation of a value, complex or not."""
    units = Units(intensity_range(x), np.iscomplexobj(x))
    planes = units.inward(x)[None]
    noise = replace(noise, sigma=units.sigma(noise.sigma))
    if noise.spectrum is not None:
        # The frequencies of a DCT are the lower half of those of an FFT twice as long.
        power = power_in_window(
            noise.spectrum, np.full(PATCH_LENGTH, PATCH_LENGTH**-0.5), 2 * PATCH_LENGTH
        )
        noise = replace(noise, spectrum=np.sqrt(power[None, :PATCH_LENGTH]))
    data = Gaussian(Sampling(planes.shape), planes, noise)
    method, keep_details = options.get_method(), options.keep_details
    solution = reconstruct(data, PATCHES, USUAL, method, keep_details=keep_details)
    return replace(solution, x=units.outward(solution.x))


def share_of_patches(
    denoiser: GaborDenoiser, windows: Array, patches: Array, noise: Noise, options: Options
) -> float:
    """The weight on `patches` in the mean of the two answers that has the least estimated risk.

    This is Stein's estimate, with each denoiser's divergence from a random probe (Ramani, Blu and
    Unser, 2008). All values are in the denoiser's units.
    """
    x = denoiser.x[0]
    probe = random_vector(len(x), x.dtype, seed=1729)
    probe /= np.sqrt(np.mean(np.abs(probe) ** 2))
    probe = probe if noise.spectrum is None else coloured(probe, noise.spectrum)
    probed = x + np.float32(_PROBE) * probe
    apart = patches - windows
    apart_if_probed = by_patches(probed, noise, options).x[0] - denoiser.denoised(probed[None])[0]
    divergence = np.vdot(probe, apart_if_probed - apart).real / _PROBE
    gain = np.vdot(x - windows, apart).real - divergence
    # The gain's standard error is about this distance, and patches get the benefit of it.
    distance = max(float(np.linalg.norm(apart)), 1e-15)
    return float(np.clip((gain + distance) / distance**2, 0, 1))
