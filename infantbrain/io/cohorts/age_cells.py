"""The ages, the gestation and the dates in the cells of a row, each read by itself.

An error begins with the column, for the caller to put the row in front.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from infantbrain.domain.ages import YOUNGEST_WEEKS, in_months, parse_age, weeks_and_days
from infantbrain.errors import InputError
from infantbrain.io.cohorts.age_headings import Heading
from infantbrain.io.cohorts.dates import readings_of
from infantbrain.io.spreadsheets import to_number

_WEEKS = re.compile(r"(.*?)\s*(?:w|wks?|weeks?)?\s*(?:pma|ga)?", re.IGNORECASE)
_BIRTH_WEEKS = (20.0, 45.0)
_SERIAL_DAYS = (20_000, 70_000)  # what a spreadsheet shows of a date that has lost its format
_NO = ("no", "n", "false", "0", "term", "full term", "full-term", "fullterm")


@dataclass(frozen=True)
class Cell:
    column: str
    heading: Heading
    value: Any

    @property
    def text(self) -> str:
        return str(self.value).strip().replace("−", "-")

    def fault(self, cause: str) -> InputError:
        return InputError(f"column {self.column}: {cause}")


def months_in(cell: Cell) -> float:
    """The cell's age in months. A chronological age is not yet corrected for preterm birth."""
    text, (kind, unit) = cell.text, cell.heading
    if text[-1].isalpha():
        text = text.replace(",", ".")
    if kind == "postmenstrual" and (weeks := _weeks(text, unit)) is not None:
        if weeks < YOUNGEST_WEEKS:
            raise cell.fault(f"{text} is too young to be postmenstrual. Give weeks, such as 42 or 42+3.")
        text = f"{weeks:.15f}pma"
    elif (number := to_number(text)) is not None:
        # A number given in Python is in months, as everywhere else.
        text = f"{number:.15f}".rstrip("0").rstrip(".") + (
            unit or ("" if isinstance(cell.value, str) else "mo")
        )
    elif to_number(text.replace(",", ".")) is not None:
        raise cell.fault(f"the comma in {text} is ambiguous. Write a decimal point or none.")
    elif (weeks := weeks_and_days(text)) is not None and unit and "pma" not in text.lower():
        if unit != "wk" or (kind == "plain" and "+" in text and weeks >= _BIRTH_WEEKS[0]):
            raise cell.fault(
                f"{text} looks like postmenstrual weeks and days. If so, name the column age_pma."
            )
        return in_months(weeks, "wk")
    try:
        return parse_age(text)
    except InputError as error:
        raise cell.fault(f"{str(error)[0].lower()}{str(error)[1:]}") from error


def months_early(cells: list[Cell]) -> float:
    """By how much birth fell short of term. Weeks and days may have a column each."""
    cell = min(cells, key=lambda cell: cell.heading.unit == "d")
    (kind, unit), number = cell.heading, to_number(cell.text)
    if kind == "preterm":
        weeks = None if number is None else 40 - in_months(number, unit) / in_months(1, "wk")
    else:
        weeks = _weeks(cell.text, unit or ("d" if number and number > 7 * _BIRTH_WEEKS[0] else ""))
    extra = [
        to_number(each.text) for each in cells if each is not cell and each.heading == ("gestation", "d")
    ]
    if weeks is not None and weeks.is_integer():
        weeks += next((days for days in extra if days is not None and 0 <= days < 7), 0) / 7
    if weeks is None or not _BIRTH_WEEKS[0] <= weeks <= _BIRTH_WEEKS[1]:
        raise cell.fault(f"{cell.text} is no gestation at birth. Give weeks, such as 27 or 27+3.")
    return -in_months(weeks, "pma")


def denies(cell: Cell) -> bool:
    return cell.text.lower() in _NO


def months_between(start: Cell, end: Cell, day_first: bool | None) -> float:
    serials = [to_number(cell.text) or 0 for cell in (start, end)]
    if all(_SERIAL_DAYS[0] < serial < _SERIAL_DAYS[1] for serial in serials):
        return in_months(int(serials[1]) - int(serials[0]), "d")
    first, last = (readings_of(cell.value, day_first) for cell in (start, end))
    for cell, readings in (start, first), (end, last):
        if not readings:
            raise cell.fault("it holds no date that can be read. Write it as year-month-day.")
    spans = {(last[0] - first[0]).days, (last[-1] - first[-1]).days}
    if len(spans) > 1:
        raise (start if len(set(first)) > 1 else end).fault(
            "it is ambiguous whether the day or the month comes first. Write dates as year-month-day."
        )
    return in_months(spans.pop(), "d")


def by_kind(cells: list[Cell]) -> Mapping[str, list[Cell]]:
    kinds: dict[str, list[Cell]] = {}
    for cell in cells:
        kinds.setdefault(cell.heading.kind, []).append(cell)
    return kinds


def _weeks(text: str, unit: str) -> float | None:
    if (weeks := weeks_and_days(text)) is not None:
        return weeks
    if (number := to_number(text)) is not None:
        return in_months(number, unit or "wk") / in_months(1, "wk") if unit not in ("", "wk") else number
    return to_number(match[1]) if (match := _WEEKS.fullmatch(text)) else None
