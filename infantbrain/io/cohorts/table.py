"""The sessions that a cohort table lists, whether it is a file or rows given in Python."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.age_columns import (
    age_column,
    age_in,
    age_in_name,
    disagreement,
    gives_age,
    without_dates,
)
from infantbrain.io.cohorts.age_headings import AGE_NAMES
from infantbrain.io.cohorts.dates import day_first_in
from infantbrain.io.cohorts.notes import Notes
from infantbrain.io.cohorts.sessions import Session, name_for_age
from infantbrain.io.limits import MOST_ROWS
from infantbrain.io.spreadsheets import CODE_PAGES, Layout, Sheet, is_missing, read_sheet, refuse, to_number

_FILES = (*MODALITY_NAMES, "labels", "mask", "landmarks")
_NAMES = {
    **AGE_NAMES,
    **{column: column for column in _FILES},
    **dict.fromkeys(("subject", "subject_id", "participant", "participant_id"), "subject"),
    **dict.fromkeys(("session", "session_id"), "session"),
    "t1": "t1w",
    "t2": "t2w",
    "brain_mask": "mask",
}
_OURS = set(_NAMES.values())
_LAYOUT = Layout(
    _NAMES, lambda columns: len(_OURS.intersection(columns)) >= 2, "subject, age_months, and t1w or t2w"
)
_NO_FILE = ("-", "–", "none")
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average|median|count|sd|std|min|max|n)\b.*",
    re.IGNORECASE,
)
_exists = os.path.exists  # unlike Path's, it takes any text


def read_table(path: Path) -> tuple[list[Session], list[str]]:
    """The sessions and the warnings."""
    name = f"the cohort table {path}"
    sheet = read_sheet(path, name, _LAYOUT)
    if sheet.legacy:  # the right code page is the one under which the files exist
        sheets = (read_sheet(path, name, _LAYOUT, code_page=page) for page in ("", *CODE_PAGES))
        sheet = max(sheets, key=lambda reading: _files_found(reading, path.parent))
    has = {
        "subject": "subject" in sheet.columns,
        "age_months": gives_age(sheet.columns),
        "t1w or t2w": not MODALITY_NAMES.keys().isdisjoint(sheet.columns),
    }
    absent = [column for column, found in has.items() if not found]
    refuse(name, [f"there is no column {column}. Add it, or correct its heading." for column in absent])
    rows = {number: row for number, row in sheet.rows.items() if not _is_summary(row, path.parent)}
    skipped = [
        f"Row {n} sums up the table and names no scan: it is left out." for n in sheet.rows if n not in rows
    ]
    sessions, warnings = _sessions(rows, path.parent, name, sheet.problems)
    return sessions, [*sheet.warnings, *skipped, *warnings]


def read_rows(source: Sequence[Mapping[str, Any]]) -> tuple[list[Session], list[str]]:
    """The sessions and the warnings. Paths are relative to the current folder."""
    if not isinstance(source, Sequence) or not all(isinstance(row, Mapping) for row in source):
        raise InputError(
            f"The cohort is a {type(source).__name__} that does not hold rows: give the path of a table or a "
            "BIDS folder, or a list with one dict for each scan."
        )
    if len(source) > MOST_ROWS:
        raise InputError(f"The cohort has over {MOST_ROWS:,} rows. Split it.")
    rows = [{_LAYOUT.column(str(key)): value for key, value in row.items()} for row in source]
    if all(row.get("subject") is None for row in rows):
        rows = [{**row, "subject": "subject"} for row in rows]
    return _sessions(dict(enumerate(rows, 1)), Path.cwd(), "the cohort", [])


def _sessions(
    rows: Mapping[int, Mapping[str, Any]], base: Path, name: str, problems: list[str]
) -> tuple[list[Session], list[str]]:
    sessions, warnings = [], []
    first_rows: dict[str, int] = {}
    notes, day_first = Notes(), day_first_in(cell for row in rows.values() for cell in row.values())
    for number, row in rows.items():
        session, faults = _session(row, base, day_first, notes)
        if session is not None:
            sessions.append(session)
            if (first := first_rows.setdefault(session.name, number)) != number:
                faults.append(f"column session: {session.name} is in row {first} too. Rename or remove one.")
            warnings += [
                f"Row {number}, column {column}: there is no {row[column]} here, so {path} is used."
                for column, path in session.sources.items()
                if isinstance(path, Path) and _is_foreign(row[column]) and _exists(path)
            ]
        problems += [f"row {number}, {fault}" for fault in faults]
    if problems:  # by themselves, missing files fail only their own subjects
        problems += [
            f"row {number}, column {column}: there is no {row[column]}. Check the path."
            for number, row in rows.items()
            for column in _FILES
            if isinstance(row.get(column), str | os.PathLike)
            and not _is_no_file(row[column])
            and not _exists(_path(row[column], base))
        ]
    refuse(name, problems if rows or problems else ["it lists no scan. Add one row for each."])
    return sessions, [*warnings, *notes.warnings()]


def _is_summary(row: Mapping[str, str], base: Path) -> bool:
    """Such as Total or Mean, with at most a count where the files would be."""
    first = next((text for text in row.values() if text), "")
    files = [row[column] for column in _FILES if not _is_no_file(row.get(column))]
    return bool(_SUMMARY.fullmatch(row["subject"] or first)) and all(
        (to_number(text) is not None or text.startswith("=")) and not _exists(base / text) for text in files
    )


def _session(
    row: Mapping[str, Any], base: Path, day_first: bool | None, notes: Notes
) -> tuple[Session | None, list[str]]:
    faults, age = [], None
    sources: dict[str, Any] = {}
    if not (subject := _name(row.get("subject"))):
        faults.append("column subject: it is empty. Name the child in every row.")
    try:
        if (age := age_in(row, day_first=day_first)) is None:
            faults.append(f"column {age_column(row) or 'age_months'}: it is empty. Give the age at the scan.")
    except InputError as error:
        faults.append(str(error))
    given = [column for column in _FILES if not _is_no_file(row.get(column))]
    for column in given:
        if isinstance(value := row[column], str | os.PathLike):
            sources[column] = _path(value, base)
        elif isinstance(value, Mapping) if column == "landmarks" else _is_image(value):
            sources[column] = value
        else:
            other = "a mapping of names to points" if column == "landmarks" else "a SimpleITK image"
            faults.append(f"column {column}: it holds a {type(value).__name__}. Give a path or {other}.")
    if not set(given) & set(MODALITY_NAMES):
        faults.append("columns t1w and t2w: both are empty. Give an image, or remove the row.")
    if faults or age is None:
        return None, faults
    session = "" if is_missing(row.get("session")) else _name(row["session"])
    images = {channel: sources.pop(channel) for channel in MODALITY_NAMES if channel in sources}
    columns = {key: "" if is_missing(value) else str(value) for key, value in row.items() if key not in _OURS}
    name = session or name_for_age(age.months)
    named = age_in_name(session)
    misnamed = [] if named is None or age.suits(named) else [disagreement(age.source, "the session's name")]
    for doubt in (*age.doubts, *misnamed):
        notes.add(doubt, f"{subject}/{name}")
    return Session(subject, name, age.months, images, **sources, columns=without_dates(columns, age)), []


def _name(value: Any) -> str:
    """NA may be a child's initials."""
    return "" if is_missing(value) and value != "NA" else " ".join(str(value).split())


def _is_no_file(value: Any) -> bool:
    return is_missing(value) or (isinstance(value, str) and value.strip().lower() in _NO_FILE)


def _is_image(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("SimpleITK"), "Image", ()))


def _is_foreign(value: str | os.PathLike[str]) -> bool:
    """Whether it starts at a Windows drive or share, on another system."""
    text = os.fspath(value)
    return os.name != "nt" and not text.startswith("/") and PureWindowsPath(text).is_absolute()


def _path(value: str | os.PathLike[str], base: Path) -> Path:
    text = os.path.expanduser(value)  # noqa: PTH111 (Path raises on an unknown user)
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # under the C locale, where names on disk are in UTF-8 all the same
        text = os.fsdecode(text.encode(errors="replace"))
    if _is_foreign(text):  # the table and its scans were copied together: look for the folder's own part
        parts = PureWindowsPath(text).parts[1:]
        tails = (base.joinpath(*parts[n:]) for n in range(len(parts)) if n == 0 or parts[n - 1] == base.name)
        return next(filter(_exists, tails), base / text)
    return base / (text if _exists(base / text) else text.replace("\\", "/"))


def _files_found(sheet: Sheet, base: Path) -> int:
    cells = (row.get(column, "") for row in sheet.rows.values() for column in _FILES)
    return sum(_exists(_path(cell, base)) for cell in cells if not cell.isascii())
