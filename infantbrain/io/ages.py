"""Ages, in months after term birth. Slicer imports this module: standard library only."""

import math
import re
from collections.abc import Sequence
from numbers import Real

from infantbrain.errors import InputError

Age = str | float

_DAYS_PER_MONTH = 365.25 / 12
_TERM_WEEKS = 40.0
_MONTHS_PER_UNIT = {
    **dict.fromkeys(("d", "day", "days"), 1 / _DAYS_PER_MONTH),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks", "pma"), 7 / _DAYS_PER_MONTH),
    **dict.fromkeys(("m", "mo", "mos", "month", "months"), 1.0),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 12.0),
}
_TYPED = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*([a-z]*)\s*", re.IGNORECASE)
_EXAMPLES = "write it like 2wk, 6mo, 1.5y, 45d, or 32pma for postmenstrual weeks"
_CONCEPTION, _OLDEST = -9.3, 1500.0


def parse_age(age: Age) -> float:
    """Months after term birth. Text must carry a unit; a number is taken as months."""
    if isinstance(age, Real) and not isinstance(age, bool):
        months = float(age)
    else:
        match = _TYPED.fullmatch(age) if isinstance(age, str) else None
        if match and not match[2]:
            raise InputError(f"The age {age!r} has no unit: {_EXAMPLES}.")
        if not match or (unit := match[2].lower()) not in _MONTHS_PER_UNIT:
            raise InputError(f"Cannot read the age {age!r}: {_EXAMPLES}.")
        months = (float(match[1]) - (_TERM_WEEKS if unit == "pma" else 0.0)) * _MONTHS_PER_UNIT[unit]
    if not (math.isfinite(months) and _CONCEPTION <= months <= _OLDEST):
        raise InputError(f"The age {age!r} is not a possible age: {_EXAMPLES}.")
    return months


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
