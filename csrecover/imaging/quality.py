"""How near an estimate is to the truth. Complex images are compared by magnitude."""

import math

import numpy as np

from csrecover.arrays import Array


def _shares(image: Array, data_range: float) -> Array:
    """In units of the range, so that squares neither overflow nor vanish."""
    return np.divide(np.abs(image) if np.iscomplexobj(image) else image, data_range, dtype=float)


def psnr(estimate: Array, truth: Array, data_range: float) -> float:
    """Peak signal-to-noise ratio in dB; infinite for a perfect estimate."""
    error = float(np.mean((_shares(estimate, data_range) - _shares(truth, data_range)) ** 2))
    return -10 * math.log10(error) if error else math.inf


def snr(estimate: Array, truth: Array) -> float:
    """20·log₁₀(‖truth‖ / ‖error‖), as papers on ℓ1 methods report it; NaN for a blank truth."""
    peak = float(np.abs(truth).max()) or 1.0
    level = peak * float(np.sqrt(np.mean(_shares(truth, peak) ** 2)))
    return psnr(estimate, truth, level) if level else math.nan


def ssim(estimate: Array, truth: Array, data_range: float, channel_axis: int | None) -> float:
    """Structural similarity; NaN for an image less than three pixels across."""
    from skimage.metrics import structural_similarity

    sides = list(np.shape(truth))
    if channel_axis is not None:
        del sides[channel_axis]
    window = min(7, min(sides) - 1 + min(sides) % 2)
    if window < 3:
        return math.nan
    return float(
        structural_similarity(
            _shares(estimate, data_range),
            _shares(truth, data_range),
            win_size=window,
            data_range=1.0,
            channel_axis=channel_axis,
        )
    )


def peak_value(truth: Array, dtype: np.dtype, bits: int | None = None) -> float:
    """The data range for PSNR: that of an 8- or 16-bit type, or else that of the values."""
    if dtype.kind in "biu" and dtype.itemsize <= 2:
        return float(2 ** (1 if dtype.kind == "b" else bits or 8 * dtype.itemsize) - 1)
    values = np.abs(truth) if np.iscomplexobj(truth) else truth
    return float(values.max()) - float(values.min()) or 1.0
