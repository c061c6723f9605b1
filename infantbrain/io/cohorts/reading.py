"""Cohorts, from a table, BIDS or Python. Slicer imports this module: standard library only."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids import read_bids
from infantbrain.io.cohorts.bids_names import lookup_table_of, suffix_of
from infantbrain.io.cohorts.sessions import Session, kept_apart
from infantbrain.io.cohorts.table import read_rows, read_table
from infantbrain.io.integrity import check_file

__all__ = ["Cohort", "CohortSource", "Session", "read_cohort"]

CohortSource = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Cohort:
    sessions: list[Session]  # by subject as first seen, then by age
    files: list[Path]  # every input file, the tables included
    warnings: list[str]
    label_table: Path | None  # the BIDS lookup table of the label maps, if they all have the same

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
    sessions = [
        replace(
            item,
            label_table=lookup_table_of(item.labels, root) if isinstance(item.labels, Path) else None,
            scanned=item.images if len(item.images) > 1 and {"labels", "mask"} & item.sources.keys() else {},
        )
        for item in sessions
    ]
    lookups = list(dict.fromkeys(item.label_table for item in sessions if item.labels is not None))
    contents = {table.read_bytes() if table and table.is_file() else table for table in lookups}
    shared = lookups[0] if len(contents) == 1 else None
    files = [item for session in sessions for item in session.sources.values() if isinstance(item, Path)]
    return Cohort(
        sessions,
        list(dict.fromkeys([*tables, *files, *filter(None, lookups)])),
        [*warnings, *_unreadable(sessions)],
        shared if shared and suffix_of(shared.name) == "dseg" else None,
    )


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
