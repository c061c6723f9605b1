"""A piece of a cohort run, and carrying it out wherever it is sent."""

import json
import shutil
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from infantbrain.errors import Cancelled, InputError
from infantbrain.io.faults import OUT_OF_MEMORY, is_out_of_memory, is_unwritable
from infantbrain.io.staging import new_folder
from infantbrain.progress import Progress
from infantbrain.runner.fingerprint import file_digest
from infantbrain.runner.sidecars import write_sidecars


@dataclass(frozen=True)
class Task:
    """A call of `function(stage, progress=..., **arguments)`, which is defined at a module's top level.

    It writes files under `stage` at the relative paths that they are to have in the run's folder, and
    returns something that JSON can hold. Every file that it reads must be among its arguments as a
    `Path`, or a change to that file goes unnoticed. If it has a `subject`, the run survives its failure.
    """

    name: str
    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    subject: str | None = None
    cost: float = 1.0


@dataclass(frozen=True)
class Done:
    stage: Path
    digests: dict[str, str]  # by path relative to the stage
    value: Any = None

    @classmethod
    def of(cls, stage: Path, value: Any = None) -> "Done":
        files = sorted(path for path in stage.rglob("*") if path.is_file())
        # Through JSON, so that a resumed run sees exactly what an unbroken one does.
        value = json.loads(json.dumps(value, default=_plain))
        return cls(stage, {path.relative_to(stage).as_posix(): file_digest(path) for path in files}, value)


@dataclass(frozen=True)
class Failed:
    message: str
    trace: str = ""  # empty for bad input
    stops_run: bool = False  # the fault is the disk's, not the subject's
    error: Exception | None = field(default=None, compare=False)  # only in the process that raised it

    def __reduce__(self) -> tuple[Any, ...]:
        return Failed, (self.message, self.trace, self.stops_run)

    def exception(self) -> Exception:
        return self.error or (RuntimeError(self.trace) if self.trace else InputError(self.message))


Outcome = Done | Failed
Report = Callable[[Task | None, float, str], None]  # raises Cancelled; None only gives it the chance to

KILLED = Failed("Its process was killed each time, perhaps for lack of memory. Run fewer jobs at once.")


class Executor(Protocol):
    def run(self, tasks: Sequence[Task], scratch: Path, report: Report) -> Iterator[tuple[Task, Outcome]]:
        """Each task as it ends, with its files in a folder of their own under `scratch`."""

    def close(self) -> None:
        """Stop whatever is still running."""


class InProcess:
    def run(self, tasks: Sequence[Task], scratch: Path, report: Report) -> Iterator[tuple[Task, Outcome]]:
        for task in tasks:
            yield task, survivable(execute(task, scratch, partial(report, task)))

    def close(self) -> None:
        """Nothing outlives `run`."""


def execute(task: Task, scratch: Path, listener: Callable[[float, str], None]) -> Outcome:
    stage = None
    try:
        stage = new_folder(scratch)
        progress = Progress(listener)
        progress.report(0.0)
        value = task.function(stage, progress=progress, **task.arguments)
        write_sidecars(stage)
        return Done.of(stage, value)
    except Cancelled:
        raise
    except Exception as error:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        return failure(error)


def survivable(outcome: Outcome) -> Outcome:
    """To go on without room would fail every subject."""
    if isinstance(outcome, Failed) and outcome.stops_run:
        raise outcome.exception()
    return outcome


def failure(error: Exception) -> Failed:
    if isinstance(error, InputError):
        return Failed(str(error), error=error)
    if is_out_of_memory(error):
        return Failed(OUT_OF_MEMORY)
    if isinstance(error, OSError) and is_unwritable(error):
        return Failed(
            f"Cannot write the results: {error.strerror or error}. Free some space and run the same command "
            "again: finished work is not redone.",
            stops_run=True,
        )
    message = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    return Failed(message, "".join(traceback.format_exception(error)), error=error)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A task cannot return a {type(value).__name__}: JSON cannot hold it.")
