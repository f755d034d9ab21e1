"""What the axes of bare numbers mean: a signal, a picture, or a table. And what its columns hold.

A table's signals are restored. Its times, identifiers, flags and error bars are copied.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.picture import Dialect, Picture, guess_axes
from csrecover.files.raw import Deferred
from csrecover.files.text.dates import is_timestamp

# With more columns than this, an array is a picture unless it is text that says otherwise.
_MOST_COLUMNS = 3
# Columns are judged on at most this many rows, so that a large array can stay on disk.
_ROWS_JUDGED = 2**16
# Noise runs one way through this many values with a chance of 2 / 8!, which is 1 in 20,000.
_LEAST_ROWS = 8
# Steps are even if each is within this share of the next. That allows for rounding, and for a
# spectrometer's dispersion. Chosen by hand.
_STEP_DRIFT = 0.02
# Sorted by time, a signal's steps are below this share of its deviation; those of noise are √2
# times it. Chosen by hand.
_SMOOTH_STEP = 0.7
# Columns with a higher correlation than this are two channels of one source. Chosen by hand.
_CHANNEL_CORRELATION = 0.7
# An unnamed column of error bars is at most this many deviations of its signal. Chosen by hand.
_LARGEST_ERROR = 1.5

# The patterns are for a column's name in lower case, and without its unit.
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
# Names that can only mean the time of a sample.
_TIME = re.compile(
    r"(obs|unix|date|utc|gps)?[-_ ]?time([-_ ]?stamp)?s?(_[mnuµ]?s|_utc)?|[mhb]?jd([-_ ]\w+)?|"
    r"b[tk]jd|date([-_]obs)?|epoch|utc|zeit|datum|temps|tiempo|fecha|tijd"
)
# Names that may also mean something measured, as `exptime` and `T` do.
_PERHAPS_TIME = re.compile(
    r"t|t_\w+|ts|[\w ]*time[\w ]*|(\w+[_ ])?(dates?|days?|years?|hours?|minutes?|sec(ond)?s?)"
)
_IDENTIFIER = re.compile(
    r"|unnamed: \d+|(\w+[_ ]|obj(ect)?|obs|source|sample|exp)?id([_ ]\w+)?|index|idx|row|n[or]\.?|"
    r"\w*flags?|(\w+_)?quality|qc|mask|status|band|filter"
)
_ERROR = re.compile(
    r"\w*err(or)?s?(_\w+)?|.+ err(or)?|e_\w+|dy|dmag|dflux|"
    r"(\w+[_ ])?(sig(ma)?|std(ev)?|sd|sem|unc(ertainty)?)([_ ]\w+)?"
)
_ERROR_AFFIX = re.compile(
    r"^(e_|d(?=y$|mag$|flux$))|[_ ]?err(or)?s?[_ ]?|"
    r"(^|[_ ])(sig(ma)?|std(ev)?|sd|sem|unc\w*)($|[_ ])"
)


def with_likely_axes(stored: Picture, vectors: bool) -> Picture:
    """`vectors` says that the format stores a signal as a matrix of one row or column."""
    shape, dialect = stored.data.shape, stored.metadata.dialect
    if "?" not in stored.axes:
        return _as_table(stored, stored.axes) if stored.axes in ("XC", "CX") else stored
    if dialect and 1 in shape:
        return replace(stored, data=stored.data.ravel(), axes="X")
    if dialect and labelled_columns(dialect):
        return _as_table(stored, "XC")
    if vectors and len(shape) == 2 and 1 in shape:
        return replace(stored, axes="CX" if shape[0] == 1 else "XC")
    if len(shape) == 2 and (dialect or 1 < min(shape) <= _MOST_COLUMNS):
        table = _as_table(stored, "XC" if shape[0] > shape[1] else "CX")
        if _is_table(table):
            return table
    axes = guess_axes(shape)
    metadata = replace(stored.metadata, colour="rgb" if "S" in axes else "grey")
    return Picture(stored.data, axes, metadata)


def labelled_columns(dialect: Dialect) -> list[int]:
    """The columns of dates or words, which are all of the text but a data frame's row numbers."""
    return [place for place in dialect.text_columns if not dialect.cells[-1, place].isdigit()]


def plain_names(dialect: Dialect | None) -> list[str]:
    """Of the columns of numbers, in lower case and without units; or none."""
    if not (dialect and dialect.header):
        return []
    names = (dialect.header[place].lower() for place in dialect.number_columns)
    return [re.split(r"[(\[/]", name)[0].strip("# ") for name in names]


def _as_table(stored: Picture, axes: str) -> Picture:
    """Signals side by side, with their other columns marked."""
    start = tuple(slice(_ROWS_JUDGED if axis == "X" else None) for axis in axes)
    data, dialect = stored.data, stored.metadata.dialect
    values = data.corner(start) if isinstance(data, Deferred) else data[start]
    if axes == "XC" and dialect:
        is_dated = any(is_timestamp(dialect.cells[0, place]) for place in dialect.text_columns)
        columns = _TableColumns(values, plain_names(dialect), is_dated)
    else:
        columns = _TableColumns(values if axes == "XC" else values.T, [])
    metadata = replace(
        stored.metadata,
        coordinates=columns.copied,
        time_column=columns.time,
        error_bars=columns.error_bars,
    )
    return Picture(stored.data, axes, metadata)


def _is_table(table: Picture) -> bool:
    signals, metadata = min(table.data.shape), table.metadata
    is_tall_text = metadata.dialect is not None and table.axes == "XC"
    if signals <= _MOST_COLUMNS:
        return is_tall_text or bool(metadata.coordinates)
    if not is_tall_text:
        return False
    if plain_names(metadata.dialect):
        return True
    # In a smooth picture, the neighbours of a column that runs one way do so too.
    copied = metadata.coordinates
    return copied in ((0,), (0, 1)) and not _runs_one_way(table.data[:, len(copied)])


@dataclass(eq=False)
class _TableColumns:
    """The numbers of a `table`, with a plain name for each column or for none.

    `is_dated` says that a column of text gives the times.
    """

    table: np.ndarray
    names: list[str]
    is_dated: bool = False

    def __post_init__(self) -> None:
        self._all = list(range(self.table.shape[1]))
        self._columns = self.table.real.astype(float).T
        self._sorted = [place for place in self._all if _runs_one_way(self._columns[place])]
        self._even = [place for place in self._sorted if _is_even(self._columns[place])]
        self._named_times = self._named(_TIME)
        self._perhaps_times = sorted({*self._named_times, *self._named(_PERHAPS_TIME)})

    @cached_property
    def time(self) -> int | None:
        """The column that says where each sample lies. The first test that finds one wins."""
        if self.is_dated or len(self._all) < 2 or self.table.dtype.kind == "b":
            return None
        tests = (
            self._sorted_and_named_as_time,
            self._leading_and_sorted,
            self._shuffled_and_named_as_time,
            self._first_is_sorted,
            self._only_one_is_sorted,
            self._first_puts_second_in_order,
        )
        return next((place for test in tests if (place := test()) is not None), None)

    def _sorted_and_named_as_time(self) -> int | None:
        """Of several, the finest."""
        found = [place for place in self._perhaps_times if place in self._sorted]
        return max(found, key=lambda place: len(np.unique(self._columns[place])), default=None)

    def _leading_and_sorted(self) -> int | None:
        """The first column after any identifiers, if it runs one way and leaves a signal."""
        rest = [place for place in self._all if place not in self._identifiers]
        if len(rest) < 2 or rest[0] not in self._sorted:
            return None
        # With no names to go by, sorted neighbours are more likely signals, or a smooth picture.
        if rest[0] and not self.names and rest[1] in self._sorted:
            return None
        return rest[0]

    def _shuffled_and_named_as_time(self) -> int | None:
        """A name such as `t` counts only in the first column after any identifiers."""
        rest = [place for place in self._all if place not in self._identifiers]
        if len(rest) < 2 or len(self.table) < _LEAST_ROWS:
            return None
        found = [*self._named_times, *(place for place in rest[:1] if place in self._perhaps_times)]
        return next((place for place in found if _varies(self._columns[place])), None)

    def _first_is_sorted(self) -> int | None:
        """Even an identifier will do, such as the numbers of frames of which some were dropped."""
        return 0 if 0 in self._sorted else None

    def _only_one_is_sorted(self) -> int | None:
        is_small = bool(self.names) or len(self._all) <= _MOST_COLUMNS
        return self._sorted[0] if is_small and len(self._sorted) == 1 else None

    def _first_puts_second_in_order(self) -> int | None:
        """The rows are jumbled, but sorted by the first column, the second is a smooth curve."""
        pair = self._columns[:2]
        first, second = pair[:, np.isfinite(pair).all(0)]
        if len(first) < 4 * _LEAST_ROWS or len(self._all) > _MOST_COLUMNS or self._even:
            return None
        with np.errstate(all="ignore"):
            # Two channels of one source put each other in order too, but in a straight line.
            is_curved = abs(np.corrcoef(first, second)[0, 1]) < _CHANNEL_CORRELATION
            is_jumbled = any(np.diff(one).std() > one.std() for one in (first, second))
            is_smooth = np.diff(second[np.argsort(first)]).std() < _SMOOTH_STEP * second.std()
        is_distinct = 2 * len(np.unique(first)) > len(first)
        is_real = self.table.dtype.kind in "iuf"
        return 0 if is_real and is_curved and is_jumbled and is_smooth and is_distinct else None

    @cached_property
    def _identifiers(self) -> set[int]:
        """Whole numbers that are named as such, or count the rows in the first column."""
        found = {place for place in self._named(_IDENTIFIER) if _are_whole(self._columns[place])}
        first = self._columns[0]
        counts_rows = 0 in self._sorted and _are_whole(first) and (np.diff(first) == 1).all()
        return found | {0} if counts_rows and 0 not in self._perhaps_times else found

    @cached_property
    def copied(self) -> tuple[int, ...]:
        """The times, and all else that is no signal or error bar. Never every column."""
        time = set() if self.time is None else {self.time}
        sure = time | self._identifiers
        likely = {*self._even, *self._named_times, *self._calendar}
        likely |= {place for place in self._sorted if place in self._perhaps_times}
        likely |= {0} & set(self._sorted) if not self.is_dated else set()
        for found in sure | likely, sure, time:
            if len(found) < len(self._all):
                break
        return tuple(sorted(found))

    @property
    def _calendar(self) -> list[int]:
        """A date that is spread over columns, from `year` and `month` on."""
        if not {"year", "month"} <= set(self.names):
            return []
        return [place for place, name in enumerate(self.names) if name in CALENDAR]

    @cached_property
    def error_bars(self) -> dict[int, int]:
        """For each column of errors, the column that they are of."""
        if self.table.dtype.kind not in "iuf":
            return {}
        if not self.names:
            return {2: 1} if self._third_is_error() else {}
        named = [place for place in self._named(_ERROR) if place not in self.copied]
        stems = {place: _ERROR_AFFIX.sub("", self.names[place]) for place in named}
        others = {name: place for place, name in enumerate(self.names) if place not in named}
        found = {place: others[stem] for place, stem in stems.items() if stem and stem in others}
        signals = [place for place in self._all if place not in (*named, *self.copied)]
        # Those whose names do not say: one for each signal in turn, or else of the signal before.
        rest = [p for p in named if p not in found and not (self._columns[p] < 0).any()]
        if len(rest) == len(signals) > 1:
            return found | dict(zip(rest, signals, strict=True))
        before = {place: [one for one in signals if one < place] for place in rest}
        found |= {place: earlier[-1] for place, earlier in before.items() if earlier}
        return found if len(found) + len(self.copied) < len(self._all) else {}

    def _third_is_error(self) -> bool:
        """A light curve has three columns: uneven times, values, and small positive errors."""
        if len(self._all) != 3 or self.copied != (0,) or not np.isfinite(self.table).all():
            return False
        times, values, errors = self._columns
        is_small = 0 < errors.min() <= np.median(errors) < _LARGEST_ERROR * values.std()
        return bool(is_small and not _is_even(np.sort(times)))

    def _named(self, pattern: re.Pattern[str]) -> list[int]:
        return [place for place, name in enumerate(self.names) if pattern.fullmatch(name)]


def _steps(column: np.ndarray) -> np.ndarray:
    values = column.real.astype(float)
    return np.diff(values[np.isfinite(values)])


def _runs_one_way(column: np.ndarray) -> bool:
    """A coarse clock may repeat itself, so steps of zero are allowed."""
    steps = _steps(column)
    moves = np.count_nonzero(steps)
    return bool(moves >= _LEAST_ROWS - 1 and ((steps >= 0).all() or (steps <= 0).all()))


def _is_even(column: np.ndarray) -> bool:
    steps = _steps(column)
    is_steady = (abs(np.diff(steps)) <= _STEP_DRIFT * abs(steps[1:])).all()
    return _runs_one_way(column) and bool(is_steady)


def _varies(column: np.ndarray) -> bool:
    return bool(_steps(column).any())


def _are_whole(column: np.ndarray) -> bool:
    return bool((np.isnan(column) | (column == np.floor(column))).all())


def enlarged_coordinates(coordinates: np.ndarray, factor: int) -> np.ndarray:
    """The centres of the `factor` parts into which each sample is divided."""
    places = (np.arange(len(coordinates) * factor) + 0.5) / factor - 0.5
    below = np.clip(np.floor(places).astype(int), 0, len(coordinates) - 2)
    values = coordinates.astype(np.result_type(coordinates, float))
    return values[below] + (places - below) * (values[below + 1] - values[below])


def doubt_text_columns(name: object, dialect: Dialect | None) -> None:
    """For a table that is wanted as a bare array."""
    if dialect and (places := labelled_columns(dialect)):
        titles = ", ".join(map(dialect.title_of, places))
        doubt(f"{name}: only numbers are read, which leaves out {titles}")


def without_axis_row(name: object, matrix: np.ndarray, rows: int) -> np.ndarray:
    """A matrix from a text file that should have so many `rows`, less any axis above them.

    Spectra are often saved below a row of their wavelengths, which reads as one more measurement.
    """
    if matrix.ndim != 2 or len(matrix) != rows + 1:
        return matrix
    axis = matrix[0].real
    example = ", ".join(f"{value:g}" for value in axis[:2])
    if not _runs_one_way(axis) or _runs_one_way(matrix[1]):
        raise InputError(
            f"{name} has {rows + 1} rows for {rows} measurements; if the first ({example}, ...) is "
            "a heading, start its line with #, and otherwise give one row for every measurement"
        )
    doubt(
        f"{name}: the first row ({example}, ...) was taken for a heading, such as wavelengths, and "
        "skipped; start its line with # to say so"
    )
    return matrix[1:]
