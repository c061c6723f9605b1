"""Ages and other columns from the tables of a BIDS folder."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from infantbrain.errors import InputError
from infantbrain.io.cohorts.age_columns import (
    RowAge,
    age_column,
    age_in,
    age_in_name,
    disagreement,
    without_dates,
)
from infantbrain.io.cohorts.age_headings import AGE_COLUMNS, AGE_KINDS, AGE_NAMES, heading_of
from infantbrain.io.cohorts.bids_columns import UNITS, Sidecars, unit_shown_by
from infantbrain.io.cohorts.dates import day_first_in
from infantbrain.io.cohorts.notes import Notes, listed
from infantbrain.io.spreadsheets import Layout, is_missing, read_sheet, refuse, to_number

_KEYS = {
    **dict.fromkeys(("participant_id", "participant", "subject_id", "subject"), "participant_id"),
    **dict.fromkeys(("session_id", "session"), "session_id"),
    "filename": "filename",
}
_LAYOUT = Layout(
    AGE_NAMES | _KEYS,
    lambda columns: any(key in columns for key in _KEYS.values()),
    "participant_id, session_id or filename",
)
_ORDER = ("age_weeks", *(column for column in AGE_COLUMNS if column != "age_weeks"))  # as in NiBabies
_OLDEST_UNQUESTIONED = 36.0  # months


@dataclass(frozen=True)
class _Row:
    table: Path
    number: int
    cells: dict[str, str]


class Tables:
    """Reads each table once. The nearest to the scan comes first: scans, sessions, then participants."""

    def __init__(self, root: Path, source: "Tables | None" = None) -> None:
        """The `source` of a derivative dataset is asked for what that does not say itself."""
        self._root, self._source = root, source
        self._rows: dict[Path, dict[str, list[_Row]]] = {}  # by subject, or "" where none is named
        self._unreadable: dict[Path, str] = {}
        self._folders: dict[tuple[Path, str], dict[str, list[str]]] = {}
        self._day_first: dict[Path, bool | None] = {}
        self._named_ages: dict[Path, set[tuple[float, float]]] = {}  # a bare age, and its session's
        self._notes = Notes()
        self._warnings: list[str] = []
        self._named_by_age: list[str] = []
        self.files: list[Path] = source.files if source else []
        self._sidecars = Sidecars(root, self.files)

    def describe(
        self, subject: str, session: str, images: list[Path], visits: int
    ) -> tuple[float, dict[str, str]]:
        """The age and the other columns of one of a subject's `visits` sessions."""
        name, folder = f"{subject}/{session}".rstrip("/"), self._root / subject
        scans = self._about(folder / session / f"{name.replace('/', '_')}_scans.tsv", subject, session)
        wanted = [image.name for image in images]
        own = [row for row in scans if PureWindowsPath(row.cells.get("filename", "")).name in wanted]
        own.sort(key=lambda row: wanted.index(PureWindowsPath(row.cells["filename"]).name))
        tables = [folder / f"{subject}_sessions.tsv", self._root / "sessions.tsv"]
        tables += [
            self._root / name for name in ("phenotype/sessions.tsv", "combined.tsv", "participants.tsv")
        ]
        groups = [self._about(table, subject, session) for table in tables]
        columns: dict[str, str] = {}
        for rows in groups:
            for column in rows[0].cells if rows else ():
                if column not in _LAYOUT.names.values() and not columns.get(column):
                    values = {row.cells[column] for row in rows if not is_missing(row.cells[column])}
                    columns[column] = values.pop() if len(values) == 1 else ""
        # An age that is given for the child cannot be that of several visits.
        dated = [[row for row in rows if visits == 1 or _label(row, "session_id")] for rows in groups]
        levels = [*([row] for row in own), *[scans] * (_has_age(scans) and not _has_age(own)), *dated]
        # What is known of the birth holds for every visit, whichever table has it.
        about = [row for rows in groups for row in rows]
        if age := self._age_of(levels, about, name, age_in_name(session)):
            return age.months, without_dates(columns, age)
        if self._source is not None:
            months, more = self._source.describe(subject, session, images, visits)
            return months, without_dates(more | columns, RowAge(months, ""))
        if (named := age_in_name(session)) is not None:
            self._named_by_age.append(name)
            age = age_in({**_of_birth(about), "age_months": named})
            assert age is not None
            for doubt in age.doubts:
                self._notes.add(doubt.replace("in age_months", "in the session's name", 1), name)
            return named, without_dates(columns, age)
        for row in (row for rows in (own, *dated) for row in rows):
            if empty := age_column(row.cells):
                raise InputError(
                    f"{self._shown(row.table)}, row {row.number}, column {empty}: it is empty. "
                    f"Give the age of {name}."
                )
        raise InputError(
            f"{name} has no age of its own. Add a column age_months to {subject}/{subject}_sessions.tsv"
            + (", or to participants.tsv." if visits == 1 else ", with a row for each session_id.")
        )

    def warnings(self) -> list[str]:
        guessed = f"No table gives the age of {listed(self._named_by_age)}"
        return [
            *(self._source.warnings() if self._source else []),
            *dict.fromkeys(self._warnings),
            *self._notes.warnings(),
            *([f"{guessed}: it was taken from the session's name."] if self._named_by_age else []),
        ]

    def _age_of(
        self, levels: list[list[_Row]], about: list[_Row], name: str, named: float | None
    ) -> RowAge | None:
        """That of the nearest level to give one, unless it comes from dates or proves to count from birth."""
        found: list[RowAge] = []
        faults: list[InputError] = []
        for rows in levels:
            try:
                ages = {age.months: (row, age) for row in rows if (age := self._age(row, about, named))}
                if len(ages) > 1:
                    numbers = ", ".join(str(row.number) for row, _ in ages.values())
                    raise InputError(
                        f"{self._shown(rows[0].table)}, rows {numbers} give {name} different ages. "
                        "Say in a column session_id which is which."
                    )
            except InputError as error:
                if not found and _has_age(rows):
                    raise
                faults.append(error)
            else:
                found += [replace(age, source=f"{age.source} of {_kind(row)}") for row, age in ages.values()]
        if not found:
            if faults:
                raise faults[0]
            return None
        found.sort(key=lambda age: age.dated)  # BIDS dates are often shifted, to hide who the child is
        age = next((other for other in found if found[0].is_uncorrected(other)), found[0])
        others = [o.source for o in found if not (o.agrees_with(age) or o.is_uncorrected(age))]
        others += [] if named is None or age.suits(named) else ["the session's name"]
        for doubt in (*age.doubts, *(disagreement(age.source, other) for other in others)):
            self._notes.add(doubt, name)
        self._warnings += (f"An age was not used: {fault}" for fault in faults)
        return age

    def _shown(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()

    def _about(self, table: Path, subject: str, session: str) -> list[_Row]:
        """The rows for that session, or else those that name no session."""
        if table not in self._rows:
            self._rows[table] = {}
            try:
                self._load(table)
            except InputError as error:
                self._unreadable[table] = str(error)
        if table in self._unreadable:  # the same words each time, so that they are listed once
            raise InputError(self._unreadable[table])
        rows = self._rows[table].get(subject.removeprefix("sub-"), [])
        if table.is_relative_to(self._root / subject):
            rows = rows + self._rows[table].get("", [])
        wanted, folder = session.removeprefix("ses-"), self._root / subject
        matching = [row for row in rows if self._meant(_label(row, "session_id"), folder, "ses-") == wanted]
        return matching or [row for row in rows if not session or not _label(row, "session_id")]

    def _load(self, table: Path) -> None:
        if os.path.lexists(table):  # a link without content is an error, and not an absent table
            sheet = read_sheet(table, self._shown(table), _LAYOUT)
            refuse(self._shown(table), sheet.problems)
            self.files.append(table)
            self._warnings += sheet.warnings
            rows = [_Row(table, number, cells) for number, cells in sheet.rows.items()]
            self._day_first[table] = day_first_in(cell for row in rows for cell in row.cells.values())
            pairs = (
                (to_number(row.cells.get("age", "")), age_in_name(_label(row, "session_id"))) for row in rows
            )
            self._named_ages[table] = {
                (age, named) for age, named in pairs if age is not None and named is not None
            }
            written = {_label(row, "participant_id") for row in rows}
            for row in rows:
                label = _label(row, "participant_id")
                meant = self._meant(label, self._root, "sub-")
                self._rows[table].setdefault(label if meant in written else meant, []).append(row)

    def _meant(self, label: str, parent: Path, prefix: str) -> str:
        """The label of the one folder that differs from `label` by letter case or leading zeros at most."""
        if (parent, prefix) not in self._folders:
            self._folders[parent, prefix] = {}
            for name in (path.name.removeprefix(prefix) for path in parent.glob(f"{prefix}*/")):
                self._folders[parent, prefix].setdefault(_loosely(name), []).append(name)
        found = self._folders[parent, prefix].get(_loosely(label), [])
        return found[0] if len(found) == 1 else label

    def _age(self, row: _Row, about: list[_Row], named: float | None) -> RowAge | None:
        cells = _of_birth(about) | {
            column: text for column, text in row.cells.items() if not is_missing(text)
        }
        described = {
            column: self._sidecars.heading(each.table, column, heading)
            for each in (*reversed(about), row)
            for column, text in each.cells.items()
            if cells.get(column) == text and (heading := heading_of(column)) and not heading.unit
            if heading.kind in (*AGE_KINDS, "gestation") and to_number(text) is not None
        }
        alone = not any(column != "age" and _is_age(column) for column in cells)
        bare = described.get("age") if alone else None
        assumed = bare is not None and not bare.unit and bare.kind != "postmenstrual"
        if assumed:
            described["age"] = described["age"]._replace(unit=self._bare_unit(row, named))
        orders = {self._day_first[each.table] for each in (row, *about)} - {None}
        try:
            age = age_in(
                cells, described=described, order=_ORDER, day_first=orders.pop() if len(orders) == 1 else None
            )
        except InputError as error:
            raise InputError(f"{self._shown(row.table)}, row {row.number}, {error}") from error
        if assumed and described["age"].unit == "y" and age and age.months > _OLDEST_UNQUESTIONED:
            self._warnings.append(
                f"The column age of {_kind(row)} has no unit, so it is in years, and "
                "some children are over 3. If that is wrong, give its Units in a sidecar."
            )
        return age

    def _bare_unit(self, row: _Row, named: float | None) -> str:
        """Years, as BIDS has it, unless the sessions' names show another."""
        number = to_number(row.cells["age"]) or 0.0
        pairs = self._named_ages[row.table] | (set() if named is None else {(number, named)})
        if (word := unit_shown_by(frozenset(pairs))) is None:
            raise InputError(
                f"{self._shown(row.table)}, row {row.number}, column age: it has no unit, and none makes "
                "it agree with the sessions' names. Give its Units in a sidecar, or name it age_months."
            )
        if word != "year":
            self._warnings.append(
                f"The column age of {_kind(row)} has no unit. BIDS would take it for years, but the "
                f"sessions' names show it to be in {word}s. Give its Units in a sidecar."
            )
        return UNITS[word]


def _is_age(column: str) -> bool:
    return (heading := heading_of(column)) is not None and heading.kind in AGE_KINDS


def _has_age(rows: list[_Row]) -> bool:
    return any(_is_age(column) and not is_missing(text) for row in rows for column, text in row.cells.items())


def _of_birth(rows: list[_Row]) -> dict[str, str]:
    """The cells that say nothing of one visit's age. The nearest table's count."""
    return {
        column: text
        for row in reversed(rows)
        for column, text in row.cells.items()
        if not _is_age(column) and heading_of(column) != ("scan date", "")
        if not is_missing(text) or heading_of(column) is None or column == "birth_age"
    }


def _kind(row: _Row) -> str:
    """The name of a table, without the subject in it."""
    return row.table.name.rpartition("_")[2]


def _label(row: _Row, column: str) -> str:
    text = row.cells.get(column, "")
    return "" if is_missing(text) else re.sub(r"^(sub|ses)-", "", text, flags=re.IGNORECASE)


def _loosely(label: str) -> str:
    """A spreadsheet saves 007 as 7."""
    return label.lstrip("0") or "0" if label.isdecimal() else label.casefold()
