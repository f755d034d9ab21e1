"""What goes wrong with a kernel that was measured, or made elsewhere."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.recovery.robust import robust_deviation

# The limits below were chosen by hand, unless a derivation is given.
# A kernel of fewer pixels has no room for a background.
_FEWEST_PIXELS = 15
# Nor has one whose longest side has fewer.
_SHORTEST_SIDE = 7
# The share by which an offset may rise over the kernel's darkest quarter, since the tail of a
# closely cropped bead adds to it. Even a tail as heavy as 1/r² rises by 70%.
_FLAT_RISE = 0.3
# The same for a kernel that has no noise, and so was computed.
_EXACT_RISE = 0.02
# Deviations allowed for noise. From its 2nd to its 25th percentile is 1.4.
_NOISE_RISE = 2.0
# A background that holds under this share of the light is left.
_HARMLESS_SHARE = 0.02
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)


def without_offset(kernel: Array) -> Array:
    """The image of a bead, less the camera's offset and the noise on it, if it sits on one."""
    if kernel.size < _FEWEST_PIXELS or max(kernel.shape) < _SHORTEST_SIDE:
        return kernel
    darkest, level = np.quantile(kernel, [0.02, 0.25])
    noise = _background_noise(kernel)
    rise = _FLAT_RISE if noise else _EXACT_RISE
    if level - darkest > rise * abs(darkest) + _NOISE_RISE * noise:
        return kernel
    for _ in range(3):
        level = np.mean(kernel[kernel <= level + 2.5 * noise])
    height, light = kernel.max() - level, (kernel - level).sum()
    scatter = max(noise, _scatter_on_rim(kernel))
    stands_out = height > max(10 * scatter, 0.1 * abs(level)) and light > 0
    if not (stands_out and abs(level) > max(3 * scatter, _HARMLESS_SHARE * light / kernel.size)):
        return kernel
    if not noise and (kernel % 1).any():
        # No camera is free of noise, so this may be a model of glare.
        doubt(
            f"the blur kernel sits on a constant {level:.4g}, which counts as blur; if that is "
            "a camera's offset, subtract it from the kernel"
        )
        return kernel
    doubt(
        f"the blur kernel sat on a background of {level:.4g}, which was taken for a camera's "
        "offset and removed; subtract a dark frame from the kernel to do that exactly"
    )
    kernel = kernel - level
    nearby = ndimage.uniform_filter(kernel, 3)
    lit = (nearby > 3 * noise / 3 ** (np.squeeze(kernel).ndim / 2)) | (kernel > 5 * noise)
    return kernel * lit


def _background_noise(kernel: Array) -> float:
    """From fourth differences in the darker half, which a smooth tail hardly has."""
    if np.allclose(kernel, np.flip(kernel), atol=0):
        return 0.0
    windows = sliding_window_view(kernel, len(_FOURTH_DIFFERENCE), int(np.argmax(kernel.shape)))
    sums = windows.sum(-1)
    differences = windows[sums <= np.median(sums)] @ _FOURTH_DIFFERENCE
    noise = float(np.abs(differences).mean()) * math.sqrt(math.pi / 2)
    return noise if noise > 1e-6 * np.abs(kernel).max() else 0.0


def _scatter_on_rim(kernel: Array) -> float:
    """A standard deviation from the median, so that a cone of light may cross the rim."""
    rim = np.ones(kernel.shape, bool)
    rim[tuple(slice(1, -1) if side > 2 else slice(None) for side in kernel.shape)] = False
    return robust_deviation(kernel[rim], centred=True)


def doubt_if_in_corner(kernel: Array) -> None:
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    long_axes = [(at, side) for at, side in zip(peak, kernel.shape, strict=True) if side > 2]
    centre = kernel[tuple(side // 2 for side in kernel.shape)]
    at_ends = bool(long_axes) and all(at in (0, side - 1) for at, side in long_axes)
    if at_ends and centre < 0.5 * kernel.max():
        doubt(
            "the blur kernel peaks in a corner, but its centre is taken at size // 2; "
            "if it was made for an FFT, apply numpy.fft.fftshift to it"
        )
