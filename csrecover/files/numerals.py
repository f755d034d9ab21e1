"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

_PLAIN = str.maketrans("−–－．\xa0\u202f\u2009’", "---.   '")
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(\1\d{{3}})*([{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_DATE = r"\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?([-/.])\d\d?\2\d{2,4}"
_TIME = r"\d\d?:\d\d(:\d\d)?([.,]\d+)? ?([AP]M|Z|UTC|[-+]\d\d:?\d\d)?"
_MOMENT = re.compile(rf"(?:{_DATE})(?:[T ]{_TIME})?|{_TIME}")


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


def is_moment(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    return bool(_MOMENT.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that the first telling cell needs, and a cell before it that reads both ways."""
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
