"""What the commands need to know of the arrays that they are handed."""

from typing import Any

import numpy as np

import csrecover

# Rows. Readings in a random order rise through so many once in 12! = 479 million times.
_LEAST_CLOCK = 12


def white_of(masks: np.ndarray) -> float:
    """The value of a fully open mask: 255 or 65535 if it was saved as a picture, and else 1."""
    is_picture = masks.dtype in (np.uint8, np.uint16) and masks.max() == np.iinfo(masks.dtype).max
    return float(np.iinfo(masks.dtype).max) if is_picture else 1.0


def without_colour(masks: np.ndarray) -> np.ndarray:
    """Drawing programs save a grey mask as three equal colours."""
    is_grey = masks.ndim > 2 and masks.shape[-1] == 3 and (masks == masks[..., :1]).all()
    return masks[..., 0] if is_grey else masks


def without_clock(table: np.ndarray) -> np.ndarray:
    """The table, less a first column that only rises, as times and row numbers do."""
    rises = len(table) >= _LEAST_CLOCK and (np.diff(table[:, 0].real) > 0).all()
    return table[:, 1:] if rises and table.shape[1] > 1 else table


def less(data: np.ndarray, dark: float | np.ndarray, flag: str) -> np.ndarray:
    """The data less a number, a value for each colour or detector, or a frame, grey or not."""
    dark = np.squeeze(np.asarray(dark, float))
    if dark.shape == data.shape[:2] and data.ndim == 3:
        dark = dark[..., None]
    elif dark.shape == (*data.shape, 3):
        dark = dark.mean(-1)
    elif dark.shape not in ((), data.shape, data.shape[-1:]):
        raise csrecover.InputError(
            f"{flag} is {size_of(dark)} but the data are {size_of(data)}; give a number or a frame"
        )
    return data - dark


def size_of(array: Any) -> str:
    return "x".join(map(str, array.shape))
