"""Ages, in months after term birth. Slicer imports this module: standard library only."""

import math
import re
from collections.abc import Sequence
from numbers import Real

from infantbrain.errors import InputError

Age = str | float

YOUNGEST_WEEKS = 15.0  # postmenstrual

_DAYS_PER_MONTH = 365.25 / 12
_TERM_WEEKS = 40.0
_MONTHS_PER_UNIT = {
    **dict.fromkeys(("d", "day", "days"), 1 / _DAYS_PER_MONTH),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks", "pma"), 7 / _DAYS_PER_MONTH),
    **dict.fromkeys(("m", "mo", "mos", "month", "months"), 1.0),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 12.0),
}
_TYPED = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*([a-z]*)\s*", re.IGNORECASE)
# 42+3, 42+3/7, 42 3/7, 42w3d and 42 weeks + 3 days.
_WEEKS_AND_DAYS = re.compile(
    r"\s*(\d{1,3})\s*(?:(?P<unit>w|wks?|weeks?)[\s,+]*|\+\s*|\s(?=\d/7))([0-6])(?:/7)?\s*(?:d|days?)?"
    r"\s*(?P<last>w|wks?|weeks?)?\s*(?P<pma>pma)?\s*",
    re.IGNORECASE,
)
_EXAMPLES = "write it like 2wk, 6mo, 1.5y, 45d, or 32pma or 42+3 for postmenstrual weeks"
_CONCEPTION, _OLDEST = -9.3, 1500.0


def parse_age(age: Age) -> float:
    """Months after term birth. Text must carry a unit; a number is taken as months."""
    if isinstance(age, Real) and not isinstance(age, bool):
        months = float(age)
    elif isinstance(age, str) and (both := _WEEKS_AND_DAYS.fullmatch(age)):
        weeks = int(both[1]) + int(both[3]) / 7
        # Clinicians keep the bare form for gestation.
        postmenstrual = both["pma"] or not (both["unit"] or both["last"])
        if weeks >= YOUNGEST_WEEKS and both["last"] and not both["pma"]:
            raise InputError(f"The age {age!r} may be postmenstrual or count from term: {_EXAMPLES}.")
        if postmenstrual and weeks < YOUNGEST_WEEKS:
            raise InputError(f"The age {age!r} is too young to be postmenstrual: {_EXAMPLES}.")
        months = in_months(weeks, "pma" if postmenstrual else "wk")
    else:
        match = _TYPED.fullmatch(age) if isinstance(age, str) else None
        if match and not match[2]:
            raise InputError(f"The age {age!r} has no unit: {_EXAMPLES}.")
        if not match or (unit := match[2].lower()) not in _MONTHS_PER_UNIT:
            raise InputError(f"Cannot read the age {age!r}: {_EXAMPLES}.")
        months = in_months(float(match[1]), unit)
    if not (math.isfinite(months) and _CONCEPTION <= months <= _OLDEST):
        raise InputError(f"The age {age!r} is not a possible age: {_EXAMPLES}.")
    return months


def in_months(number: float, unit: str) -> float:
    return (number - (_TERM_WEEKS if unit == "pma" else 0.0)) * _MONTHS_PER_UNIT[unit]


def weeks_and_days(text: str) -> float | None:
    """The weeks that 42+3 or 42w3d stands for, wherever they count from."""
    return int(both[1]) + int(both[3]) / 7 if (both := _WEEKS_AND_DAYS.fullmatch(text)) else None


def parse_ages(ages: Age | Sequence[Age]) -> list[float]:
    return [parse_age(age) for age in ([ages] if isinstance(ages, str | Real) else ages)]  # type: ignore[union-attr]


def since_conception(months: float) -> float:
    """Growth slows with age, and runs more evenly on the logarithm of this."""
    return max(months - _CONCEPTION, 0.1)


def age_gap(one: float, other: float) -> float:
    """In the logarithm of the age since conception: 0.1 is a month at birth, and two at one year."""
    return abs(math.log(since_conception(one) / since_conception(other)))


def parse_interval(ages: tuple[Age, Age]) -> tuple[float, float]:
    """The ages of an earlier and a later scan, in months."""
    if isinstance(ages, str) or not hasattr(ages, "__len__") or len(ages) != 2:
        raise InputError(f"The ages are {ages!r}: give two, the earlier scan's and the later scan's.")
    earlier, later = parse_age(ages[0]), parse_age(ages[1])
    if later <= earlier:
        raise InputError(
            f"The later scan's age ({ages[1]}) is not after the earlier scan's ({ages[0]}): "
            "give the earlier scan and its age first."
        )
    return earlier, later
