"""Planes in which a colour image is sparser than in red, green and blue."""

import numpy as np

from csrecover.arrays import Array

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# JPEG's brightness and its two colour differences.
YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])


def mix(matrix: Array, planes: Array) -> Array:
    # einsum and not BLAS, whose idle threads would spin while compiled code needs the cores.
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), planes)


def whitened_opponent(covariance: Array) -> Array:
    """Opponent colours in which noise of this covariance is white, with its mean variance."""
    variances, axes = np.linalg.eigh(covariance / np.trace(covariance) * 3)
    whiten = axes / np.sqrt(np.maximum(variances, 0.01)) @ axes.T
    return np.linalg.qr(whiten @ OPPONENT.T)[0].T @ whiten
