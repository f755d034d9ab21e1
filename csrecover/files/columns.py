"""What the axes of bare numbers mean: a signal, a picture, or a table with coordinates."""

from dataclasses import replace

import numpy as np

from csrecover.files.picture import Picture, guess_axes
from csrecover.files.raw import Deferred

# With more columns than this, an array is a picture unless it is text that says otherwise.
_MOST_COLUMNS = 3
_ROWS_JUDGED = 2**16
# Noise runs one way through this many values once in 20,000 times.
_LEAST_ROWS = 8


def with_likely_axes(stored: Picture, vectors: bool) -> Picture:
    """`vectors` says that the format stores a signal as a matrix of one row or column."""
    shape, dialect = stored.data.shape, stored.metadata.dialect
    if "?" not in stored.axes:
        return _as_table(stored, stored.axes) if stored.axes in ("XC", "CX") else stored
    if dialect and 1 in shape:
        return replace(stored, data=stored.data.ravel(), axes="X")
    if dialect and dialect.moments:
        return replace(stored, axes="XC")
    if vectors and len(shape) == 2 and 1 in shape:
        return replace(stored, axes="CX" if shape[0] == 1 else "XC")
    if len(shape) == 2 and (dialect or 1 < min(shape) <= _MOST_COLUMNS):
        table = _as_table(stored, "XC" if shape[0] > shape[1] else "CX")
        if _is_table(table):
            return table
    axes = guess_axes(shape)
    metadata = replace(stored.metadata, colour="rgb" if "S" in axes else "grey")
    return Picture(stored.data, axes, metadata)


def _as_table(stored: Picture, axes: str) -> Picture:
    """Signals side by side, with their coordinates marked."""
    start = tuple(slice(_ROWS_JUDGED if axis == "X" else None) for axis in axes)
    data = stored.data
    values = data.corner(start) if isinstance(data, Deferred) else data[start]
    coordinates = coordinate_columns(values if axes == "XC" else values.T)
    return Picture(stored.data, axes, replace(stored.metadata, coordinates=coordinates))


def _is_table(table: Picture) -> bool:
    signals, metadata = min(table.data.shape), table.metadata
    is_tall_text = metadata.dialect is not None and table.axes == "XC"
    if signals <= _MOST_COLUMNS:
        return is_tall_text or bool(metadata.coordinates)
    if not is_tall_text:
        return False
    if metadata.dialect and len(metadata.dialect.header) == signals:
        return True
    # In a smooth picture, the neighbours of a column that runs one way do so too.
    return metadata.coordinates == (0,) and not coordinate_columns(table.data[:, 1:])


def coordinate_columns(table: np.ndarray) -> tuple[int, ...]:
    """The first column, or one of two, if it runs one way; and any in even steps. Never all."""
    if len(table) < _LEAST_ROWS or table.shape[1] < 2 or table.dtype.kind == "b":
        return ()
    steps = [np.diff(column[np.isfinite(column)]) for column in table.real.astype(float).T]
    found = [i for i, one in enumerate(steps) if (_is_even(one) if i else _runs_one_way(one))]
    if not found and len(steps) == 2 and _runs_one_way(steps[1]):
        return (1,)
    return tuple(found if len(found) < table.shape[1] else found[:1])


def enlarged_coordinates(coordinates: np.ndarray, factor: int) -> np.ndarray:
    """The centres of the `factor` parts into which each sample is divided."""
    places = (np.arange(len(coordinates) * factor) + 0.5) / factor - 0.5
    below = np.clip(np.floor(places).astype(int), 0, len(coordinates) - 2)
    values = coordinates.astype(np.result_type(coordinates, float))
    return values[below] + (places - below) * (values[below + 1] - values[below])


def _runs_one_way(steps: np.ndarray) -> bool:
    """A coarse clock may repeat itself, so steps of zero are allowed."""
    moves = np.count_nonzero(steps)
    return bool(moves >= _LEAST_ROWS - 1 and ((steps >= 0).all() or (steps <= 0).all()))


def _is_even(steps: np.ndarray) -> bool:
    """Even but for rounding, or for the slow drift of a spectrometer's dispersion."""
    return _runs_one_way(steps) and bool((abs(np.diff(steps)) <= 0.02 * abs(steps[1:])).all())
