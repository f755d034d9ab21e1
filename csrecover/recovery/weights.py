"""Weighted least squares: a row that is divided by its deviation has the noise of any other."""

import numpy as np

from csrecover.arrays import Array

# Counts. It is added to a mean, as in Anscombe's transform, lest an empty reading outweigh all.
_LEAST_VARIANCE = 3 / 8


def equalising(variances: Array) -> tuple[Array, float]:
    """A weight for each row, and the deviation of every weighted row.

    The weights have a mean square of 1, so that equal variances change nothing. Several signals
    that are solved together share the mean of their variances.
    """
    variances = variances.reshape(len(variances), -1).mean(1)
    noise = float(np.mean(1 / variances) ** -0.5)
    return noise / np.sqrt(variances), noise


def count_variances(means: Array) -> Array:
    """Poisson's variance equals its mean."""
    return np.maximum(means.real, 0) + _LEAST_VARIANCE
