"""The root mean square and the kurtosis, on which tests of noise and of residuals rest."""

import numpy as np

from csrecover.arrays import Array


def root_mean_square(values: Array) -> float:
    """Of real or complex values; 0 if there are none."""
    return float(np.sqrt(np.mean(np.abs(values) ** 2))) if np.size(values) else 0.0


def kurtosis(centred: Array) -> Array:
    """Along the last axis. It is 3 for normal noise, and near n / k if k of n values stand out."""
    squares = centred**2
    shares = squares / np.maximum(squares.sum(-1, keepdims=True), np.finfo(squares.dtype).tiny)
    return centred.shape[-1] * np.einsum("...p,...p->...", shares, shares)
