"""Writing results so that a failure leaves nothing half done and no input is ever overwritten."""

import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.faults import writing
from infantbrain.io.lock import locked, made
from infantbrain.io.results.record import RECORD_NAME

_PREFIX = ".partial-"
_ABANDONED_SECONDS = 24 * 3600


def check_writable(folder: Path) -> None:
    """Fail before the work rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is not a folder. Choose another output.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: {nearest} is read-only. Choose another output.")


def new_folder(parent: Path, prefix: str = "") -> Path:
    """One with a name of its own and ordinary permissions.

    `mkdtemp` gives its folder to the owner alone. On Windows files inherit that, and keep it when they move.
    """
    (folder := parent / f"{prefix}{secrets.token_hex(6)}").mkdir()
    return folder


@contextmanager
def staged(folder: Path, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written, with result.json last."""
    check_writable(folder)
    with writing(folder), made(folder):
        _clear_abandoned(folder)
        scratch = new_folder(folder, _PREFIX)
        try:
            (stage := scratch / "new").mkdir()
            yield stage
            _move_in(stage, folder, list(inputs))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _clear_abandoned(folder: Path) -> None:
    """Remove what runs that were killed long ago had written."""
    for scratch in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(scratch)


def _move_in(stage: Path, folder: Path, inputs: list[Path]) -> None:
    files = sorted(
        (path for path in stage.rglob("*") if path.is_file()), key=lambda path: path.name == RECORD_NAME
    )
    targets = [folder / path.relative_to(stage) for path in files]
    for target in targets:
        if target.is_dir():
            raise InputError(f"Cannot write {target}: a folder has that name. Choose another output.")
        if target.exists() and any(source.exists() and source.samefile(target) for source in inputs):
            raise InputError(
                f"Will not overwrite {target}: it is an input of this run. Choose another output."
            )
    if len(files) == 1 and targets[0].parent == folder and targets[0].name != RECORD_NAME:
        files[0].replace(targets[0])  # in one step, so many such runs may share the folder
        return
    with locked(folder), ExitStack() as folders, ExitStack() as undo:
        # Records leave first and come last, so that none vouches for a mixture of old and new files.
        for number, target in enumerate(filter(os.path.lexists, reversed(targets))):
            _move(target, stage.with_name(f"old-{number}"), undo)
        for path, target in zip(files, targets, strict=True):
            folders.enter_context(made(target.parent))
            _move(path, target, undo)
        undo.pop_all()


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    def back() -> None:
        if not os.path.lexists(source):
            target.replace(source)

    undo.callback(back)  # beforehand, since Ctrl-C may come between any two lines
    source.replace(target)
