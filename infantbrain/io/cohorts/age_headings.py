"""What a column's heading says about a child's age."""

import re
from functools import lru_cache
from typing import NamedTuple

# A table has each of these once at most, under any of the spellings in AGE_NAMES.
AGE_COLUMNS = ("age_months", "age_weeks", "age_days", "age_years", "age_pma", "age")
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
AGE_KINDS = ("corrected", "postmenstrual", "plain", "chronological")
DATE_KINDS = ("birth date", "due date", "scan date")

_UNITS = {
    **dict.fromkeys(("months", "month", "mos", "mo", "mths", "m"), "mo"),
    **dict.fromkeys(("weeks", "week", "wks", "wk", "w"), "wk"),
    **dict.fromkeys(("days", "day", "d"), "d"),
    **dict.fromkeys(("years", "year", "yrs", "yr", "y"), "y"),
}
_SCAN = "(?:at|of)?(?:mri?|mriscan|scan|visit|imaging|exam|acq|acquisition|session|study)"
_BIRTH = "(?:at|of)?(?:birth|delivery)"
_GESTATION = "(?:of)?(?:e?ga|gest(?:ation(?:al)?)?(?:age)?)"
_POSTMENSTRUAL = "(?:age)?(?:pma|postmenstrual)(?:age)?"
_CORRECTED = "(?:corr|corrected|adj|adjusted)"
_SINCE_BIRTH = "(?:chron|chrono|chronological|postnatal|uncorrected)"
# Headings are matched without their separators and their unit.
_KINDS = {
    "plain": f"(?:{_SCAN})?age(?:{_SCAN})?",
    "corrected": f"(?:{_SCAN})?(?:{_CORRECTED}age|age(?:{_SCAN})?{_CORRECTED})(?:{_SCAN})?",
    "chronological": f"(?:{_SCAN})?(?:{_SINCE_BIRTH}age|age(?:{_SCAN})?(?:{_SINCE_BIRTH}|(?:since|from)birth)"
    f"|pna|sincebirth|oflife)(?:{_SCAN})?",
    "postmenstrual": f"(?:{_SCAN})?(?:{_POSTMENSTRUAL}|{_CORRECTED}{_GESTATION}|cga)(?:{_SCAN})?"
    f"|{_SCAN}{_GESTATION}|{_GESTATION}{_SCAN}",
    "gestation": f"{_GESTATION}|{_BIRTH}(?:{_GESTATION}|{_POSTMENSTRUAL}|age)"
    f"|(?:{_GESTATION}|{_POSTMENSTRUAL}|age){_BIRTH}|gab",
    "birth date": f"dob|birthday|{_BIRTH}date|date{_BIRTH}",
    "due date": "edd|(?:expected|estimated)?(?:duedate|datedue)"
    "|(?:expected|estimated)(?:dateofdelivery|deliverydate)",
    "scan date": f"dos|acq(?:uisition)?time|{_SCAN}date(?:time)?|date(?:{_SCAN})?",
    "preterm": "(?:is|born)?(?:preterm|premature|prematurity|early)(?:birth)?",
}


class Heading(NamedTuple):
    kind: str  # a key of _KINDS, or "unclear" for any other that speaks of prematurity
    unit: str  # as in a typed age, or empty


@lru_cache(maxsize=4096)
def heading_of(column: str) -> Heading | None:
    text = re.sub(r"[\W_]+", "", column.lower())
    readings = [(text, "")]
    for word, unit in _UNITS.items():
        # A single letter is a unit only at the end: `wage` is no age.
        places = re.finditer(f"(?:in)?{word}{'$' * (len(word) == 1)}", text)
        readings += [(text[: place.start()] + text[place.end() :], unit) for place in places]
    for rest, unit in readings:
        for kind, pattern in _KINDS.items():
            if re.fullmatch(pattern, rest) and not (unit and kind in DATE_KINDS):
                return Heading(kind, unit)
    return Heading("unclear", "") if re.search("gestation(?!aldiab)|prematur|preterm", text) else None
