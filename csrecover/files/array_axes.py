"""What the axes of bare numbers mean: a signal, a table of signals, or a picture."""

from dataclasses import replace

from csrecover.files.columns import coordinate_columns
from csrecover.files.deferred import Deferred
from csrecover.files.picture import Picture, guess_axes

# With more columns than this, an array is a picture unless it is text that says otherwise.
_MOST_COLUMNS = 3
_ROWS_JUDGED = 2**16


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
