"""The principal axes of several channels' Gabor coefficients: a Karhunen–Loève transform."""

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array

# Channels. Larger covariances cost too much, and need more data than a record has. Chosen by hand.
MOST_COUPLED = 64
# Frequencies: the fewest over which a covariance is pooled. Chosen by hand.
_NARROWEST_BAND = 4
# A covariance is pooled over at least so many coefficients for each channel. Chosen by hand.
_COEFFICIENTS_PER_CHANNEL = 16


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
