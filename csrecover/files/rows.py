"""What a table says of each of its rows: the time, the error bars, and the series it is of."""

import re

import numpy as np
from scipy import special

from csrecover.doubts import doubt
from csrecover.files.columns import CALENDAR, labelled_columns, plain_names
from csrecover.files.picture import Dialect, Picture
from csrecover.files.text.dates import elapsed, has_clock, has_date, is_timestamp

# Labels that explain more than this share of a signal's variance mark separate series. It is what
# Cohen (1988) calls a large effect in an analysis of variance.
_LARGE_EFFECT = 0.14
# The chance that labels which explain nothing are taken to.
_FALSE_ALARM = 0.001
_COMPACT = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){0,2})?")


def times_of(table: Picture) -> np.ndarray | None:
    """Where each row lies, if the table says. NaN where it does so in no way that can be read."""
    dialect, place = table.metadata.dialect, table.metadata.time_column
    if table.axes not in ("X", "XC", "CX"):
        return None
    if dialect and table.axes != "CX" and (timestamps := _timestamps(dialect, place)):
        times = elapsed(timestamps)
        return np.full(len(timestamps), np.nan) if times is None else times
    if place is None:
        return None
    if dialect and table.axes == "XC":
        cells = dialect.cells[:, dialect.number_columns[place]]
        if np.strings.isdecimal(cells).all():
            # Nanoseconds since 1970 have more digits than a float.
            counts = list(map(int, cells.tolist()))
            origin = counts[0] if counts[0] > 2**53 else 0
            return np.array([count - origin for count in counts], float)
    return column_of(table, place).real


def column_of(table: Picture, place: int) -> np.ndarray:
    return table.data[tuple(slice(None) if axis == "X" else place for axis in table.axes)]


def errors_of(table: Picture, place: int) -> np.ndarray | None:
    """The error bars of one signal. Those above and below it are joined as a root mean square."""
    bars = [
        column_of(table, i) for i, signal in table.metadata.error_bars.items() if signal == place
    ]
    if len(bars) < 2:
        return bars[0].astype(float) if bars else None
    return np.hypot.reduce(np.array(bars, float)) / len(bars) ** 0.5


def _timestamps(dialect: Dialect, time_column: int | None) -> list[str]:
    """From the first of these that the table has; or none.

    They are a column of dates, with any column of times beside it; columns from `year` and `month`
    on; a column of numbers such as 20241231; and a column of times alone.
    """
    columns = [dialect.cells[:, place].tolist() for place in dialect.text_columns]
    columns = [cells for cells in columns if is_timestamp(max(cells))]
    clocks: list[str] = next((cells for cells in columns if not has_date(max(cells))), [])
    dates: list[str] = next((cells for cells in columns if has_date(max(cells))), [])
    dates = dates or _spread_dates(dialect) or _compact_dates(dialect, time_column)
    if dates and clocks and not has_clock(max(dates)):
        return [f"{date} {clock}" for date, clock in zip(dates, clocks, strict=True)]
    return dates or clocks


def _spread_dates(dialect: Dialect) -> list[str]:
    names, values = plain_names(dialect), dialect.values.real
    if not {"year", "month"} <= set(names):
        return []
    unstated = {name: np.full(len(values), float(name == "day")) for name in CALENDAR}
    fields = [
        values[:, names.index(name)] if name in names else unstated[name] for name in CALENDAR
    ]
    has_time = "hour" in names
    form = "{:04.0f}-{:02.0f}-{:02.0f}" + " {:02.0f}:{:02.0f}:{:09.6f}" * has_time
    return [form.format(*row) for row in zip(*fields, strict=True)]


def _compact_dates(dialect: Dialect, time_column: int | None) -> list[str]:
    """Numbers of 8 to 14 digits, if every one is a date between the years 1800 and 2099."""
    if time_column is None:
        return []
    cells = dialect.cells[:, dialect.number_columns[time_column]].tolist()
    if not all(map(_COMPACT.fullmatch, cells)):
        return []
    return [f"{c[:4]}-{c[4:6]}-{c[6:8]}" + f"T{c[8:]}" * (len(c) > 8) for c in cells]


def doubt_if_several_series(table: Picture) -> None:
    """Warn if a column of labels, such as filters or stations, sorts the rows into series."""
    dialect, metadata = table.metadata.dialect, table.metadata
    if not dialect or table.axes not in ("X", "XC"):
        return
    copied = {*metadata.coordinates, *metadata.error_bars}
    signal = next(p for p in range(dialect.values.shape[1]) if p not in copied)
    flags = [dialect.number_columns[p] for p in metadata.coordinates if p != metadata.time_column]
    values = dialect.values[:, signal].real
    known = np.isfinite(values)
    for place in [*labelled_columns(dialect), *flags]:
        if is_timestamp(dialect.cells[0, place]) or _is_calendar(dialect, place):
            continue
        labels = np.unique(dialect.cells[known, place], return_inverse=True)[1]
        if _are_interleaved(labels) and _differ_by_label(values[known], labels):
            doubt(
                f"{dialect.title_of(place)} seems to sort the rows into {labels.max() + 1} series, "
                "which were restored as one; give each its own file or its own column"
            )
            return


def _is_calendar(dialect: Dialect, place: int) -> bool:
    return bool(dialect.header) and dialect.header[place].lower() in CALENDAR


def _are_interleaved(labels: np.ndarray) -> bool:
    """Whether labels take turns. One that names each stretch, as a date does, follows any trend."""
    return bool(labels.size) and np.count_nonzero(np.diff(labels)) > 2 * (labels.max() + 1)


def _differ_by_label(values: np.ndarray, labels: np.ndarray) -> bool:
    """A one-way analysis of variance."""
    values = values - values.mean()
    values = values / (np.abs(values).max() or 1)
    counts, total = np.bincount(labels), float(values @ values)
    share = float(np.sum(np.bincount(labels, values) ** 2 / counts)) / (total or 1)
    chance = special.betaincc((len(counts) - 1) / 2, (len(values) - len(counts)) / 2, min(share, 1))
    return bool(share > _LARGE_EFFECT and chance < _FALSE_ALARM)
