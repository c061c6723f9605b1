"""Cohorts, from a table, BIDS or Python. Slicer imports this module: standard library only."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io._cohort_table import read_rows, read_table
from infantbrain.io._integrity import check_file
from infantbrain.io.bids import lookup_table_of, read_bids
from infantbrain.io.sessions import Session, kept_apart

__all__ = ["Cohort", "CohortSource", "Session", "read_cohort"]

CohortSource = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Cohort:
    sessions: list[Session]  # by subject as first seen, then by age
    files: list[Path]  # every input file, the tables included
    warnings: list[str]
    label_table: Path | None  # the BIDS lookup table of the label maps

    @cached_property
    def subjects(self) -> dict[str, list[Session]]:
        subjects: dict[str, list[Session]] = {}
        for session in self.sessions:
            subjects.setdefault(session.subject, []).append(session)
        return subjects


def read_cohort(source: CohortSource) -> Cohort:
    """One error lists all the problems of the table. A scan that cannot be read is only a warning here."""
    root = None
    tables: list[Path] = []
    if not isinstance(source, str | os.PathLike):
        sessions, warnings = read_rows(source)
    elif os.path.isdir(path := Path(source).absolute()):  # noqa: PTH112 (Path raises on long text)
        root, (sessions, warnings, tables) = path, read_bids(path)
    else:
        root, tables, (sessions, warnings) = path.parent, [path], read_table(path)
    rank = {subject: n for n, subject in enumerate(dict.fromkeys(item.subject for item in sessions))}
    sessions = kept_apart(sorted(sessions, key=lambda item: (rank[item.subject], item.age)))
    if alike := list(dict.fromkeys(item.subject for item in sessions if item.lookalike[0])):
        warnings.append(
            f"The subjects {', '.join(alike)} differ by letter case alone, and count as different children."
        )
    lookups = _lookup_tables(sessions, root) if root else []
    if len({table.read_bytes() for table in lookups}) > 1:
        warnings.append(f"The label maps have different lookup tables: {lookups[0]} is used for all.")
    files = [item for session in sessions for item in session.sources.values() if isinstance(item, Path)]
    return Cohort(
        sessions,
        list(dict.fromkeys([*tables, *files, *lookups])),
        [*warnings, *_unreadable(sessions)],
        lookups[0] if lookups else None,
    )


def _lookup_tables(sessions: list[Session], root: Path) -> list[Path]:
    found = [lookup_table_of(item.labels, root) for item in sessions if isinstance(item.labels, Path)]
    return list(dict.fromkeys(filter(None, found or [lookup_table_of(root / "dseg.nii", root)])))


def _unreadable(sessions: list[Session]) -> list[str]:
    warnings = []
    for session in sessions:
        for column, source in session.sources.items():
            if isinstance(source, Path) and not os.path.isdir(source):  # noqa: PTH112
                try:
                    check_file(source, f"the {column} of {session.name}, {source}")
                except InputError as error:
                    warnings.append(str(error))
    return warnings
