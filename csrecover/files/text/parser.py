"""Tables of numbers in CSV, TSV and whitespace text, as spreadsheets save them."""

import codecs
import csv
import re
from pathlib import Path
from typing import TypeVar

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.picture import Dialect
from csrecover.files.text.cells import (
    TextRow,
    are_units,
    counts_up,
    decimal_mark,
    has_index,
    is_label,
    is_number,
    parse_number,
    take_headings,
)
from csrecover.files.text.dates import IN_A_LINE, has_clock, has_date, is_timestamp

Line = TypeVar("Line", str, TextRow)

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error values start with # too, and they are data.
_COMMENT = re.compile(r"\s*(%|#(?!N/?A|NV|#|[A-Z/0]+[!?]))")
_COMMA_DECIMAL = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_SPACED_CELL = re.compile(rf"{IN_A_LINE.pattern}(?= |$)|[^ ]+", re.IGNORECASE)
# The delimiter, and what each column holds, are judged on this many lines from the top and on
# this many from the bottom. Chosen by hand, to reach past any titles.
_FIRST_LINES = 200
_LAST_LINES = 20
# A pattern in this many lines is unlikely to be chance. Chosen by hand.
_ENOUGH_LINES = 4


def read_table(path: Path, *, skip_gaps: bool) -> tuple[np.ndarray, Dialect]:
    """The numbers of a text file as a 2-D array, without its headings and its columns of text.

    With `skip_gaps`, blank lines within a single column draw a warning instead of an error.
    """
    text, encoding = decoded(path)
    lines, comments, declared = _lines(text)
    delimiter = declared or _delimiter(path, [line for line in lines.values() if line.strip()])
    rows = [TextRow(number, _split(line, delimiter)) for number, line in lines.items()]
    headings, body = take_headings(path, [row for row in rows if any(row.cells)])
    commented = _commented_names(comments, body[0], delimiter) if not headings else []
    header, units = _names_and_units(headings, body) if headings else (commented, [])
    kept = _without_margins(path, header, body)
    header, units = header[kept], units[kept]
    body = [TextRow(row.line, row.cells[kept]) for row in body]
    width = len(body[0].cells)
    if width == 1:
        _check_gaps(path, rows, body, skip_gaps)
    text_columns = _text_columns(path, header, body)
    places = [place for place in range(width) if place not in text_columns]
    numbers = body
    if text_columns:
        numbers = [TextRow(row.line, [row.cells[place] for place in places]) for row in body]
    decimal = _decimal(path, numbers, delimiter, declared)
    values = np.array([_numbers(path, row, decimal, places) for row in numbers])
    return values, Dialect(
        delimiter,
        decimal,
        header=tuple(header) if len(header) == width else (),
        one_row=len(values) == 1,
        units=tuple(units) if len(units) == width else (),
        is_commented=bool(commented),
        encoding=encoding,
        cells=np.array([row.cells for row in body], np.dtypes.StringDType()),
        text_columns=text_columns,
        values=values.copy(),
    )


def _commented_names(comments: dict[int, str], first: TextRow, delimiter: str) -> list[str]:
    """The comment just above the data, if it has one word for each column."""
    names = _split(comments.get(first.line - 1, "").strip().lstrip("#% "), delimiter)
    is_header = len(names) == len(first.cells) > 1 and all(map(is_label, names))
    return names if is_header else []


def _names_and_units(headings: list[TextRow], body: list[TextRow]) -> tuple[list[str], list[str]]:
    """From the last heading or two. Where one name is lacking, it is left empty."""
    *above, names = (row.cells for row in headings)
    if above and len(above[-1]) == len(names) > 1 and any(above[-1][1:]) and are_units(names):
        return above[-1], names
    cells = body[0].cells
    if len(names) == len(cells) - 1 and cells[-1]:
        # A space has split a date from its time, or R has written its rows' names.
        clocks = (i for i in range(1, len(cells)) if has_date(cells[i - 1]) and has_clock(cells[i]))
        if (place := next(clocks, 0)) or (len(names) > 1 and has_index(body)):
            return [*names[:place], "", *names[place:]], []
    return names, []


def _text_columns(path: Path, header: list[str], body: list[TextRow]) -> tuple[int, ...]:
    """Those that are blank or mostly dates or words, and the row numbers of pandas and R."""
    width, sample = len(body[0].cells), _sample(body)
    if width < 2:
        return ()
    found = [0] if len(header) == width and not header[0] and header[1] and has_index(body) else []
    for place in range(len(found), width if len(body) > 1 else 0):
        if is_number(sample[0].cells[place]) and is_number(sample[-1].cells[place]):
            continue
        cells = [row.cells[place] for row in sample if row.cells[place]]
        is_blank = len(body) >= _ENOUGH_LINES and not any(row.cells[place] for row in body)
        if is_blank or sum(map(is_label, cells)) > len(cells) / 2:
            found.append(place)
        if sum(map(is_timestamp, cells)) > len(cells) / 2:
            _check_dates(path, body, place)
    return tuple(found) if len(found) < width else ()


def _check_dates(path: Path, body: list[TextRow], place: int) -> None:
    for row in body:
        if row.cells[place] and not is_timestamp(row.cells[place]):
            raise InputError(
                f'{path}, line {row.line}, column {place + 1}: "{row.cells[place][:40]}" is not a '
                "date or a time; correct or remove it"
            )


def _sample(items: list[Line]) -> list[Line]:
    return items[:_FIRST_LINES] + items[_FIRST_LINES:][-_LAST_LINES:]


def decoded(path: Path) -> tuple[str, str]:
    """The text, and the encoding in which to write a result."""
    raw, written = path.read_bytes(), "utf-8"
    encoding = next((name for mark, name in _MARKED_ENCODINGS if raw.startswith(mark)), "utf-8")
    # UTF-16 with no byte-order mark: every other byte of a digit is zero.
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and signs; only words could come out differently.
        text = raw.decode("cp1252", errors="replace")
        # Western languages seldom have three accented letters in a row. Other scripts cannot be
        # told apart, so their bytes pass through unchanged.
        if re.search(rb"[\x80-\xff]{3}", raw):
            text, written = raw.decode("latin-1"), "latin-1"
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if re.search(r"[\0-\x08]", text):
        raise InputError(
            f"{path} is neither text nor a format that csrecover reads; "
            "save it as PNG, TIFF, NIfTI, HDF5, CSV, .npy or .mat"
        )
    return text, written


def _lines(text: str) -> tuple[dict[int, str], dict[int, str], str | None]:
    """The lines and the comments, each by number, and the delimiter of a `sep=;` line."""
    lines = dict(enumerate(re.split(r"\r*\n|\r", text), start=1))
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[1], re.IGNORECASE)
    if declared:
        del lines[1]
    comments = {number: line for number, line in lines.items() if _COMMENT.match(line)}
    kept = {number: line for number, line in lines.items() if number not in comments}
    return kept, comments, declared[1] if declared else None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip(" ")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif delimiter != " ":
        cells = line.split(delimiter)
    else:
        # A date in words, or a time with its zone, has spaces of its own.
        has_word = re.search(r"[^\W\d]{2}", line)
        cells = _SPACED_CELL.findall(line) if has_word else re.split(" +", line)
    return [cell.strip() for cell in cells]


def _delimiter(path: Path, lines: list[str]) -> str:
    """Judged on rows of data, since a title may hold any mark.

    Those are the lines of numbers alone or, if most have words, the later half of the lines.
    """
    rows = [IN_A_LINE.sub("@", re.sub(r'"[^"]*"', "@", line)).strip(" ") for line in _sample(lines)]
    later = rows[len(rows) // 2 :]
    are_labelled = 2 * sum(map(_looks_numeric, later)) <= len(later)
    rows = later if are_labelled else [row for row in rows if _looks_numeric(row)]
    sample = "\n".join(rows)
    for mark in ";|":
        # A label may hold the mark, but not in every row.
        if (all if are_labelled else any)(mark in row for row in rows):
            return mark
    if "\t" in sample and not re.search(r",\t", sample):
        is_spaced = re.search(r"\d +[-+]?\d+[.\s]", sample) and "," not in sample
        return " " if is_spaced and not are_labelled else "\t"
    if "," not in sample:
        return " " if " " in sample else ","
    words = [word for word in sample.split() if "," in word or _looks_numeric(word.strip("@"))]
    if not all(_COMMA_DECIMAL.fullmatch(word) for word in words):
        return ","
    if " " in sample:
        return " "
    return _pairs_or_decimals(path, lines, words)


def _looks_numeric(line: str) -> bool:
    return bool(re.search(r"[\d@]", line)) and not re.search(r"[^\W\d_]{2}|^\W*[^\W\d]", line)


def _pairs_or_decimals(path: Path, lines: list[str], words: list[str]) -> str:
    """Lines such as 1,5 are two whole numbers, unless something suggests a decimal comma."""
    if any(re.search(r",0\d|^[-−]0,|,\d+[eE]", word) for word in words):
        return ";"
    above = [line for line in lines[:_FIRST_LINES] if not _looks_numeric(line)]
    if all("," in word for word in words):
        is_table = len(_split(above[-1], ",")) == 2 if above else not _resemble_decimals(words)
        if is_table:
            return ","
    example = next(word for word in words if "," in word)
    raise InputError(
        f"{path}: {example} is ambiguous, two columns or one number with a decimal comma; "
        'add a first line "sep=," for two columns or "sep=;" for one'
    )


def _resemble_decimals(words: list[str]) -> bool:
    """Whether the two sides of the comma differ as a whole part and its fraction do."""
    heads, tails = zip(*(word.split(",") for word in words), strict=True)
    if counts_up(list(heads)) and len(words) > 2:
        return False
    half = len(words) / 2
    long_fractions = sum(
        len(head) < 4 <= len(tail) for head, tail in zip(heads, tails, strict=True)
    )
    tenths = all(len(tail) == 1 for tail in tails) and sum(len(head) > 1 for head in heads) > half
    # Two columns of whole numbers would have minus signs on the right as well.
    one_sided_signs = sum(head[0] in "-−" for head in heads) >= _ENOUGH_LINES
    return long_fractions > half or (tenths and len(words) >= _ENOUGH_LINES) or one_sided_signs


def _without_margins(path: Path, header: list[str], body: list[TextRow]) -> slice:
    """The columns between any empty ones at either side. Every row must reach the last."""
    filled = [[i for i, cell in enumerate(row.cells) if cell] for row in body]
    first, stop = min(row[0] for row in filled), max(row[-1] for row in filled) + 1
    if len(header) == len(body[0].cells) and any(header[stop:]):
        stop += 1  # A named column without values is empty cells, not a margin.
    for row in body:
        if len(row.cells) < stop:
            longer = next(other for other in body if len(other.cells) >= stop)
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values, but line {longer.line} has "
                f"{stop}; give every row the same number, and remove notes below the table"
            )
    return slice(first, stop)


def _check_gaps(path: Path, rows: list[TextRow], body: list[TextRow], skip: bool) -> None:
    """In a single column, a spreadsheet saves an empty cell as a blank line."""
    first, last = body[0].line, body[-1].line
    heading = max((row.line for row in rows if row.line < first and any(row.cells)), default=0)
    gaps = [row.line for row in rows if heading < row.line < last and not any(row.cells)]
    inner = [line for line in gaps if line > first]
    is_double_spaced = len(body) > 2 and inner == [row.line + 1 for row in body[:-1]]
    if not gaps or is_double_spaced:
        return
    gap = (
        f"{path}, line {(inner or gaps)[0]}: a blank line in a column is ambiguous, "
        "an empty cell or spacing"
    )
    if inner and not skip:
        raise InputError(f"{gap}; remove the line, or fill it in (NaN marks a missing value)")
    doubt(f"{gap}; it was skipped, which leaves {len(body)} values")


def _decimal(path: Path, body: list[TextRow], delimiter: str, declared: str | None) -> str:
    """The decimal mark. Where only cells like 1.234 could tell, the delimiter decides."""
    mark, doubtful = decimal_mark(cell for row in body for cell in row.cells)
    if mark or not doubtful:
        return mark or "."
    if "." in doubtful and (delimiter != ";" or declared):
        return "."
    if "," in doubtful and delimiter == ";":
        return ","
    if "." in doubtful and all("." in cell for row in body for cell in row.cells):
        return "."
    line = next(row.line for row in body if doubtful in row.cells)
    raise InputError(
        f"{path}, line {line}: {doubtful} is ambiguous, a decimal or thousands; "
        "save it without thousands separators, or with one more decimal place"
    )


def _numbers(path: Path, row: TextRow, decimal: str, places: list[int]) -> np.ndarray:
    """`places` says where each of the row's cells stood in its line."""
    if decimal == "." and not any("_" in cell for cell in row.cells):
        try:
            return np.array(row.cells, dtype=float)
        except ValueError:
            pass
    values = [parse_number(cell, decimal) for cell in row.cells]
    if None in values:
        column = values.index(None)
        place, cell = f"{path}, line {row.line}, column {places[column] + 1}", row.cells[column]
        if not cell:
            raise InputError(f"{place}: the cell is empty; fill it in (NaN marks a missing value)")
        if is_number(cell):
            raise InputError(f"{place}: {cell} has another decimal mark than the rest; use one")
        raise InputError(f'{place}: "{cell[:40]}" is not a number; correct or remove it')
    return np.array(values)
