"""`csrecover single-pixel`."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

import csrecover
from csrecover_cameras.arrays import less, size_of, white_of, without_clock, without_colour
from csrecover_cameras.hadamard import Order, hadamard_operator
from csrecover_cameras.operators import pattern_operator

# A stack of up to so many values is solved faster as a matrix of floats, which takes 256 MB.
_LARGEST_MATRIX = 2**25


def single_pixel(
    readings: np.ndarray,
    patterns: np.ndarray | Literal["hadamard"],
    side: int | None = None,
    order: Order | np.ndarray = "sequency",
    readout: Literal["on-off", "differential", "signed"] = "on-off",
    dark: float | np.ndarray = 0.0,
) -> csrecover.Model:
    """Recover a picture from a single-pixel camera's readings.

    Three columns of readings give a colour picture, and any other number give that many bands.

    Args:
        readings: a row for each pattern, and a column for each detector.
        patterns: a stack or a folder of them, a matrix with one in each row, or hadamard.
        side: the mirrors along each side of a Hadamard pattern.
        order: the order of the Hadamard patterns, or a file of their natural numbers.
        readout: give on-off if a reading is the light from the mirrors that are on; differential if
            that of the inverse pattern follows it; signed if their difference was stored.
        dark: the reading with no light, or a file of one for each detector.
    """
    if readings.ndim not in (1, 2):
        raise csrecover.InputError(
            f"the readings are {size_of(readings)}; give a column or a table"
        )
    count = 0 if isinstance(patterns, str) else len(patterns)
    if len(readings) <= 3 or (len(readings) not in (count, 2 * count) and count in readings.shape):
        readings = readings.T  # Each detector has a row.
    readings = less(without_clock(readings.reshape(len(readings), -1)), dark, "--dark")
    if readout == "differential":
        if len(readings) % 2:
            raise csrecover.InputError(f"{len(readings)} readings make no pairs; check --readout")
        if count == len(readings):  # The inverse patterns are in the stack too.
            patterns = patterns[::2]
        readings = readings[::2] - readings[1::2]
    if not isinstance(patterns, str):
        A = _from_stack(without_colour(patterns), len(readings), readout != "on-off")
    elif side is None:
        raise csrecover.InputError("Hadamard patterns need --side, as in --side 64")
    else:
        A = hadamard_operator(side, len(readings), order, signed=readout != "on-off")
    if readings.shape[1] == 1:
        return csrecover.Model(A, readings[:, 0])
    return csrecover.Model(A, readings, joint=True, axes="YXS" if readings.shape[1] == 3 else "YXC")


def _from_stack(patterns: np.ndarray, count: int, signed: bool) -> np.ndarray | csrecover.Operator:
    if patterns.ndim == 2 and (side := math.isqrt(patterns.shape[1])) ** 2 == patterns.shape[1]:
        patterns = patterns.reshape(-1, side, side)
    if patterns.ndim == 3 and len(patterns) != count == patterns.shape[-1]:
        patterns = np.moveaxis(patterns, -1, 0)  # MATLAB stacks along the last axis.
    if patterns.ndim != 3 or len(patterns) != count:
        raise csrecover.InputError(
            f"the patterns are {size_of(patterns)} but there are {count} readings; give a picture "
            "for each reading, or check --readout"
        )
    gain, offset = 1 / white_of(patterns), 0.0
    if signed and patterns.min() >= 0:  # A pattern p, less its inverse 1 − p.
        gain, offset = 2 * gain, -1.0
    if patterns.size > _LARGEST_MATRIX:
        return pattern_operator(patterns, gain, offset)
    return gain * patterns + offset
