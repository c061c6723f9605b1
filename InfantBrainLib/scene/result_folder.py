"""Reads the folder of a run. Files are found by their roles in result.json, and never by name."""

from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.integrity import lies_within
from infantbrain.io.results.record import RECORD_NAME, Record, read_record

Readers = Mapping[str, Callable[[Path], Any]]


@dataclass(frozen=True)
class ReadResult:
    """What was read from one result folder, and from those inside it."""

    record: Record
    outputs: dict[str, Any]  # by role
    folders: dict[str, "ReadResult"]  # by path, such as "child" or "atlas/12mo"


def load_folder(folder: Path, readers: Readers) -> Generator[None, None, ReadResult]:
    """It yields before each file. The record's warnings include those of a cohort's scans.

    `readers` maps output roles to functions that read them without touching the scene. A role in a
    nested folder is written `subject/session/role`, where `*` stands for any one name. A slow
    reader may be a generator, which yields between its steps.
    """
    loaded = yield from _load(folder, PurePosixPath("/"), readers)
    # Another run withdraws the record before it changes any file.
    if not (folder / RECORD_NAME).exists() or read_record(folder) != loaded.record:
        raise InputError(
            f"Another run changed {folder} while it was being loaded: wait for it, and load that."
        )
    yield from _add_warnings_of_scans(folder, loaded.record)
    return loaded


def _load(folder: Path, place: PurePosixPath, readers: Readers) -> Generator[None, None, ReadResult]:
    loaded = ReadResult(read_record(folder), {}, {})
    for role, name in loaded.record.outputs.items():
        if read := next((read for key, read in readers.items() if (place / role).match(f"/{key}")), None):
            yield
            output = read(folder / name)
            loaded.outputs[role] = (yield from output) if isinstance(output, Generator) else output
    loaded.folders.update((yield from _load_inside(folder, place, readers)))
    return loaded


def _load_inside(
    folder: Path, place: PurePosixPath, readers: Readers
) -> Generator[None, None, dict[str, ReadResult]]:
    """Only the folders that a reader reaches are entered: a cohort has hundreds."""
    wanted = {str(parent) for key in readers for parent in PurePosixPath("/", key).parents[:-1]}
    found = {}
    for inner in sorted(folder.iterdir()):
        if not (any(map((place / inner.name).match, wanted)) and inner.is_dir()):
            continue
        if (inner / RECORD_NAME).exists():
            found[inner.name] = yield from _load(inner, place / inner.name, readers)
        else:
            deeper = yield from _load_inside(inner, place / inner.name, readers)
            found |= {f"{inner.name}/{path}": each for path, each in deeper.items()}
    return found


def _add_warnings_of_scans(folder: Path, record: Record) -> Generator[None, None, None]:
    """Those that the cohort's record does not repeat after the subject's name."""
    listed, scans = list(record.warnings), record.measures.get("scans")
    for name, inner in scans.items() if isinstance(scans, dict) else ():
        yield
        if not lies_within(folder, inner):
            raise InputError(f"{folder / RECORD_NAME} names {inner!r}, which lies outside its folder.")
        subject = name.partition("/")[0]
        theirs = [text for text in listed if text.startswith((f"{subject}: ", f"{name}: "))]
        with suppress(InputError):  # the scans' folders may have been removed to save space
            for text in read_record(folder / inner).warnings:
                if not any(known.endswith(text) for known in theirs):
                    record.warnings.append(f"{name}: {text}")
