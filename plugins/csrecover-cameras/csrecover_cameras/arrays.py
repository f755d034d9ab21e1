"""What the commands need to know of the arrays that they are handed."""

from typing import Any

import numpy as np


def white_of(masks: np.ndarray) -> float:
    """The value of a fully open mask: 255 or 65535 if it was saved as a picture, and else 1."""
    is_picture = masks.dtype in (np.uint8, np.uint16) and masks.max() == np.iinfo(masks.dtype).max
    return float(np.iinfo(masks.dtype).max) if is_picture else 1.0


def without_colour(masks: np.ndarray) -> np.ndarray:
    """Drawing programs save a grey mask as three equal colours."""
    is_grey = masks.ndim > 2 and masks.shape[-1] == 3 and (masks == masks[..., :1]).all()
    return masks[..., 0] if is_grey else masks


def size_of(array: Any) -> str:
    return "x".join(map(str, array.shape))
