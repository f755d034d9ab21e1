"""Filtered back-projection: the first estimate of a slice, and what results are compared with."""

import math

import numpy as np
from scipy import fft

from csrecover.ct.projector import Projector
from csrecover.engine.step import Vector


def filtered_back_projection(sinogram: Vector, angles: Vector, centre: float, size: int) -> Vector:
    """The square of `size` pixels from views × columns, by the plain ramp filter."""
    columns = sinogram.shape[1]
    # A step at the detector's end would draw a bright rim, so the ends fall gently to the disc's.
    before, after = (
        max(math.ceil(size // 2 - distance), 0) + 1 for distance in (centre, columns - 1 - centre)
    )
    fall = np.concatenate([_fall(before)[::-1], np.ones(columns), _fall(after)])
    padded = np.pad(sinogram, [(0, 0), (before, after)], "edge") * fall
    length = fft.next_fast_len(2 * len(fall), real=True)
    filtered = fft.irfft(fft.rfft(padded, length) * _ramp(length), length)[:, : len(fall)]
    projector = Projector(size, angles, len(fall), centre + before)
    return projector.adjoint(filtered * _arcs(angles)[:, None])


def _fall(count: int) -> Vector:
    return np.cos(np.pi / 2 * np.arange(1, count + 1) / count)


def _ramp(length: int) -> Vector:
    """From its samples in space, since a sampled |f| would lose the mean (Kak and Slaney)."""
    distances = np.minimum(np.arange(length), length - np.arange(length))
    kernel = -(distances % 2) / (np.pi * np.maximum(distances, 1)) ** 2
    kernel[0] = 0.25
    return fft.rfft(kernel).real


def _arcs(angles: Vector) -> Vector:
    """The radians that each view stands for. A missing wedge is shared among all of them."""
    directions, which, repeats = np.unique(
        np.round(angles, 6) % 180, return_inverse=True, return_counts=True
    )
    gaps = np.diff(directions, append=directions[0] + 180)
    gaps = np.minimum(gaps, 4 * 180 / len(gaps))
    arcs = ((gaps + np.roll(gaps, 1)) / repeats)[which]
    return np.pi * arcs / arcs.sum()
