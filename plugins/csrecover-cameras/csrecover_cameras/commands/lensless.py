"""`csrecover lensless`."""

from __future__ import annotations

import warnings

import numpy as np

import csrecover
from csrecover_cameras.arrays import less, size_of
from csrecover_cameras.operators import psf_operator

# A point spread leaves part of the sensor dark. If the level of its darkest twentieth would, over
# the whole frame, make up this share of its light, that level is a background. Chosen by hand.
_BACKGROUND_SHARE = 0.25


def lensless(
    capture: np.ndarray,
    psf: np.ndarray,
    background: float | np.ndarray = 0.0,
    psf_background: float | np.ndarray | None = None,
    margin: float = 0.0,
    bin: int = 1,
) -> csrecover.Model:
    """Recover a picture from a lensless camera's capture.

    The camera has a diffuser or a mask in place of a lens. The result is in the capture's units.

    Args:
        capture: grey or in colour.
        psf: the capture of one point of light, grey or in colour.
        background: the capture with no light, as a number or a file.
        psf_background: that of the point spread (default: the capture's).
        margin: the share by which the scene reaches beyond each side of the sensor, up to 0.5.
        bin: average this many pixels along each side into one.
    """
    for name, picture in ("capture", capture), ("point spread", psf):
        if picture.ndim < 2 or picture.shape[2:] not in ((), (3,)):
            raise csrecover.InputError(f"the {name} is {size_of(picture)}; give a grey or RGB one")
    if not (0 <= margin <= 0.5 and 1 <= bin <= min(*capture.shape[:2], *psf.shape[:2])):
        raise csrecover.InputError("give a --margin from 0 to 0.5, and a --bin that fits the sides")
    capture = _binned(less(capture, background, "--background"), bin)
    psf_background = background if psf_background is None else psf_background
    psf = _binned(less(psf, psf_background, "--psf-background"), bin)
    psf = (psf.mean(2) if psf.ndim > capture.ndim else psf).clip(0)
    if not psf.sum((0, 1)).all():
        raise csrecover.InputError("the point spread is dark; check --psf and --psf-background")
    if (level := np.quantile(psf, 0.05)) > _BACKGROUND_SHARE * psf.mean():
        message = (
            f"the point spread is nowhere dark; if {level:.3g} is a background, give --background"
        )
        warnings.warn(message, csrecover.QualityWarning, stacklevel=1)
    A = psf_operator(psf / psf.sum((0, 1)), capture.shape, margin)
    return csrecover.Model(A, capture, nonnegative=True)


def _binned(picture: np.ndarray, factor: int) -> np.ndarray:
    rows, columns = (side // factor for side in picture.shape[:2])
    whole = picture[: rows * factor, : columns * factor]
    return whole.reshape(rows, factor, columns, factor, *picture.shape[2:]).mean((1, 3))
