"""The tags that place a TIFF on a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS = 33550, 33922, 34264, 34735
NUMERIC_TAGS = (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, 34736)
# The names of the projection, and GDAL's units, scale and offset.
TEXT_TAGS = (34737, 42112)
NO_DATA_TAG = 42113
_PIXEL_IS_POINT = [1025, 0, 1, 2]

Tag = tuple[Any, ...]


def enlarged_tags(tags: Sequence[Tag], factor: int) -> list[Tag]:
    """The tags of a picture that covers the same ground with `factor` times as many pixels."""
    keys: list[Any] = next(
        (np.reshape(tag[3], (-1, 4)).tolist() for tag in tags if tag[0] == _KEYS), []
    )
    # Places count from the first pixel's corner, or else from its centre, which moves.
    shift = (factor - 1) / 2 if _PIXEL_IS_POINT in keys else 0.0
    return [(*tag[:3], _enlarged(tag[0], tag[3], factor, shift), tag[4]) for tag in tags]


def _enlarged(code: int, value: Any, factor: int, shift: float) -> Any:
    if code not in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION):
        return value
    numbers = np.array(value, float)
    if code == _PIXEL_SCALE:
        numbers[:2] /= factor
    elif code == _TIE_POINTS:
        places = numbers.reshape(-1, 6)[:, :2]
        places[:] = places * factor + shift
    else:
        matrix = numbers.reshape(4, 4)
        matrix[:, :2] /= factor
        matrix[:, 3] -= shift * matrix[:, :2].sum(axis=1)
    return numbers.tolist()
