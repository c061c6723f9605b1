"""Which task made which files of a run's folder, and every change to those files.

An entry is written without its fingerprint before any of its files moves, listing both the old and the
new ones, and completed afterwards. So after a kill the task is redone, and no file is unaccounted for.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from infantbrain.errors import InputError
from infantbrain.io.faults import writing
from infantbrain.io.lock import HOME_NAME, locked
from infantbrain.io.results.edits import is_correction
from infantbrain.io.results.record import RECORD_NAME
from infantbrain.io.staging import check_writable, new_folder
from infantbrain.runner.fingerprint import Fingerprints
from infantbrain.runner.task import Done

LEDGER_NAME = HOME_NAME

_FORMAT = 1
_SCRATCH = "scratch-"
_OF_THE_COHORT = ("atlas", "work")


class _File(NamedTuple):
    path: str
    digest: str
    size: int
    modified: int  # ns


@dataclass(frozen=True)
class Entry:
    name: str
    fingerprint: str | None
    files: list[_File]
    value: Any = None
    format: int = _FORMAT


class Ledger:
    def __init__(self, folder: Path, scratch: Path, inputs: Iterable[Path], *, is_part: bool) -> None:
        self._is_part, self._home = is_part, folder / LEDGER_NAME / ("parts" if is_part else "")
        self.folder, self.scratch, self.fingerprints = folder, scratch, Fingerprints()
        self.owners: dict[str, str] = {}  # each file of this run to its task
        self.kept: set[Path] = set()  # label maps and masks that the user has edited, which stay as they are
        self._used: set[tuple[str, ...]] = set()  # the subjects' and the scans' folders of this run
        self._inputs = set(map(_identity, inputs)) - {None}
        self._current: set[Path] = set()  # the entries of this run

    def reuse(self, name: str, fingerprint: str) -> Entry | None:
        """The task's entry if it is finished and its files are intact, which makes them part of this run."""
        entry = self._read(self._place(name))
        if entry is None or entry.fingerprint != fingerprint:
            return None
        changed = {file.path for file in entry.files if not self._intact(file)}
        if changed != self._edited(changed):
            return None
        self._claim(name, [file.path for file in entry.files])
        self._remember(entry.files)
        return entry

    def commit(self, name: str, fingerprint: str | None, done: Done) -> None:
        """Move a task's files in, in place of those that it made before."""
        self.check(done.digests)
        self._claim(name, done.digests)
        earlier = self._read(self._place(name))
        old = earlier.files if earlier else []
        new = [_File(path, digest, *_stamp(done.stage / path)) for path, digest in done.digests.items()]
        self._write(Entry(name, None, [*old, *new]))
        self._withdraw(done.digests)
        self._remove(old)
        self.move_in(done.stage, done.digests)
        self._write(Entry(name, fingerprint, new, done.value))
        self._remember(new)

    def move_in(self, stage: Path, paths: Collection[str]) -> None:
        """Records go first and return last, so that none vouches for a mixture of old and new files."""
        self._withdraw(paths)
        for path in sorted(
            {*paths} - self._edited(paths), key=lambda path: (_is_record(path), -path.count("/"))
        ):
            (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
            (stage / path).replace(self.folder / path)
        shutil.rmtree(stage, ignore_errors=True)

    def check(self, paths: Iterable[str]) -> None:
        """Refuse before anything has changed."""
        for target in (self.folder / path for path in (*paths, RECORD_NAME)):
            if target.is_dir():
                raise InputError(f"Cannot write {target}: a folder has that name. Choose another output.")
            if _identity(target) in self._inputs and not is_correction(target):
                raise InputError(
                    f"Will not overwrite {target}: it is an input of this run. Choose another output."
                )

    def sweep(self, failed: Collection[Path]) -> None:
        """Remove what is left of the tasks that are not part of this run, except for finished results.

        `failed` are the folders of the subjects that could not be finished.
        """
        for place in sorted(set(self._home.glob("*.json")) - self._current):
            entry = self._read(place)
            paths = [PurePosixPath(file.path) for file in entry.files] if entry else []
            if any(Path(path.parts[0]) in failed or self._is_left_alone(path) for path in paths):
                continue
            self._withdraw()
            self._remove(entry.files if entry else [])
            place.unlink()

    def _is_left_alone(self, path: PurePosixPath) -> bool:
        """Whether it is part of a scan's or a subject's finished result, to which this run adds nothing."""
        for parts in (path.parent.parts[:2], path.parent.parts[:1]):
            if (
                parts
                and parts[0] not in _OF_THE_COHORT
                and self.folder.joinpath(*parts, RECORD_NAME).exists()
            ):
                return parts not in self._used
        return False

    def _edited(self, paths: Iterable[str]) -> set[str]:
        foreign = (path for path in paths if is_correction(self.folder / path))
        found = {
            path
            for path in foreign
            if (path, self.fingerprints.of_file(self.folder / path)) not in self._written
        }
        self.kept |= {self.folder / path for path in found}
        return found

    @cached_property
    def _written(self) -> set[tuple[str, str]]:
        """Each path and digest in the ledger. ITK packed the images of 0.2.0, so they look like edits."""
        entries = filter(None, map(self._read, self._home.glob("*.json")))
        return {(file.path, file.digest) for entry in entries for file in entry.files}

    def _remember(self, files: Iterable[_File]) -> None:
        for file in files:
            if self.folder / file.path not in self.kept:
                self.fingerprints.remember(self.folder / file.path, file.digest)

    def _claim(self, name: str, paths: Iterable[str]) -> None:
        self._current.add(self._place(name))
        for path in paths:
            self._used |= {PurePosixPath(path).parent.parts[:depth] for depth in (1, 2)}
            if self.owners.setdefault(path, name) != name:
                raise RuntimeError(f"The tasks {self.owners[path]!r} and {name!r} both write {path}.")

    def _withdraw(self, paths: Iterable[str] = ()) -> None:
        """Remove the record of the whole run, and the records among `paths`."""
        whole = [RECORD_NAME] * (not self._is_part)  # a part leaves it to the others
        for path in (*whole, *filter(_is_record, paths)):
            (self.folder / path).unlink(missing_ok=True)

    def _remove(self, files: list[_File]) -> None:
        """A file that was changed since is the user's, and stays."""
        files = [file for file in files if not self._is_left_alone(PurePosixPath(file.path))]
        for file in sorted(files, key=lambda file: not _is_record(file.path)):
            path = self.folder / file.path
            if file.path in self.owners or not path.resolve().is_relative_to(self.folder.resolve()):
                continue
            if _identity(path) not in self._inputs and self._intact(file):
                path.unlink()
            for parent in PurePosixPath(file.path).parents[:-1]:
                with suppress(OSError):
                    (self.folder / parent).rmdir()  # only if it is empty

    def _intact(self, file: _File) -> bool:
        path = self.folder / file.path
        try:
            return (
                _stamp(path) == (file.size, file.modified) or self.fingerprints.of_file(path) == file.digest
            )
        except OSError:
            return False

    def _place(self, name: str) -> Path:
        return self._home / f"{_short(name)}.json"

    def _read(self, place: Path) -> Entry | None:
        """None if it is absent, damaged or of another format, or points out of the folder."""
        try:
            content = json.loads(place.read_text(encoding="utf-8"))
            entry = Entry(**content | {"files": [_File(*file) for file in content["files"]]})
            paths = [Path(file.path) for file in entry.files]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        inside = not any(path.anchor or ".." in path.parts for path in paths)
        return entry if inside and entry.format == _FORMAT else None

    def _write(self, entry: Entry) -> None:
        draft = self.scratch / "entry"
        draft.write_text(json.dumps(asdict(entry)), encoding="utf-8")
        draft.replace(self._place(entry.name))


@contextmanager
def opened(folder: Path, inputs: Iterable[Path], part: str | None = None) -> Iterator[Ledger]:
    """The ledger of `folder`, for this run alone. A run that made nothing leaves no new folder.

    A `part` of the study has a lock of its own, so that many parts can run at once. They share one ledger,
    in which each task has a file of its own, and which no part sweeps.
    """
    check_writable(folder)
    place = folder if part is None else folder / LEDGER_NAME / "parts" / _short(part)
    home = place / LEDGER_NAME
    with locked(place, folder if part is None else f"{part} in {folder}"):
        try:
            with writing(folder):
                _clear_scratch(home)
                scratch = new_folder(home, _SCRATCH)
            yield Ledger(folder, scratch, inputs, is_part=part is not None)
        finally:
            _clear_scratch(home)


def _clear_scratch(home: Path) -> None:
    for scratch in home.glob(f"{_SCRATCH}*"):
        shutil.rmtree(scratch, ignore_errors=True)


def _short(name: str) -> str:
    return hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:32]


def _is_record(path: str) -> bool:
    return PurePosixPath(path).name == RECORD_NAME


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _identity(path: Path) -> tuple[int, int] | str | None:
    """The same for every name of one file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())
