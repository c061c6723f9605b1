"""Writing results so that a failure leaves nothing half done and no input is ever overwritten."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.results import RECORD_NAME


def check_writable(folder: Path) -> None:
    """Fail before the work rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is not a folder. Choose another output.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: {nearest} is read-only. Choose another output.")


@contextmanager
def staged(folder: Path, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written, with result.json last."""
    check_writable(folder)
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        yield stage
        _move_in(stage, folder, list(inputs))
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"Cannot write into {folder}: {cause}. Free some space or choose another output."
        ) from error
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()  # only if it is still empty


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
    # An earlier record must not vouch for a mixture of old and new files.
    for target in targets:
        if target.name == RECORD_NAME:
            target.unlink(missing_ok=True)
    for path, target in zip(files, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
