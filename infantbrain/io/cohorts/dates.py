"""Dates in tables. They identify a child, so no message quotes one. Standard library only."""

import re
from collections.abc import Iterable
from datetime import date

from infantbrain.io.cohorts.age_headings import DATE_KINDS, heading_of

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(?:[T ,]+\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]?)(\d\d|(?<!\d)\d)\2(\d\d|(?<!\d)\d){_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_TIME}")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", rf"(?P<year>\d{{4}}|\d\d){_TIME}"
_NAMED = [
    re.compile(rf"{_DAY}[-/ ]*{_MONTH}[-/, ]*{_YEAR}", re.IGNORECASE),
    re.compile(rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}", re.IGNORECASE),
]
_DATE_HEADING = re.compile(r"(?<![a-z])(dates?|datetime|dob|birthday)(?![a-z])")


def day_first_in(cells: Iterable[object]) -> bool | None:
    """Whether a table's dates have the day before the month, if some of them show it and none disagrees."""
    matches = filter(None, (_YEAR_LAST.fullmatch(cell.strip()) for cell in cells if isinstance(cell, str)))
    shown = {int(match[1]) > 12 for match in matches if max(int(match[1]), int(match[3])) > 12}
    return shown.pop() if len(shown) == 1 else None


def readings_of(value: object, day_first: bool | None) -> list[date]:
    """No date, one, or for 01/02/2024 two: with the day first, and with the month first."""
    text = str(value).strip()
    if match := _YEAR_FIRST.fullmatch(text):
        parts = [(match[1], int(match[3]), int(match[4]))]
    elif match := _YEAR_LAST.fullmatch(text):
        one, other = int(match[1]), int(match[3])
        if day_first is None and match[2] == ".":  # nobody writes the month first with points
            day_first = True
        orders = (True, False) if day_first is None else (day_first,)
        parts = [(match[4], other, one) if first else (match[4], one, other) for first in orders]
        if len(parts) > 1 and max(one, other) > 12:  # the table mixes the two orders
            return []
    elif match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
        parts = [(match["year"], _MONTHS.index(match["month"].lower()) + 1, int(match["day"]))]
    else:
        return []
    try:
        return [date(_year(year), month, day) for year, month, day in parts]
    except ValueError:
        return []


def is_dated(column: str, value: object) -> bool:
    """Whether a cell is to be kept out of the results, by its heading or by what it holds."""
    heading = heading_of(column)
    if (heading and heading.kind in DATE_KINDS) or _DATE_HEADING.search(column.lower()):
        return True
    if isinstance(value, str):  # eight digits may as well be a number
        text = value.strip()
        return not text.isdecimal() and bool(readings_of(text, True) or readings_of(text, False))
    return isinstance(value, date)


def _year(text: str) -> int:
    return int(text) + (0 if len(text) == 4 else 2000 if int(text) < 69 else 1900)
