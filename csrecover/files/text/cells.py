"""What the cells of a table hold: numbers as people spell them, dates, titles and names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from csrecover.doubts import doubt
from csrecover.errors import InputError

# Typographic minus signs, points, spaces and apostrophes, to their ASCII forms.
_PLAIN = str.maketrans("−–－．\xa0\u202f\u2009’", "---.   '")
# For each decimal mark, a number with thousands separators.
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(\1\d{{3}})*([{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_DATE = r"\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?([-/.])\d\d?\2\d{2,4}"
_TIME = r"\d\d?:\d\d(:\d\d)?([.,]\d+)? ?([AP]M|Z|UTC|[-+]\d\d:?\d\d)?"
_TIMESTAMP = re.compile(rf"(?:{_DATE})(?:[T ]{_TIME})?|{_TIME}")
# What spreadsheets and loggers write in place of a number: #DIV/0!, N/A, ---, <0.5, 12%.
_FAILED_NUMBER = re.compile(r"#.*|n/?a|null|none|[-?]+|[-+−(<>$€£]*[\d.,]*\d\S{0,2}", re.IGNORECASE)
_NUMBER_WITH_A_WORD = re.compile(r"(\w+ )?[-+~]?\d+[.,]\d+( \S+)?")
# Letters that get typed for digits.
_LOOKALIKES = str.maketrans("OoIl", "0011")


def parse_number(cell: str, decimal: str) -> float | complex | None:
    """The value of a cell whose decimal mark is `decimal`, or None if it is not a number."""
    cell = cell.translate(_PLAIN).strip()
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if ("," if decimal == "." else ".") in cell or "_" in cell:
        return None
    cell = _FORTRAN_EXPONENT.sub("e", cell.replace(",", "."))
    try:
        return float(cell)
    except ValueError:
        return _parse_complex(cell)


def _parse_complex(cell: str) -> complex | None:
    # A bare "i" or "j" is a column's name.
    if not re.search(r"[\d.][ij]\)?$", cell):
        return None
    try:
        return complex(re.sub(r"\s*([+-])\s*", r"\1", cell).replace("i", "j").replace("+-", "-"))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_timestamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    return bool(_TIMESTAMP.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark of the first cell that allows only one, and an earlier ambiguous cell."""
    doubtful = None
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
        if (with_point is None) != (with_comma is None):
            return ("," if with_point is None else "."), doubtful
        if with_point is not None:
            doubtful = doubtful or cell
    return None, doubtful


class TextRow(NamedTuple):
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]


def take_header(path: Path, rows: list[TextRow]) -> tuple[list[str], list[TextRow]]:
    """Split off titles and column names. A first row with a bad cell stays, to be reported."""
    width = sum(map(bool, rows[-1].cells)) if rows else 0
    dated = width > 1 and is_timestamp(rows[-1].cells[0])
    data = (
        number
        for number, row in enumerate(rows)
        if (dated and len(row.cells) > 1 and is_timestamp(row.cells[0]))
        or not _is_heading(row.cells, width)
    )
    start = next(data, None)
    if start is None:
        raise InputError(f"{path} holds no rows of numbers; check that it is the right file")
    for row in rows[:start]:
        if _may_be_data(row.cells, width):
            doubt(
                f'{path}, line {row.line}: "{" ".join(row.cells).strip()[:40]}" was taken for a '
                "heading; correct it if it is data, or start the line with # if it is not"
            )
    names = rows[start].cells
    if len(names) > 1 and names[0] == "" and counts_up(names[1:]) and has_index(rows[start + 1 :]):
        start += 1
    elif not start and len(names) > 2 and counts_up(names) and _all_fractional(rows[1:2]):
        raise InputError(
            f"{path}, line {rows[0].line}: {names[0]}, {names[1]}, ... is ambiguous, column "
            f"numbers or data; remove the line, or write {names[0]}.0 to keep it"
        )
    return (rows[start - 1].cells if start else []), rows[start:]


def _is_heading(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if not is_number(cell)]
    if not words or all(_is_mistyped(word) for word in words):
        return False
    if width == 1 and _NUMBER_WITH_A_WORD.fullmatch(filled[0]):
        return False
    return len(words) == len(filled) or (len(filled) != width and filled[0] in words)


def _is_mistyped(word: str) -> bool:
    """Whether a cell is a number but for one slip, and not a name such as O2 or v1.5."""
    if _FAILED_NUMBER.fullmatch(word):
        return True
    digits = word.translate(_LOOKALIKES)
    if not re.search(r"\d", word) or not re.search(r"\d[.,]\d", digits) or digits[0].isalpha():
        return False
    without_one = (digits[:at] + digits[at + 1 :] for at in range(len(digits)))
    return not is_timestamp(word) and (is_number(digits) or any(map(is_number, without_one)))


def _may_be_data(cells: list[str], width: int) -> bool:
    """Whether a row is mostly digits, and neither a date nor names such as x10."""
    filled = [cell for cell in cells if cell]
    if any(
        is_timestamp(cell) or re.fullmatch(r"(?![OoIl]\d\d)[^\W\d]+\d*", cell) for cell in filled
    ):
        return False
    text = " ".join(filled)
    if width == 1 and re.match(r"[-+]?\d+[.,]\d", text):
        return True
    has_word = re.search(r"[^\W\d]{2}", text.translate(_LOOKALIKES))
    return not has_word and sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells number themselves from 0 or 1."""
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def has_index(rows: list[TextRow]) -> bool:
    """Whether the first column numbers the rows."""
    return bool(rows) and counts_up([row.cells[0] for row in rows])


def _all_fractional(rows: list[TextRow]) -> bool:
    return bool(rows) and all(re.search(r"[.,]", cell) for cell in rows[0].cells)
