"""Calling someone else's denoiser: what it is given, and what is believed of its answer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.methods.plugins import describe_error

Denoise: TypeAlias = Callable[[Array, float], ArrayLike]

# These thresholds were chosen by hand.
# Removing noise changes an image by about sigma. A change of more than this many is no denoising,
_MOST_SIGMAS = 2.0
# unless it is within this share of the range, by which a plain blur can change an image.
_MOST_BLUR = 0.1
# A denoiser may raise the steps between pixels by this factor, and by this share of sigma.
_ROUGHER = 1.05
_NEGLIGIBLE = 0.1
# A change under this share of the steps between pixels is none.
_UNCHANGED = 1e-3
# Noise of this share of the range is plain to see, so any denoiser has something to do.
_VISIBLE = 0.05


class ForeignDenoiser:
    """A function's calls in one task. `title` names it in messages, each of which is given once."""

    def __init__(self, function: Denoise, title: str) -> None:
        self._function, self._title = function, title
        self._doubted = False

    def __call__(self, image: Array, sigma: float) -> Array:
        """Denoise a real image whose intensities span about 1, with any colours last."""
        low, span = float(image.min()), float(np.ptp(image))
        if not (sigma > 0 and span > 0):
            return image
        # Trained networks know only 0 to 1, and many functions clip to it.
        scale = max(span, 1.0)
        given = np.clip((image - low + (scale - span) / 2) / scale, 0, 1).astype(np.float32)
        returned = self._answer(given, sigma / scale)
        # At most the whole range at a time, so that a wild function cannot cause an overflow.
        change = np.clip(returned - given, -1 / scale, 1 / scale).astype(np.float32)
        if not self._doubted and (fault := _fault(given, change, sigma / scale)):
            self._doubted = True
            doubt(
                f"{self._title} {fault}, so the result may be poor; it should take an image "
                "between 0 and 1, and remove noise of standard deviation sigma on that scale"
            )
        return image + scale * change

    def _answer(self, image: Array, sigma: float) -> Array:
        try:
            returned = self._function(image.copy(order="C"), sigma)
            answer = np.asarray(returned)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self._title} failed with {describe_error(error)}; it was called as "
                f"function(image, sigma) with a float32 image of shape {image.shape}"
            ) from error
        if answer.dtype.kind != "f":
            what = f"{answer.dtype} values" if answer.ndim else type(returned).__name__
            raise InputError(f"{self._title} returned {what}; return the image as real floats")
        if answer.shape != image.shape:
            raise InputError(
                f"{self._title} returned shape {answer.shape} for an image of shape {image.shape}; "
                "return one value for each that is given"
            )
        if not np.isfinite(answer).all():
            raise InputError(
                f"{self._title} returned NaN or infinity at sigma = {sigma:.2g}; "
                "return finite values"
            )
        return answer


def _fault(image: Array, change: Array, sigma: float) -> str | None:
    """What is plainly not denoising about a change."""
    size, roughness = float(np.sqrt(np.mean(change**2))), _roughness(image)
    if size > _MOST_SIGMAS * sigma + _MOST_BLUR:
        return "changed the image by far more than its noise"
    if _roughness(image + change) > _ROUGHER * roughness + _NEGLIGIBLE * sigma:
        return "made the image rougher"
    if sigma > _VISIBLE and roughness > _NEGLIGIBLE * sigma and size < _UNCHANGED * roughness:
        return "removed nothing"
    return None


def _roughness(image: Array) -> float:
    """The root-mean-square step between neighbours along the longest axis."""
    return float(np.sqrt(np.mean(np.diff(image, axis=int(np.argmax(image.shape))) ** 2)))
