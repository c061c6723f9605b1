"""What a BIDS table's ages mean where its headings do not say: from sidecars, or the sessions' names."""

import json
import os
import re
from functools import lru_cache
from pathlib import Path

from infantbrain.domain.ages import in_months
from infantbrain.errors import InputError
from infantbrain.io.cohorts.age_columns import RowAge
from infantbrain.io.cohorts.age_headings import Heading
from infantbrain.io.spreadsheets import read_text

UNITS = {"year": "y", "month": "mo", "week": "wk", "day": "d"}

_DESCRIPTIONS = {
    "postmenstrual": r"^\W*(the )?(corrected )?gestational age|\bpma\b|post.?menstrual",
    "chronological": r"chronological|post.?natal|(since|from|after) birth|(un|not )corrected",
    "corrected": r"(?<!un)(?<!not )(corrected|adjusted)(?! gestational)",
}

_Columns = dict[str, dict[str, str]]  # each column's fields, in lower case


class Sidecars:
    """Reads the tables' JSON sidecars. Each one that is read is added to `files`."""

    def __init__(self, root: Path, files: list[Path]) -> None:
        self._root, self._files = root, files
        self._tables: dict[Path, _Columns] = {}

    def heading(self, table: Path, column: str, heading: Heading) -> Heading:
        """With what the table's own sidecar, or one that it inherits, says of the column."""
        if table not in self._tables:
            self._tables[table] = self._inherited(table)
        fields = self._tables[table].get(column, {})
        written, words = fields.get("units", ""), fields.get("description", "")
        unit = UNITS.get(written.removesuffix("s"), "")
        if column == "age" and written and not unit:
            raise InputError(f"{fields['file']} gives the age in {written!r}. Use year, month, week or day.")
        kinds = [kind for kind, pattern in _DESCRIPTIONS.items() if re.search(pattern, words)]
        clear = len(kinds) == 1 and not (kinds == ["postmenstrual"] and unit in ("mo", "y"))
        return Heading(kinds[0] if clear and heading.kind == "plain" else heading.kind, unit)

    def _inherited(self, table: Path) -> _Columns:
        kind = table.stem.rpartition("_")[2]
        folders = [folder for folder in table.parents if folder.is_relative_to(self._root)]
        paths = [path / name for path in folders for name in (f"{path.name}_{kind}.json", f"{kind}.json")]
        columns: _Columns = {}
        for path in filter(os.path.lexists, dict.fromkeys([table.with_suffix(".json"), *paths])):
            for column, fields in self._read(path).items():
                columns[column] = fields | columns.get(column, {})
        return columns

    def _read(self, path: Path) -> _Columns:
        name = path.relative_to(self._root).as_posix()
        self._files.append(path)
        text = read_text(path, name)
        try:
            return {
                column.lower(): {key.lower(): str(value).strip().lower() for key, value in fields.items()}
                | {"file": name}
                for column, fields in json.loads(text).items()
                if isinstance(fields, dict) or column.lower() == "age"
            }
        except (ValueError, AttributeError, RecursionError) as error:
            raise InputError(
                f'{name} is not a sidecar. Write it like {{"age": {{"Units": "month"}}}}.'
            ) from error


@lru_cache(maxsize=16)
def unit_shown_by(pairs: frozenset[tuple[float, float]]) -> str | None:
    """The key of UNITS by which most bare ages suit the months in their sessions' names, years on a tie."""

    def suits(number: float, named: float, unit: str) -> bool:
        rounded_down = unit == "y" and number == named // 12
        return rounded_down or RowAge(in_months(number, unit), "").suits(named)

    votes = {word: sum(suits(*pair, unit) for pair in pairs) for word, unit in UNITS.items()}
    return max(votes, key=votes.__getitem__) if any(votes.values()) or not pairs else None
