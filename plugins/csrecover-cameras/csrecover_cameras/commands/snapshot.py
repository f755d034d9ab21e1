"""`csrecover snapshot`."""

from __future__ import annotations

import numpy as np

import csrecover
from csrecover_cameras.arrays import less, size_of, white_of, without_colour
from csrecover_cameras.operators import mask_operator


def snapshot(
    exposure: np.ndarray,
    masks: np.ndarray,
    shift: int = 0,
    planes: int | None = None,
    spectral: bool | None = None,
    dark: float | np.ndarray = 0.0,
) -> list[csrecover.Model]:
    """Recover video or spectra from coded exposures.

    An exposure is the sum of several frames or bands, each seen through its own mask. A stack of
    exposures gives one film.

    Args:
        exposure: one, grey or in colour, or a stack of them.
        masks: a stack or a folder with one for each frame or band; or one mask, with --shift.
        shift: the columns by which each frame or band moves on. If the exposure is wider than the
            masks, a prism has moved the bands, and otherwise the mask has moved.
        planes: the number of frames or bands, if one mask is as wide as the exposure.
        spectral: the planes are bands and not frames (default: only behind a prism).
        dark: the exposure with no light, as a number or a file.
    """
    masks = without_colour(masks) / white_of(masks)
    # MATLAB stacks along the last axis, and NumPy and TIFF along the first.
    is_matlab = masks.ndim == 3 and masks.shape[2] < min(masks.shape[:2])
    if is_matlab:
        masks = np.moveaxis(masks, -1, 0)
    colours = 3 if exposure.ndim > 2 and exposure.shape[-1] == 3 and not is_matlab else 0
    if exposure.ndim == 3 and exposure.shape[2] < min(exposure.shape[:2]) and not colours:
        exposure = np.moveaxis(exposure, -1, 0)
    frame = exposure.shape[-3:] if colours else exposure.shape[-2:]
    if len(frame) < 2 or masks.ndim not in (2, 3):
        raise csrecover.InputError("the exposure and the masks must be pictures or stacks of them")
    extra = frame[1] - masks.shape[-1]
    if masks.ndim == 2:
        masks = _shifted(masks, shift, planes, extra)
    A = mask_operator(masks, shift if extra > 0 else 0, colours)
    if A.H.shape != frame:
        raise csrecover.InputError(
            f"the exposure is {size_of(exposure)} but the masks give {size_of(A.H)}; "
            "check --masks and --shift"
        )
    is_spectral = extra > 0 if spectral is None else spectral
    axes = ("CYX" if is_spectral else "TYX") + ("S" if colours else "")
    exposures = exposure.reshape(-1, *frame)
    return [csrecover.Model(A, less(one, dark, "--dark"), axes=axes) for one in exposures]


def _shifted(mask: np.ndarray, shift: int, planes: int | None, extra: int) -> np.ndarray:
    """A stack from one mask. The exposure is `extra` columns wider than the mask."""
    planes = planes or (abs(extra) // abs(shift) + 1 if shift else 1)
    if not shift or planes < 2:
        raise csrecover.InputError("one mask needs --shift and --planes; or give a stack of masks")
    if extra > 0:
        return np.stack([mask] * planes)
    # The sensor sees the part of the mask that leaves room for its travel. Any more wraps around.
    window = np.s_[:, -extra:] if shift > 0 else np.s_[:, : mask.shape[1] + extra]
    return np.stack([np.roll(mask, plane * shift, 1)[window] for plane in range(planes)])
