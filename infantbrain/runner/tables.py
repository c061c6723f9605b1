"""What a study's tables say of each scan beside its figures, and the rows of stale scans."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.dates import is_dated
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.images.reading import read_grid
from infantbrain.io.results.record import absent_images, record_in, scan_folders
from infantbrain.io.tables import Row, read_table, write_table

_OTHER_SIZE = 1.1  # voxel sizes that differ by this factor are two resolutions


class StudyTables:
    """`sessions` have results of this run. `failed` are the subjects that have none, with their folders."""

    def __init__(self, folder: Path, sessions: Sequence[Session], failed: dict[str, Path]) -> None:
        self._folder, self._sessions = folder, {(s.subject, s.session): s for s in sessions}
        self._facts = {key: _facts_of(session, folder) for key, session in self._sessions.items()}
        self._failed, current = failed, {session.folder for session in sessions}
        self._stale, self._dropped = set[Path](), list[Path]()
        for place in scan_folders(folder):
            if place not in current and (record := record_in(folder / place)):
                if Path(place.parts[0]) in failed.values() or absent_images(record):
                    self._stale.add(place)
                else:
                    self._dropped.append(place)

    def completed(self, role: str, rows: Sequence[Row]) -> list[Row]:
        """With the study's columns, and with the last run's rows of the stale scans."""
        fresh = [self._described(row) for row in rows]
        old = [row for row in read_table(self._folder / f"{role}.tsv") if self._is_stale(row)]
        table = [*fresh, *({**row, "stale": "yes"} for row in old)]
        columns = dict.fromkeys(column for row in table for column in row if column)
        return [{column: row.get(column) for column in columns} for row in table]

    def warnings(self) -> Iterator[str]:
        kinds = Counter(str(facts["modalities"]) for facts in self._facts.values())
        if len(kinds) > 1:
            yield (
                f"The scans differ in their modalities: {_counted(kinds)}. That shifts the measurements, "
                "so allow for the tables' column modalities in any comparison."
            )
        sizes = Counter(str(facts["voxel_mm"]) for facts in self._facts.values() if facts["voxel_mm"])
        edges = zip(*(sorted(map(float, size.split("x"))) for size in sizes), strict=True)
        if any(max(each) > _OTHER_SIZE * min(each) for each in edges):
            yield (
                f"The scans differ in their resolution, in mm: {_counted(sizes)}. That shifts the "
                "measurements, so allow for the tables' column voxel_mm in any comparison."
            )
        if self._stale:
            yield (
                f"The results of {_listed(self._stale)} are stale: an input is missing or has failed, "
                "so they are those of an earlier run."
            )
        if self._dropped:
            yield f"Not in this run or its tables: {_listed(self._dropped)}. Their folders are kept."

    def _described(self, row: Row) -> Row:
        """A row of a whole subject gets the columns on which all its sessions agree."""
        subject = str(row["subject"])
        if "session" in row:
            key = subject, str(row["session"])
            own, columns = self._facts[key], self._sessions[key].columns
        else:
            first, *others = (s.columns for s in self._sessions.values() if s.subject == subject)
            own, columns = {}, {k: v for k, v in first.items() if all(each.get(k) == v for each in others)}
        ours = {**{k: v for k, v in row.items() if k != "stale"}, **own, "stale": row.get("stale", "no")}
        theirs = {
            f"study_{k}" if k in ours else k: v or None for k, v in columns.items() if not is_dated(k, v)
        }
        return {**ours, **theirs}

    def _is_stale(self, row: dict[str, str]) -> bool:
        subject, session = (str(row.get(name)).removeprefix("'") for name in ("subject", "session"))
        place = Session(subject, session, 0.0, {}).folder
        parent = self._failed.get(subject, place.parent)
        if "session" in row:
            return bool({parent / place.name, parent} & self._stale)
        redone = any(subject == each for each, _ in self._sessions)
        return not redone and any(each.parent == parent for each in self._stale)


def mark_stale(folder: Path, subjects: Collection[str], scratch: Path) -> None:
    """In the tables of the study's last whole run."""
    record = record_in(folder)
    for path in (
        folder / name for name in (record.outputs.values() if record else ()) if name.endswith(".tsv")
    ):
        rows = read_table(path)
        if theirs := [
            row for row in rows if row.get("stale") == "no" and row["subject"].removeprefix("'") in subjects
        ]:
            for row in theirs:
                row["stale"] = "yes"
            write_table(scratch / path.name, rows)
            (scratch / path.name).replace(path)


def _facts_of(session: Session, folder: Path) -> Row:
    record, size = record_in(folder / session.folder), None
    with suppress(InputError):
        size = "x".join(f"{edge:.3g}" for edge in read_grid(next(iter(session.images.values()))).spacing)
    quality = record.measures.get("quality") if record else None
    return {
        "modalities": "+".join(MODALITY_NAMES[each] for each in session.images),
        "voxel_mm": size,
        "warnings": len(record.warnings) if record else None,
        **({"quality": quality["score"]} if isinstance(quality, dict) and "score" in quality else {}),
        "edited": "yes" if session.edited else "no",
    }


def _counted(kinds: Counter[str]) -> str:
    return listed([f"{count} with {kind}" for kind, count in kinds.most_common()])


def _listed(folders: Collection[Path]) -> str:
    return listed(sorted(folder.as_posix() for folder in folders))
