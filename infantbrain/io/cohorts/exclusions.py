"""The scans that a reviewer has rejected, or that the user leaves out. Standard library only."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

from infantbrain.errors import InputError
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.spreadsheets import Layout, is_missing, read_sheet, refuse

Exclude: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

RATINGS_NAME = "ratings.tsv"
RATINGS = ("good", "doubtful", "reject")

_NAMES = {
    **dict.fromkeys(("subject", "subject_id", "participant", "participant_id"), "subject"),
    **dict.fromkeys(("session", "session_id"), "session"),
    "rating": "rating",
}
RATINGS_LAYOUT = Layout(
    _NAMES, lambda columns: "subject" in columns, "subject, and perhaps session and rating"
)
_REJECTED = ("reject", "rejected", "exclude", "excluded", "fail", "bad")


class Named(Protocol):
    @property
    def subject(self) -> str: ...
    @property
    def session(self) -> str | None: ...


def excluded_from(
    scans: Sequence[Named], exclude: Exclude, folders: Iterable[Path]
) -> tuple[set[int], list[str]]:
    """The numbers of the scans to leave out, and the warnings.

    A table of ratings in any of the `folders` counts too.
    """
    given = [exclude] if isinstance(exclude, str | os.PathLike) else list(exclude)
    beside = (folder.absolute() / RATINGS_NAME for folder in folders)
    tables = [Path(each) for each in given if isinstance(each, os.PathLike) or os.path.isfile(each)]  # noqa: PTH113
    gone, warnings = set[int](), list[str]()
    for name in (each for each in given if isinstance(each, str) and Path(each) not in tables):
        whole = _matching(scans, name, None) or _matching(scans, *name.rpartition("/")[::2])
        if not whole:
            raise InputError(
                f"Cannot exclude {name!r}: it is no subject, SUBJECT/SESSION or table of ratings."
            )
        gone |= whole
    if gone:
        warnings.append(f"Left out, as you asked: {_listed(scans, gone)}.")
    for table in dict.fromkeys(path.absolute() for path in (*tables, *filter(os.path.lexists, beside))):
        rejected = {
            number
            for key, rating in ratings_in(table).items()
            if rating == "reject"
            for number in _matching(scans, *key)
        }
        warnings += [f"Left out, since {table} rejects them: {_listed(scans, rejected)}."] if rejected else []
        gone |= rejected
    if scans and len(gone) == len(scans):
        raise InputError(f"Every scan is excluded. {' '.join(warnings)}")
    return gone, warnings


def ratings_in(path: Path) -> dict[tuple[str, str | None], str]:
    """By subject and session. A table with no column of ratings rejects all that it lists."""
    sheet = read_sheet(path, name := f"the table of ratings {path}", RATINGS_LAYOUT)
    ratings = {number: row.get("rating", "reject").lower() for number, row in sheet.rows.items()}
    strange = [
        f"row {number}, column rating: {rating!r} is none of {', '.join(RATINGS)}. Correct it."
        for number, rating in ratings.items()
        if not is_missing(rating) and rating not in (*RATINGS, *_REJECTED)
    ]
    refuse(name, [*sheet.problems, *strange])
    keys = (
        (row["subject"], None if is_missing(row.get("session")) else row["session"])
        for row in sheet.rows.values()
    )
    pairs = zip(keys, ratings.values(), strict=True)
    return {
        key: "reject" if rating in _REJECTED else rating for key, rating in pairs if not is_missing(rating)
    }


def _matching(scans: Sequence[Named], subject: str, session: str | None) -> set[int]:
    """BIDS's prefixes may be left off."""
    return {
        number
        for number, scan in enumerate(scans)
        if scan.subject in (subject, f"sub-{subject}")
        and (session is None or scan.session in (session, f"ses-{session}"))
    }


def _listed(scans: Sequence[Named], numbers: set[int]) -> str:
    return listed(["/".join(filter(None, (scans[n].subject, scans[n].session))) for n in sorted(numbers)])
