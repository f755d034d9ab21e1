"""Camera noise, which demosaicing and JPEG have smoothed, told apart from fine texture.

It is measured at every frequency of the flattest 8×8 patches. Those of a clean, textured picture
have a spectrum too, so the measurement is believed only as far as it looks like noise: Gaussian,
the same from place to place, level at low frequencies, and present in the colour planes.
"""

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.images.colour import OPPONENT, mix
from csrecover.recovery.noise.model import Noise
from csrecover.recovery.noise.patches import Spectra
from csrecover.recovery.noise.white import intensity_bins

_FLAT_SHARE = 0.12
_FEWEST_PATCHES = 400
# The median of a squared standard normal.
_MEDIAN_SQUARE = 0.455
_LEAST_POWER = 1e-10
# Limits that keep texture out: from one frequency to the next, and from intensity to intensity.
_STEEPEST_RING = 1.15
_STEEPEST_CURVE = 2.0
_WIDEST_CURVE = 1.6
# Colour holds little fine detail, so removing more than its noise costs less than leaving some.
_PLANE_MARGINS = np.array([1.1, 1.6, 1.6])


def correlated_noise(spectra: Spectra, white: Noise) -> Noise | None:
    """None if the white description will do."""
    if spectra.shape != (8, 8) or len(spectra.activity) < _FEWEST_PATCHES:
        return None
    coefficients, ring = spectra.coefficients, spectra.frequency
    if len(coefficients) == 3:
        coefficients = mix(OPPONENT, coefficients)
    curve = _intensity_curve(spectra)
    gain = np.interp(spectra.intensity, *curve)
    activity = spectra.activity / gain**2
    flat = activity <= np.quantile(activity, _FLAT_SHARE)
    power = (coefficients[:, flat] / gain[flat, None]) ** 2
    rings = np.array([np.median(power[:, :, ring == r], (1, 2)) for r in range(15)]).T
    rings = np.sqrt(np.maximum(rings / _MEDIAN_SQUARE, _LEAST_POWER))

    contrast = float(coefficients[0, :, 0].var() / 64 + np.mean(coefficients[0, :, 1:] ** 2)) ** 0.5
    belief = _belief(rings, power[0] / rings[0, ring] ** 2, ring, activity, contrast)
    if belief <= 0:
        return None
    # Texture in the flat patches shows as a rise at the lowest frequencies, which noise lacks.
    for r in (2, 1):
        rise = max(_STEEPEST_RING, (rings[0, r + 1] / rings[0, r + 2]) ** 0.4)
        rings[0, r] = min(rings[0, r], rise * rings[0, r + 1])
    rings[:, 0] = rings[:, 1] * 1.3
    levels = belief * rings[:, ring] + (1 - belief) * np.minimum(rings[:, ring], white.sigma)
    sigma = float(np.sqrt(np.mean(levels**2)))
    spectrum = levels / sigma * _PLANE_MARGINS[: len(levels), None]
    return Noise(sigma, spectrum.astype(np.float32), curve, kind="camera")


def _belief(rings: Vector, power: Vector, ring: Vector, activity: Vector, contrast: float) -> float:
    """From 0 for texture or white noise, to 1 for correlated noise."""
    brightness = rings[0]
    # Rounding to whole numbers leaves a low, level floor under even the smoothest noise.
    smoothed = max(
        np.interp(brightness[8] / brightness[12], [1.25, 1.45], [0, 1]),
        np.interp(brightness[4] / brightness[12], [2.7, 3.5], [0, 1]),
    )
    middle = power[:, (ring >= 2) & (ring <= 5)]
    kurtosis = np.mean(middle**2) / max(np.mean(middle) ** 2, 1e-30)
    lowest, typical = np.sqrt(np.maximum(np.quantile(activity, [0.02, _FLAT_SHARE]), 1e-30))
    slope, share = brightness[1] / brightness[3], brightness[3] / contrast
    evidence = (
        np.clip(1.5 * (4.3 - kurtosis), -4, 2)
        + 2 * (1.8 - typical / lowest)
        + max(2 * (2.1 - slope), -2)
        # Noise is seldom most of a picture, unless the picture is blank.
        - 12 * max(share - 0.3, 0) * np.interp(slope, [1.7, 2.1], [0, 1])
        - 8 * max(share - 0.12, 0) * np.interp(slope, [2.0, 2.6], [0, 1])
    )
    if len(rings) == 3:
        colour = rings[1:, 1:3].mean() / brightness[1:3].mean()
        evidence += np.clip(10 * (colour - 0.18), -1.5, 3)
    return float(smoothed * np.interp(evidence, [-0.6, 0.7], [0, 1]))


def _intensity_curve(spectra: Spectra) -> Vector:
    """Factors on the noise by intensity. Texture can only add, so this is a lower envelope."""
    bins = intensity_bins(spectra.intensity)
    if not bins:
        return np.array([[0.0], [1.0]])
    centres = np.array([spectra.intensity[members].mean() for members in bins])
    floors = np.array([np.quantile(spectra.activity[members], 0.08) for members in bins])
    logs = np.log(np.maximum(floors, 1e-30)) / 2
    distance = np.abs(centres[:, None] - centres) / (np.ptp(centres) or 1)
    logs = (logs + _STEEPEST_CURVE * distance).min(1)
    logs = np.minimum(logs - logs.min(), np.log(_WIDEST_CURVE))
    weights = [len(members) for members in bins]
    return np.array([centres, np.exp(logs - np.average(logs, weights=weights))])
