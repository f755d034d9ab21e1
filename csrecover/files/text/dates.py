"""Dates and times of day, as people and programs spell them.

A column is read as a whole, under one order of day and month. Parsers of single dates, such as
dateutil's, swap the two wherever one cell does not fit.
"""

import calendar
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from csrecover.doubts import doubt

_DAY = 86_400
# The first letters of each month's name: in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
# Hours ahead of UTC. A name matters only where it changes within a column, as summer time does.
_ZONES = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2,
    "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "IST": 5.5, "JST": 9, "KST": 9,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5,
    "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip

_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*\.?"
_ENGLISH_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    "sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_NTH = r"\d\d?(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:\d{4}|\d\d)"
_DATE = "|".join(
    [
        r"\d{4}(?:-\d\d?-\d\d?|/\d\d?/\d\d?|\.\d\d?\.\d\d?|年\d\d?月\d\d?日|[-/]\d\d?)",
        rf"\d\d?(?:-\d\d?-|/\d\d?/|\. ?\d\d?\. ?){_YEAR}",
        rf"{_NTH}[-/ ]?{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ]{_NTH}[-/, ]+{_YEAR}",
        # Without a day, "Marker 12" and "Set 2024" must not pass.
        rf"(?:{_ENGLISH_MONTH})(?:[-/ ]\d{{4}}|-\d\d)",
        rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?",
        r"\d\d?/\d{4}",
        r"\d{8}(?=T)",
    ]
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?|(?<=\dT)\d\d(?:\d\d){0,2}(?:\.\d+)?|\d\d?(?= ?[AP]M)"
_ZONE_NAME = "|".join(sorted(_ZONES, key=len, reverse=True))
_OFFSET = r"[-+−]\d\d?(?::?\d\d)?"
_TIMESTAMP = re.compile(
    rf"(?=.)(?:{_WEEKDAY}(?P<date>{_DATE})(?:$|T|_|,? +(?:at )?))?"
    rf"(?:(?P<clock>{_CLOCK})\s?(?:(?P<half>[AP])\.?M\.?)?"
    rf" ?(?P<zone>{_ZONE_NAME})? ?(?P<offset>{_OFFSET})?(?:\[[\w/]+\]| [A-Z]{{3,4}})?)?",
    re.IGNORECASE,
)
# A date or a time within a line. A comma or a signed number after it may start the next cell.
IN_A_LINE = re.compile(
    rf"(?<![\w.:+-])(?:{_WEEKDAY}(?:{_DATE})|\d\d?:\d\d(?::\d\d)?(?:\.\d+)?(?: [AP]M)?"
    rf"(?: (?:{_ZONE_NAME}))?)(?![\d.])[^\s,;|\"]*",
    re.IGNORECASE,
)


def is_timestamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    return bool(_TIMESTAMP.fullmatch(cell))


def has_date(cell: str) -> bool:
    return bool((match := _TIMESTAMP.fullmatch(cell)) and match["date"])


def has_clock(cell: str) -> bool:
    return bool((match := _TIMESTAMP.fullmatch(cell)) and match["clock"])


def elapsed(timestamps: Sequence[str]) -> np.ndarray | None:
    """The time since the first, in seconds; or in months, if all fall on one day of the month.

    None if one is no possible date.
    """
    cells = [match for text in timestamps if (match := _TIMESTAMP.fullmatch(text))]
    if len(cells) < len(timestamps) or len({cell["date"] is None for cell in cells}) > 1:
        return None
    clocks = np.array([_seconds_of_day(cell) for cell in cells])
    universal = clocks - [_seconds_ahead(cell) for cell in cells]
    if cells[0]["date"] is None:
        # Spreadsheets show a short time as minutes and seconds, which start again every hour.
        period = _DAY if clocks.max() < _DAY + 60 else 60 * 3600
        turns = np.r_[0, np.cumsum(np.diff(universal) < -period / 2)]
        # If the clock steps back for any other reason, the rows are shuffled.
        is_in_order = (np.diff(universal + period * turns) >= 0).all()
        return universal - universal[0] + period * turns * is_in_order
    spellings, which = np.unique([cell["date"] for cell in cells], return_inverse=True)
    orders = {order: _calendar_days(spellings.tolist(), order) for order in ("DMY", "MDY", "YMD")}
    readings = {
        order: _since_first(days, which, universal) for order, days in orders.items() if days
    }
    if not readings:
        return None
    order = _likeliest(readings, timestamps[-1])
    days = orders[order] or []
    if np.ptp(clocks) == 0 and _are_monthly(days):
        months = np.array([12.0 * day.year + day.month for day in days])[which]
        return months - months[0]
    return readings[order]


def _seconds_of_day(cell: re.Match[str]) -> float:
    whole, _, fraction = (cell["clock"] or "0").replace(",", ".").partition(".")
    fields = [float(part) for part in re.findall(r"\d\d?", whole)]
    fields[-1] += float(f"0.{fraction}0")
    if cell["half"]:
        fields[0] = fields[0] % 12 + 12 * (cell["half"] in "Pp")
    return sum(value * unit for value, unit in zip(fields, (3600, 60, 1), strict=False))


def _seconds_ahead(cell: re.Match[str]) -> float:
    if not cell["offset"]:
        return 3600 * _ZONES[(cell["zone"] or "Z").upper()]
    sign, digits = cell["offset"][0], cell["offset"][1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return (3600 * hours + 60 * minutes) * (1 if sign == "+" else -1)


def _calendar_days(spellings: list[str], order: str) -> list[date] | None:
    """None unless every date is a possible one in this order."""
    try:
        return [date(*_year_month_day(text, order)) for text in spellings]
    except ValueError:
        return None


def _year_month_day(text: str, order: str) -> tuple[int, int, int]:
    """`order` applies only where the spelling leaves it open."""
    numbers = re.findall(r"\d+", text)
    if len(numbers[0]) == 8:
        numbers = [text[:4], text[4:6], text[6:]]
    is_year_first = len(numbers[0]) == 4
    if word := re.search(r"[^\W\d]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text.lower())):
        month = str(next(n for n, name in enumerate(_MONTHS, 1) if re.match(name, word[0])))
        year, *days = numbers if is_year_first else numbers[::-1]
        day = days[0] if days else "1"
    elif len(numbers) == 2:
        (year, month), day = numbers if is_year_first else numbers[::-1], "1"
    else:
        fields = dict(zip("YMD" if is_year_first else order, numbers, strict=True))
        year, month, day = fields["Y"], fields["M"], fields["D"]
    if len(day) > 2:
        raise ValueError(text)
    # As in POSIX, a year of two digits lies between 1969 and 2068.
    return int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100, int(month), int(day)


def _since_first(days: list[date], which: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Row i lies `seconds[i]` into `days[which[i]]`."""
    ordinals = np.array([day.toordinal() for day in days])[which]
    return (ordinals - ordinals[0]) * float(_DAY) + (seconds - seconds[0])


def _likeliest(readings: dict[str, np.ndarray], example: str) -> str:
    """The order under which the rows are sorted and, after that, span the shortest time."""

    def oddness(order: str) -> tuple[bool, float]:
        steps = np.diff(readings[order])
        return bool(steps.min() < 0 < steps.max()), np.ptp(readings[order])

    best = min(readings, key=oddness)
    # Few people put a year of two digits first, so that order is no rival to the other two.
    rivals = (times for order, times in readings.items() if order != "YMD")
    if not all(np.array_equal(times, readings[best]) for times in rivals):
        words = ", ".join({"D": "day", "M": "month", "Y": "year"}[letter] for letter in best)
        doubt(
            f"dates such as {example} are ambiguous, since day and month could be either; they "
            f"were read as {words}; write them as 2024-12-31 to leave no doubt"
        )
    return best


def _are_monthly(days: list[date]) -> bool:
    """Such data are evenly spaced for their purpose, though months differ in length."""
    are_last = all(day.day == calendar.monthrange(day.year, day.month)[1] for day in days)
    return are_last or len({day.day for day in days}) == 1
