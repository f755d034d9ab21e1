"""What the cells of a table hold: numbers as people spell them, dates, titles and names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.text.dates import is_timestamp

# Typographic minus signs, points, spaces and apostrophes, to their ASCII forms.
_PLAIN = str.maketrans("−–－．\xa0\u202f\u2009’", "---.   '")
# For each decimal mark, a number with thousands separators.
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(\1\d{{3}})*([{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
# What spreadsheets and loggers write in place of a number: #DIV/0!, N/A, ---, <0.5, 12%.
_FAILED_NUMBER = re.compile(r"#.*|n/?a|null|none|[-?]+|[-+−(<>$€£]*[\d.,]*\d\S{0,2}", re.IGNORECASE)
_NUMBER_WITH_A_WORD = re.compile(r"(\w+ )?[-+~]?\d+[.,]\d+( \S+)?")
_NUMBER_WITH_A_UNIT = re.compile(r"[-+−~]?[\d.,]+ ?[^\d\s]{1,5}")
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-%1]|°?[CFK]|deg|[nµumckM]?(s|m|g|V|A|W|Hz|Pa|Jy)|sec|min|h|d|days?|yr|mag|"
    r"dB|ppm|counts|cts|a\.?u\.?|cm-1|1/cm"
)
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


def is_label(cell: str) -> bool:
    """Whether a cell is a date or a word, and not a number, nor one that went wrong."""
    if not cell or is_number(cell):
        return False
    return is_timestamp(cell) or not (_is_mistyped(cell) or _NUMBER_WITH_A_UNIT.fullmatch(cell))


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


def take_headings(path: Path, rows: list[TextRow]) -> tuple[list[TextRow], list[TextRow]]:
    """The titles and names, and the data. A first row with a bad cell stays, to be reported."""
    last = rows[-1].cells if rows else []
    width = sum(map(bool, last))
    start = next((n for n, row in enumerate(rows) if _is_data(row.cells, last, width)), None)
    if start is None:
        raise InputError(f"{path} holds no rows of numbers; check that it is the right file")
    for row in rows[:start]:
        if _may_be_data(row.cells, width):
            doubt(
                f'{path}, line {row.line}: "{" ".join(row.cells).strip()[:40]}" was taken for a '
                "heading; correct it if it is data, or start the line with # if it is not"
            )
    names = rows[start].cells
    if len(names) > 1 and _heads_the_first_column(names, rows[start + 1 :]):
        start += 1
    elif not start and len(names) > 2 and counts_up(names) and _all_fractional(rows[1:2]):
        raise InputError(
            f"{path}, line {rows[0].line}: {names[0]}, {names[1]}, ... is ambiguous, column "
            f"numbers or data; remove the line, or write {names[0]}.0 to keep it"
        )
    return rows[:start], rows[start:]


def are_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def _is_data(cells: list[str], last: list[str], width: int) -> bool:
    """Judged beside the `last` row of the table, which has `width` cells that are filled."""
    pairs = list(zip(cells, last, strict=False))
    if len(cells) > 1 and any(is_timestamp(mine) and is_timestamp(its) for mine, its in pairs):
        return True
    numbers = [is_number(mine) for mine, its in pairs if is_number(its)]
    if len(cells) == len(last) and numbers and all(numbers):
        return True
    return not _is_heading(cells, width)


def _heads_the_first_column(cells: list[str], below: list[TextRow]) -> bool:
    """Whether a row of numbers, such as wavelengths, is shown by its corner to be a heading."""
    corner = cells[0]
    if corner == "" and has_index(below) and (len(below) > 1 or counts_up(cells[1:])):
        return True
    is_above_dates = len(below) > 1 and all(is_timestamp(row.cells[0]) for row in below[:2])
    return is_above_dates and not re.search(r"\d", corner)


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a row is all words, or starts with a word and does not fill the table's width."""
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
