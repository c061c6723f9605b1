"""Writing tidy tables."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

Row = Mapping[str, str | int | float | None]

_NEGATIVE = re.compile(r"-\d+(\.\d+)?(e[-+]?\d+)?")
_NAMES = ("subject", "session")


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """Tab-separated, with the first row's keys as the header and `n/a` for what is missing."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(_text, rows[0]))
        writer.writerows([_cell(row[column], column) for column in rows[0]] for row in rows)


def read_table(path: Path) -> list[dict[str, str]]:
    """A table that `write_table` wrote, as text. One that cannot be read has no rows."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file, delimiter="\t"))
    except (OSError, ValueError, csv.Error):
        return []


def _cell(value: str | float | None, column: str) -> str:
    """A number that was read as text, as a study's own columns are, stays a number. A name never is one."""
    if isinstance(value, str):
        return value if _NEGATIVE.fullmatch(value) and column not in _NAMES else _text(value)
    return "n/a" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _text(value: str) -> str:
    text = " ".join(value.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text  # a spreadsheet would run it
