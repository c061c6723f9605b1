"""A scan's age, counted from term, from all that a table's row says of it."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from infantbrain.domain.ages import in_months, parse_age
from infantbrain.errors import InputError
from infantbrain.io.cohorts.age_cells import Cell, by_kind, denies, months_between, months_early, months_in
from infantbrain.io.cohorts.age_headings import AGE_COLUMNS, AGE_KINDS, DATE_KINDS, Heading, heading_of
from infantbrain.io.cohorts.dates import is_dated
from infantbrain.io.spreadsheets import is_missing, to_number

CORRECTED_COLUMN = "corrected_age_months"

_PRETERM = in_months(3, "wk") + 1e-6  # months early: before 37 weeks
_DHCP_COLUMNS = {"birth_age", "radiology_score", "scan_head_circumference", "scan_number"}
_DHCP_WEEKS = (19.0, 50.0)
_OLDEST_BY_DATES = 1200.0


@dataclass(frozen=True)
class RowAge:
    months: float
    source: str  # its columns, for messages
    slack: float = 1.0  # months by which rounding may have moved it
    from_term: bool = False  # whether the columns say that it counts from term
    early: float = 0.0  # months by which birth fell short of term, if that is known
    dated: bool = False  # whether it comes from dates
    doubts: list[str] = field(default_factory=list)  # the same words for every scan that they concern

    def agrees_with(self, other: "RowAge") -> bool:
        return abs(self.months - other.months) <= max(self.slack, other.slack)

    def is_uncorrected(self, other: "RowAge") -> bool:
        """Whether it is `other`, counted from a preterm birth."""
        since_birth = replace(other, months=other.months + other.early)
        nearer = abs(self.months - since_birth.months) < abs(self.months - other.months)
        return other.from_term and other.early > _PRETERM and nearer and self.agrees_with(since_birth)

    def suits(self, named: float) -> bool:
        """A session's name gives the age that was planned, which may count from birth."""
        gap = min(abs(self.months + shift - named) for shift in (0, self.early))
        return gap <= max(1.5, self.slack, 0.25 * named)


def gives_age(columns: Iterable[str]) -> bool:
    kinds = {heading.kind for heading in map(heading_of, columns) if heading}
    return bool(kinds & set(AGE_KINDS) or ("scan date" in kinds and kinds & {"birth date", "due date"}))


def age_column(row: Mapping[str, Any]) -> str | None:
    """The one to fill in when a row has no age."""
    found = {column: heading.kind for column in row if (heading := heading_of(column))}
    kinds = (*AGE_KINDS, *DATE_KINDS) if gives_age(row) else ()
    ranked = [*AGE_COLUMNS, *(column for kind in kinds for column in found if found[column] == kind)]
    return next((column for column in ranked if column in found and is_missing(row[column])), None)


def without_dates(columns: Mapping[str, str], age: RowAge) -> dict[str, str]:
    """The columns that results may hold. A corrected age stays marked as such, without its dates."""
    kept = {column: text for column, text in columns.items() if not is_dated(column, text)}
    if age.from_term and age.early > _PRETERM:
        kept[CORRECTED_COLUMN] = kept.get(CORRECTED_COLUMN) or f"{age.months:.6g}"
    return kept


def age_in_name(session: str) -> float | None:
    with suppress(InputError):
        return parse_age(session.removeprefix("ses-"))
    return None


def age_in(
    row: Mapping[str, Any],
    *,
    described: Mapping[str, Heading] | None = None,
    order: Sequence[str] = AGE_COLUMNS,
    day_first: bool | None = None,
) -> RowAge | None:
    """`described` overrides what headings say, and among plain ages the first of `order` is used.

    An error begins with the column, for the caller to put the row in front.
    """
    cells = by_kind(_cells(row, described or {}, order))
    faults: list[InputError] = []
    early = None
    if births := [*cells.get("gestation", []), *(c for c in cells.get("preterm", []) if c.heading.unit)]:
        try:
            early = months_early(births)
        except InputError as error:
            faults.append(error)
    ages = _ages(cells, early, births[0].column if births else "", day_first, faults)
    if faults and (not ages or (births and early is None and ages[0][0] == "chronological")):
        raise faults[0]
    if not ages:
        return None
    age, doubts = _chosen([age for _, age in ages])
    doubts += [f"The {str(fault).partition(':')[0]} cannot be read, and was not used" for fault in faults]
    if not age.from_term:
        flags = [cell for kind in ("preterm", "unclear") for cell in cells.get(kind, []) if not denies(cell)]
        if early > _PRETERM if early is not None else flags:
            doubts.append(
                f"The column {(births or flags)[0].column} speaks of a preterm birth, but the age in "
                f"{age.source} was not corrected for it. If it counts from term, name it {CORRECTED_COLUMN}; "
                "if from birth, give chronological_age_months and gestational_age_weeks"
            )
        elif early is None and ages[0][0] == "chronological":
            doubts.append(
                f"The age in {age.source} counts from birth, which was taken to be at term. "
                "To correct it, give the weeks at birth in a column gestational_age_weeks"
            )
    return replace(age, doubts=doubts)


def _cells(row: Mapping[str, Any], described: Mapping[str, Heading], order: Sequence[str]) -> list[Cell]:
    cells = []
    for column in sorted(row, key=lambda column: order.index(column) if column in order else len(order)):
        if (heading := described.get(column) or heading_of(column)) and not is_missing(row[column]):
            cell = Cell(column, heading, row[column])
            cells.append(
                replace(cell, heading=Heading("postmenstrual", "")) if _is_dhcps(cell, row) else cell
            )
    return cells


def _is_dhcps(cell: Cell, row: Mapping[str, Any]) -> bool:
    """Whether the table is dHCP's, whose scan_age is in postmenstrual weeks."""
    return (
        cell.column.replace(" ", "_") == "scan_age"
        and cell.heading in (("plain", ""), ("plain", "wk"))
        and not _DHCP_COLUMNS.isdisjoint(column.replace(" ", "_") for column in row)
        and _DHCP_WEEKS[0] <= (to_number(cell.text) or 0) <= _DHCP_WEEKS[1]
    )


def _ages(
    cells: Mapping[str, list[Cell]],
    early: float | None,
    gestation: str,
    day_first: bool | None,
    faults: list[InputError],
) -> list[tuple[str, RowAge]]:
    """Each with its kind, the most trusted first. What cannot be read is added to `faults`."""
    found: list[tuple[str, RowAge]] = []

    def add(kind: str, months: float, source: str, slack: float = 1.0, dated: bool = False) -> None:
        if kind == "chronological" and early is not None:
            kind, months, source = "derived", months - early, f"{source} with {gestation}"
        found.append(
            (kind, RowAge(months, source, slack, kind not in ("plain", "chronological"), early or 0.0, dated))
        )

    given = [cell for kind in AGE_KINDS for cell in cells.get(kind, [])]
    for cell in given:
        try:
            coarse = cell.heading.unit == "y" and not cell.text.partition(".")[2].strip("0")
            months = months_in(cell)
            # Whatever the heading, 32pma and 42+3 count from term, as does any age below zero.
            typed = (
                "pma" in cell.text.lower() or months < 0 or ("+" in cell.text[1:] and not cell.heading.unit)
            )
            kind = "postmenstrual" if typed and cell.heading.kind == "plain" else cell.heading.kind
            add(kind, months, cell.column, 12.0 if coarse else 1.0)
        except InputError as error:
            if cell.column in AGE_COLUMNS[:-1]:
                raise
            if (
                len(given) == 1 or not found or to_number(cell.text) is None
            ):  # a bare number says nothing more
                faults.append(error)
    for start, kind in ("due date", "derived"), ("birth date", "chronological"):
        if start in cells and "scan date" in cells:
            # A column that is called just `date` may be that of anything.
            since, scan = cells[start][0], min(cells["scan date"], key=lambda cell: cell.column == "date")
            try:
                months = months_between(since, scan, day_first)
                if not (-7 if kind == "derived" else 0) <= months < _OLDEST_BY_DATES:
                    raise scan.fault(f"with {since.column} it gives no possible age. Correct one of them.")
                add(kind, months, f"{since.column} and {scan.column}", dated=True)
            except InputError as error:
                faults.append(error)
    ranks = ("corrected", "postmenstrual", "plain", "derived", "chronological")
    found.sort(key=lambda each: ranks.index(each[0]))
    _check_consistent([age for _, age in found if age.source in AGE_COLUMNS[:-1]], given)
    return found


def _check_consistent(ages: list[RowAge], cells: list[Cell]) -> None:
    """Columns that differ by their unit alone leave no way to choose."""
    texts = {cell.column: cell.text for cell in cells}
    for age in ages[1:]:
        allowed = 12.0 if "age_years" in (age.source, ages[0].source) else 1.0
        if abs(age.months - ages[0].months) > allowed and not age.is_uncorrected(ages[0]):
            raise InputError(
                f"column {age.source}: {texts[age.source]} contradicts {texts[ages[0].source]} in "
                f"{ages[0].source}. Keep one age, counted from term."
            )


def _chosen(ages: list[RowAge]) -> tuple[RowAge, list[str]]:
    """A plain age gives way to another that shows it to count from birth, or to be rounded to years."""
    age = ages[0]
    if not age.from_term:
        better = (o for o in ages if age.is_uncorrected(o) or (o.slack < age.slack and o.agrees_with(age)))
        age = next(better, age)
    doubts = []
    for other in ages:
        if other.agrees_with(age):
            age = replace(age, from_term=age.from_term or other.from_term)
        elif not (other.is_uncorrected(age) or _may_be_uncorrected(other, age)):
            doubts.append(disagreement(age.source, other.source))
    return age, doubts


def _may_be_uncorrected(other: RowAge, age: RowAge) -> bool:
    """With no gestation to check it by, an age from birth may exceed that from term by up to 18 weeks."""
    heading = heading_of(other.source)
    from_birth = not other.from_term and (other.dated or (heading and heading.kind) == "chronological")
    return (
        from_birth and age.from_term and not age.early and 0 < other.months - age.months < in_months(18, "wk")
    )


def disagreement(used: str, other: str) -> str:
    return f"The ages in {used} and in {other} disagree, and the first was used. Correct one of them"
