"""A scan's age from the columns of a table row."""

from collections.abc import Mapping, Sequence
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.ages import parse_age
from infantbrain.io.spreadsheets import is_missing, to_number

_UNITS = {"age_months": "mo", "age_weeks": "wk", "age_days": "d", "age_years": "y", "age_pma": "pma"}
AGE_COLUMNS = (*_UNITS, "age")
AGE_NAMES = {
    **{column: column for column in AGE_COLUMNS},
    **{
        f"{prefix}{spelling}": f"age_{unit}s"
        for unit, short in (("month", "mo"), ("week", "wk"), ("day", "d"), ("year", "yr"))
        for spelling in (unit, f"{unit}s", short, f"{short}s")
        for prefix in ("age_", "age_in_", "age")
    },
    **dict.fromkeys(("pma", "pma_weeks", "age_pma_weeks"), "age_pma"),
}
_PRECISION = {"age_years": 12.0}  # months by which a rounded age may be off; 1 for the other columns


def age_in(
    row: Mapping[str, Any], *, bare_unit: str = "", order: Sequence[str] = AGE_COLUMNS
) -> float | None:
    """Months, from the first column of `order` that is filled in; `bare_unit` is that of the column `age`.

    An error begins with the column, for the caller to put the row in front.
    """
    given = [column for column in order if not is_missing(row.get(column))]
    if len(given) > 1 and "age" in given:
        given.remove("age")  # its unit is the least certain
    ages = {column: _months(row[column], column, _UNITS.get(column, bare_unit)) for column in given}
    for column in given[1:]:
        allowed = max(_PRECISION.get(name, 1.0) for name in (column, given[0]))
        if abs(ages[column] - ages[given[0]]) > allowed:
            raise InputError(
                f"column {column}: {row[column]} contradicts {row[given[0]]} in {given[0]}. "
                "Keep one age, counted from term."
            )
    return ages[given[0]] if given else None


def _months(value: Any, column: str, unit: str) -> float:
    text = str(value).strip().replace("−", "-")
    if (number := to_number(text)) is not None:
        # A number given in Python is in months, as everywhere else.
        unit = unit or ("" if isinstance(value, str) else "mo")
        text = f"{number:.15f}".rstrip("0").rstrip(".") + unit
    elif text[-1].isalpha():
        text = text.replace(",", ".")
    elif to_number(text.replace(",", ".")) is not None:
        raise InputError(f"column {column}: the comma in {text} is ambiguous. Write a decimal point or none.")
    try:
        return parse_age(text)
    except InputError as error:
        raise InputError(f"column {column}: {str(error)[0].lower()}{str(error)[1:]}") from error
