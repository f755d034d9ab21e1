"""The real planes in which an image is sparsest: opponent colours, or phase-corrected parts."""

import numpy as np
from scipy import ndimage

from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Frame, Level, Shrink

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# JPEG's brightness and its two colour differences.
YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
_PHASE_SMOOTHING = 4.0


def mix(matrix: Vector, planes: Vector) -> Vector:
    # einsum and not BLAS, whose idle threads would spin while compiled code needs the cores.
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), planes)


def whitened_opponent(covariance: Vector) -> Vector:
    """Opponent colours in which noise of this covariance is white, with its mean variance."""
    variances, axes = np.linalg.eigh(covariance / np.trace(covariance) * 3)
    whiten = axes / np.sqrt(np.maximum(variances, 0.01)) @ axes.T
    return np.linalg.qr(whiten @ OPPONENT.T)[0].T @ whiten


def shrinkage_of_image(
    frame: Frame, pilot: Vector, level: Level, reused: bool, colours: Vector
) -> Shrink:
    """A frame's shrink for grey, RGB or complex planes. `colours` mixes RGB into its planes."""
    if np.iscomplexobj(pilot):
        return _complex_shrinkage(frame, pilot, level, reused)
    if len(pilot) == 1:
        return frame.shrinkage(pilot, level, reused)
    shrink, back = frame.shrinkage(mix(colours, pilot), level, reused), np.linalg.inv(colours)
    return lambda planes: mix(back, shrink(mix(colours, planes)))


def _complex_shrinkage(frame: Frame, pilot: Vector, level: Level, reused: bool) -> Shrink:
    """Turning by the pilot's smooth phase leaves an imaginary part that is almost empty."""
    smooth = ndimage.gaussian_filter(pilot[0], _PHASE_SMOOTHING)
    phase = np.exp(1j * np.angle(smooth)).astype(np.complex64)

    def parts(planes: Vector) -> Vector:
        turned = planes[0] * phase.conj()
        return np.stack([turned.real, turned.imag])

    shrink_parts = frame.shrinkage(parts(pilot), level, reused)

    def shrink(planes: Vector) -> Vector:
        real, imaginary = shrink_parts(parts(planes))
        return ((real + 1j * imaginary) * phase)[None]

    return shrink
