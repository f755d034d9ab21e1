"""Tables of numbers in CSV, TSV and whitespace text, as spreadsheets save them."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.picture import Dialect
from csrecover.files.text.cells import (
    TextRow,
    counts_up,
    decimal_mark,
    has_index,
    is_number,
    is_timestamp,
    parse_number,
    take_header,
)

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error values start with # too, and they are data.
_COMMENT = re.compile(r"\s*(%|#(?!N/?A|NV|#|[A-Z/0]+[!?]))")
_COMMA_DECIMAL = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
# The lines from which the delimiter is judged.
_FIRST_LINES, _LAST_LINES = 200, 20
# A pattern in this many lines is unlikely to be chance.
_ENOUGH = 4


def read_table(path: Path, *, skip_gaps: bool) -> tuple[np.ndarray, Dialect]:
    """The numbers of a text file as a 2-D array, without its titles and header.

    With `skip_gaps`, blank lines within a single column draw a warning instead of an error.
    """
    lines, declared = _lines(path)
    delimiter = declared or _delimiter(path, [line for line in lines.values() if line.strip()])
    rows = [TextRow(number, _split(line, delimiter)) for number, line in lines.items()]
    header, body = take_header(path, [row for row in rows if any(row.cells)])
    header, body = _drop_margins(path, header, body)
    if len(body[0].cells) == 1:
        _check_gaps(path, rows, body, skip_gaps)
    timestamps = _timestamps(path, body)
    body = [TextRow(row.line, row.cells[1:]) for row in body] if timestamps else body
    decimal = _decimal(path, body, delimiter, declared)
    values = np.array([_numbers(path, row, decimal, bool(timestamps)) for row in body])
    return values, Dialect(delimiter, decimal, tuple(header), len(values) == 1, timestamps)


def _timestamps(path: Path, body: list[TextRow]) -> tuple[str, ...]:
    """The first column, if it holds dates or times and there are others."""
    others = [row for row in body if not is_timestamp(row.cells[0])]
    if min(len(body), len(body[0].cells)) < 2 or len(others) > len(body) / 2:
        return ()
    if others:
        place, cell = f"{path}, line {others[0].line}, column 1", others[0].cells[0]
        raise InputError(f'{place}: "{cell[:40]}" is not a date or a time; correct or remove it')
    return tuple(row.cells[0] for row in body)


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKED_ENCODINGS if raw.startswith(mark)), "utf-8")
    # UTF-16 with no byte-order mark: every other byte of a digit is zero.
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and signs; only titles could come out differently.
        text = raw.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if re.search(r"[\0-\x08]", text):
        raise InputError(
            f"{path} is neither text nor a format that csrecover reads; "
            "save it as PNG, TIFF, NIfTI, HDF5, CSV, .npy or .mat"
        )
    return text


def _lines(path: Path) -> tuple[dict[int, str], str | None]:
    """The lines other than comments, by number, and the delimiter of a `sep=;` line."""
    lines = dict(enumerate(re.split(r"\r*\n|\r", _decode(path)), start=1))
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[1], re.IGNORECASE)
    if declared:
        del lines[1]
    kept = {number: line for number, line in lines.items() if not _COMMENT.match(line)}
    return kept, declared[1] if declared else None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip(" ")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = re.split(" +", line) if delimiter == " " else line.split(delimiter)
    return [cell.strip() for cell in cells]


def _delimiter(path: Path, lines: list[str]) -> str:
    """Judged on lines of numbers alone, since a title may hold any mark."""
    numeric = [
        line
        for line in lines[:_FIRST_LINES] + lines[_FIRST_LINES:][-_LAST_LINES:]
        if _looks_numeric(line)
    ] or lines
    sample = re.sub(r'"[^"]*"', "cell", "\n".join(line.strip(" ") for line in numeric))
    for mark in ";|":
        if mark in sample:
            return mark
    if "\t" in sample and not re.search(r",\t", sample):
        return " " if re.search(r"\d +[-+]?\d+[.\s]", sample) and "," not in sample else "\t"
    if "," not in sample:
        return " " if " " in sample else ","
    if not all(_COMMA_DECIMAL.fullmatch(word) for word in sample.split()):
        return ","
    if " " in sample:
        return " "
    return _pairs_or_decimals(path, lines, sample.split())


def _looks_numeric(line: str) -> bool:
    return bool(re.search(r"\d", line)) and not re.search(r"[^\W\d_]{2}|^\W*[^\W\d]", line)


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
    one_sided_signs = sum(head[0] in "-−" for head in heads) >= _ENOUGH
    return long_fractions > half or (tenths and len(words) >= _ENOUGH) or one_sided_signs


def _drop_margins(
    path: Path, header: list[str], body: list[TextRow]
) -> tuple[list[str], list[TextRow]]:
    """Remove empty columns at either side, and the row numbers that pandas and R write."""
    filled = [[i for i, cell in enumerate(row.cells) if cell] for row in body]
    first, stop = min(row[0] for row in filled), max(row[-1] for row in filled) + 1
    if len(header) == len(body[0].cells) and any(header[stop:]):
        stop += 1  # A named column without values is empty cells, not a margin.
    if stop > 1 and len(header) >= stop and header[0] == "" and header[1] and has_index(body):
        first = 1
    for row in body:
        if len(row.cells) < stop:
            longer = next(other for other in body if len(other.cells) >= stop)
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values, but line {longer.line} has "
                f"{stop}; give every row the same number, and remove notes below the table"
            )
    return header[first:stop], [TextRow(row.line, row.cells[first:stop]) for row in body]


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


def _numbers(path: Path, row: TextRow, decimal: str, skipped: int) -> np.ndarray:
    if decimal == "." and not any("_" in cell for cell in row.cells):
        try:
            return np.array(row.cells, dtype=float)
        except ValueError:
            pass
    values = [parse_number(cell, decimal) for cell in row.cells]
    if None in values:
        column = values.index(None)
        place, cell = f"{path}, line {row.line}, column {skipped + column + 1}", row.cells[column]
        if not cell:
            raise InputError(f"{place}: the cell is empty; fill it in (NaN marks a missing value)")
        if is_number(cell):
            raise InputError(f"{place}: {cell} has another decimal mark than the rest; use one")
        raise InputError(f'{place}: "{cell[:40]}" is not a number; correct or remove it')
    return np.array(values)
