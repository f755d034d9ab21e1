"""What the axes of bare numbers mean: a signal, a picture, or a table with coordinates."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from csrecover.files.picture import Picture, guess_axes
from csrecover.files.raw import Deferred

# With more columns than this, an array is a picture unless it is text that says otherwise.
_MOST_COLUMNS = 3
_ROWS_JUDGED = 2**16
# Noise runs one way through this many values once in 20,000 times.
_LEAST_ROWS = 8
# A column's name, in lower case and without its unit.
_TIME = re.compile(r"t|t_\w+|\w*time\w*|[mhb]?jd|(\w+_)?(dates?|days?|years?|sec(ond)?s?)|epoch")
_ERROR = re.compile(
    r"\w*err(or)?s?(_\w+)?|e_\w+|dy|dmag|dflux|"
    r"(\w+[_ ])?(sig(ma)?|std(ev)?|sd|sem|unc(ertainty)?)([_ ]\w+)?"
)


def with_likely_axes(stored: Picture, vectors: bool) -> Picture:
    """`vectors` says that the format stores a signal as a matrix of one row or column."""
    shape, dialect = stored.data.shape, stored.metadata.dialect
    if "?" not in stored.axes:
        return _as_table(stored, stored.axes) if stored.axes in ("XC", "CX") else stored
    if dialect and 1 in shape:
        return replace(stored, data=stored.data.ravel(), axes="X")
    if dialect and dialect.timestamps:
        errors = _error_bars(stored.data, dialect.header[1:], ())
        return Picture(stored.data, "XC", replace(stored.metadata, error_bars=errors))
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
    table, dialect = values if axes == "XC" else values.T, stored.metadata.dialect
    names = dialect.header[-table.shape[1] :] if dialect and axes == "XC" else ()
    coordinates = coordinate_columns(table)
    if not (coordinates or (dialect and dialect.timestamps)) and _has_shuffled_times(table, names):
        coordinates = (0,)
    errors = _error_bars(table, names, coordinates)
    metadata = replace(stored.metadata, coordinates=coordinates, error_bars=errors)
    return Picture(stored.data, axes, metadata)


def _is_named(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(re.split(r"[(\[/]", name.lower())[0].strip("# ")))


def _has_shuffled_times(table: np.ndarray, names: tuple[str, ...]) -> bool:
    """Whether the first column is named as a time, or puts a jumbled second column in order."""
    if len(table) < _LEAST_ROWS or table.shape[1] < 2 or table.dtype.kind not in "iuf":
        return False
    if names and _is_named(_TIME, names[0]):
        return True
    first, second = table[np.isfinite(table[:, :2]).all(1), :2].astype(float).T
    if len(first) < 4 * _LEAST_ROWS or table.shape[1] > _MOST_COLUMNS:
        return False
    # Two channels of one source put each other in order too, but each in a straight line.
    with np.errstate(all="ignore"):
        is_straight = not abs(np.corrcoef(first, second)[0, 1]) < 0.7
        ordered = second[np.argsort(first)]
        # A jumbled column steps further than its own deviation.
        is_jumbled = np.diff(second).std() > second.std() or np.diff(first).std() > first.std()
        return bool(
            not is_straight
            and is_jumbled
            and np.diff(ordered).std() < 0.7 * second.std()
            and 2 * len(np.unique(first)) > len(first)
        )


def _error_bars(
    table: np.ndarray, names: tuple[str, ...], coordinates: tuple[int, ...]
) -> tuple[int, ...]:
    """Columns that are never negative, follow a signal, and are named as errors.

    With no names, the third of three is one if the times are uneven and it is small.
    """
    if table.dtype.kind not in "iuf":
        return ()
    if len(names) == table.shape[1]:
        found = [index for index, name in enumerate(names) if index and _is_named(_ERROR, name)]
    elif table.shape[1] == 3 and coordinates == (0,) and np.isfinite(table).all():
        is_small = 0 < table[:, 2].min() <= np.median(table[:, 2]) < 1.5 * table[:, 1].std()
        found = [2] * bool(is_small and not _is_even(np.diff(np.sort(table[:, 0]))))
    else:
        found = []
    found = [i for i in found if i not in coordinates and not (table[:, i] < 0).any()]
    is_first_signal = found and set(range(found[0])) <= set(coordinates)
    return tuple(found[1:] if is_first_signal else found)


def times_of(table: Picture) -> np.ndarray | None:
    """The coordinate of each row, if a table has one. Dates are read if they follow ISO 8601."""
    dialect, coordinates = table.metadata.dialect, table.metadata.coordinates
    if dialect and dialect.timestamps:
        return _seconds(dialect.timestamps)
    # A second coordinate runs in even steps.
    if table.axes not in ("XC", "CX") or coordinates != (0,):
        return None
    return table.data[tuple(slice(None) if axis == "X" else 0 for axis in table.axes)].real


def _seconds(timestamps: tuple[str, ...]) -> np.ndarray | None:
    """Since the first. Times of day count only if they do not pass midnight."""
    day = "" if timestamps[0][:4].isdigit() else "2000-01-01 "
    try:
        dates = [datetime.fromisoformat(day + text.replace("/", "-")) for text in timestamps]
        seconds = np.array([(date - dates[0]).total_seconds() for date in dates])
    except (ValueError, TypeError):
        return None
    return None if day and (np.diff(seconds) < 0).any() else seconds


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
