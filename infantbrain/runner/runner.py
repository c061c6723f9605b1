"""Running a method's tasks, stage by stage, and recording the whole."""

import logging
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numpy as np

from infantbrain.errors import InputError
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.results.derivatives import describe_dataset
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.record import RECORD_NAME, check_not_anothers, record_in
from infantbrain.io.spreadsheets import refuse
from infantbrain.io.staging import new_folder
from infantbrain.io.tables import Row
from infantbrain.parameters import Parameters, idle_warnings
from infantbrain.progress import Progress
from infantbrain.report.page import Section, Table
from infantbrain.runner.cluster import Cluster
from infantbrain.runner.ledger import opened, writing
from infantbrain.runner.processes import Processes
from infantbrain.runner.record import Folder, Run, write_record
from infantbrain.runner.result import CohortResult, TemporaryFolder
from infantbrain.runner.tables import StudyTables, mark_stale
from infantbrain.runner.task import Done, Executor, Failed, InProcess, Task

Kind = TypeVar("Kind", bound=CohortResult)

_SUMMARY = "(the whole run)"  # the ledger's name for the files that `finish` writes
_log = logging.getLogger("infantbrain")


class Runner:
    """Use it in a `with` block: call `run` for each stage, and then `finish`.

    Without `out`, the folder is a temporary one that lives as long as the result. None of the `inputs`
    is ever overwritten or removed. `sources` names the folders that `out` must not be, such as a library.
    A `part` of a study may run beside others, and ends with `finish_part`.
    """

    def __init__(
        self,
        out: Folder | None,
        command: str,
        *,
        inputs: Iterable[Path],
        sources: Mapping[str, Path] | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        part: str | None = None,
    ) -> None:
        if not isinstance(jobs, int | np.integer) or jobs < 1:
            raise InputError(f"The number of jobs is {jobs!r}: it must be a whole number from 1.")
        if scheduler is not None and jobs > 1:
            raise InputError("Both jobs and a scheduler were given: give one or the other.")
        self._inputs, self._jobs, self._scheduler = list(inputs), int(jobs), scheduler
        self._part = part
        self._temporary: TemporaryFolder | None = None
        if out is None:
            self._temporary = TemporaryFolder()
            out = self._temporary.path
        self.folder, self._command = Path(out).absolute(), command
        for kind, source in (sources or {}).items():
            if self.folder.resolve() == source.resolve():
                raise InputError(f"Cannot write to {out}: it is the {kind}. Choose another folder.")
        check_not_anothers(self.folder, command)
        self.failures: dict[str, str] = {}  # by task
        self.failed_subjects: dict[str, str] = {}  # each with the message of its first failure
        self._names, self._finished = {_SUMMARY}, False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.callback(self._discard_unfinished)
            self._ledger = stack.enter_context(opened(self.folder, self._inputs, self._part))
            self._executor: Executor = InProcess()
            if self._scheduler is not None:
                self._executor = Cluster(self._scheduler)
            elif self._jobs > 1:
                self._executor = Processes(self._jobs)
            stack.callback(self._executor.close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def run(self, tasks: Iterable[Task], progress: Progress | None = None) -> dict[str, Any]:
        """What each task that succeeded returned, in the tasks' order. A finished task is not redone."""
        tasks, progress = list(tasks), progress or Progress()
        values, fingerprints, failures = {}, {}, {}
        for task in tasks:
            if task.name in self._names:
                raise ValueError(f"Two tasks are named {task.name!r}.")
            self._names.add(task.name)
            progress.report(0.0, "Looking for finished work")
            fingerprints[task.name] = self._ledger.fingerprints.of_call(task.function, task.arguments)
            if entry := self._ledger.reuse(task.name, fingerprints[task.name]):
                values[task.name] = entry.value
        waiting = [task for task in tasks if task.name not in values]
        meter = _Meter(waiting, progress)
        for task, outcome in self._executor.run(waiting, self._ledger.scratch, meter.report):
            if isinstance(outcome, Failed):
                if task.subject is None:
                    raise outcome.exception()
                failures[task.name] = outcome.message
                _log.info("The task %s failed: %s", task.name, outcome.trace or outcome.message)
            else:
                with writing(self.folder):
                    self._ledger.commit(task.name, fingerprints[task.name], outcome)
                values[task.name] = outcome.value
            meter.finish(task, failed=task.name in failures)
        for task in tasks:
            if task.name in failures and task.subject is not None:
                self.failures[task.name] = failures[task.name]
                self.failed_subjects.setdefault(task.subject, failures[task.name])
        progress.report(1.0)
        return {task.name: values[task.name] for task in tasks if task.name in values}

    def require_survivors(self, sessions: Iterable[Session]) -> None:
        """If every subject has failed, mark their rows of any earlier tables, and raise an error."""
        if self.failed_subjects and all(session.subject in self.failed_subjects for session in sessions):
            with writing(self.folder):
                mark_stale(
                    self.folder, self.failed_subjects if self._part is None else (), self._ledger.scratch
                )
            causes = [f"{subject}: {message}" for subject, message in self.failed_subjects.items()]
            refuse("any subject of the cohort", causes)

    def finish(
        self,
        kind: type[Kind],
        run: Run,
        parameters: Parameters,
        *,
        measures: Mapping[str, Any],
        warnings: Sequence[str],
        outputs: Mapping[str, Output] | None = None,
        files: Mapping[str, Folder] | None = None,
        title: str,
        sections: Sequence[Section] = (),
        sessions: Iterable[Session],
        tables: Collection[str] = (),
    ) -> Kind:
        """Remove what is obsolete, and write the outputs, the report and, last, result.json.

        `files` gives roles to files that tasks wrote, by their paths relative to the folder. The `tables`
        are those outputs that have rows of scans or subjects, which get the study's columns.
        """
        sessions, failed = list(sessions), self.failed_subjects
        self.require_survivors(sessions)
        finished = [session for session in sessions if session.subject not in failed]
        scans = {
            session.name: session.folder.as_posix()
            for session in finished
            if (self.folder / session.folder / RECORD_NAME).exists()
        }
        records = filter(None, (record_in(self.folder / folder) for folder in scans.values()))
        steps = sorted({step for record in records for step in record.measures.get("steps", ())})
        idle = idle_warnings(parameters)  # said once, and not for each scan
        warnings = [*idle, *(text for text in warnings if not text.endswith(tuple(idle)))]
        lost = {
            session.subject: Path(session.folder.parts[0])
            for session in sessions
            if session.subject in failed
        }
        if tables:
            study, outputs = StudyTables(self.folder, finished, lost), dict(outputs or {})
            completed = {
                role: study.completed(role, cast("list[Row]", outputs.pop(role, []))) for role in tables
            }
            outputs |= {role: rows for role, rows in completed.items() if rows}
            warnings += study.warnings()
        used = {
            path
            for session in sessions
            for path in (session.corrected, session.mask)
            if isinstance(path, Path)
        }
        if unused := sorted(str(path.relative_to(self.folder)) for path in self._ledger.kept - used):
            warnings.append(
                f"You have edited {listed(unused)}. That is kept, but nothing was measured from it."
            )
        if failed:
            warnings = [f"Left out because they failed: {', '.join(failed)}.", *warnings]
            rows = [{"subject": subject, "cause": message} for subject, message in failed.items()]
            caption = "Remove the causes and run the same command again: finished work is not redone."
            sections = [Table("Failed subjects", caption, rows), *sections]
        with writing(self.folder):
            stage = new_folder(self._ledger.scratch)
            write_record(
                stage,
                command=self._command,
                parameters=parameters,
                inputs=run.inputs,
                measures={
                    **measures,
                    **({"steps": steps} if steps else {}),
                    "failed": failed,
                    "scans": scans,
                },
                warnings=warnings,
                seconds=time.perf_counter() - run.started,
                outputs=outputs or {},
                files=files,
                title=title,
                sections=sections,
            )
            if "manifest" not in (files or {}):  # a library or a model has a format of its own
                describe_dataset(stage, self._command, sessions)
            summary = Done.of(stage)
            self._ledger.check(summary.digests)
            self._ledger.sweep(lost.values())
            self._ledger.commit(_SUMMARY, None, summary)
        self._finished = True
        return kind(self.folder, parameters, _folders_of(finished), self._inputs, self._temporary)

    def finish_part(
        self, run: Run, parameters: Parameters, *, warnings: Sequence[str], sessions: Sequence[Session]
    ) -> CohortResult:
        """The folder's record becomes this part's, until another ends or the whole study is gathered."""
        self.require_survivors(sessions)
        finished = [session for session in sessions if session.subject not in self.failed_subjects]
        scans = {session.name: session.folder.as_posix() for session in finished}
        with writing(self.folder):
            stage = new_folder(self._ledger.scratch)
            write_record(
                stage,
                command=self._command,
                parameters=parameters,
                inputs=run.inputs,
                measures={"failed": self.failed_subjects, "scans": scans},
                warnings=warnings,
                seconds=time.perf_counter() - run.started,
                outputs={},
            )
            describe_dataset(stage, self._command, sessions)
            result = CohortResult(stage, parameters, _folders_of(finished), self._inputs)
            for path in sorted(stage.iterdir(), key=lambda path: path.name == RECORD_NAME):
                path.replace(self.folder / path.name)
        result.folder = self.folder
        return result

    def _discard_unfinished(self) -> None:
        if self._temporary is not None and not self._finished:
            self._temporary.remove()
        self._temporary = None


def _folders_of(sessions: Iterable[Session]) -> dict[str, dict[str, Path]]:
    folders: dict[str, dict[str, Path]] = {}
    for session in sessions:
        folders.setdefault(session.subject, {})[session.session] = session.folder
    return folders


class _Meter:
    """The progress of one stage, from that of its tasks."""

    def __init__(self, tasks: Sequence[Task], progress: Progress) -> None:
        self._progress, self._total = progress, sum(task.cost for task in tasks) or 1.0
        self._fractions: dict[str, float] = {}
        self._done = 0.0

    def finish(self, task: Task, *, failed: bool) -> None:
        self._advance(task, 1.0)
        self.report(None, 0.0, f"{'Could not finish' if failed else 'Finished'} {task.name}")

    def _advance(self, task: Task, fraction: float) -> None:
        self._done += task.cost * (fraction - self._fractions.get(task.name, 0.0))
        self._fractions[task.name] = fraction

    def report(self, task: Task | None, fraction: float, message: str) -> None:
        if task is not None:
            self._advance(task, fraction)
            message = f"{task.subject}: {message}" if task.subject and message else message or task.name
        self._progress.report(self._done / self._total, message or None)
