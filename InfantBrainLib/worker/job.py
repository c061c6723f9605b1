"""One run, from copies of the input nodes to new nodes, taken in short steps."""

import atexit
import csv
import re
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import slicer

from infantbrain.errors import Cancelled, InputError
from infantbrain.progress import Progress
from InfantBrainLib.scene.anatomies import EarlierAnatomies
from InfantBrainLib.scene.result_folder import Readers, ReadResult, load_folder
from InfantBrainLib.scene.snapshot import Snapshot
from InfantBrainLib.worker.process import Worker, WorkerError, WorkerProcess

Result = TypeVar("Result")
_Value = TypeVar("_Value")
Steps = Generator[None, None, _Value]  # work that yields now and then, so that the window stays alive

SCENE_CLOSED = "The run was cancelled, because the scene was closed."

_TURN_SECONDS = 0.05


@dataclass(frozen=True)
class TableFile:
    """An argument that reaches the worker as a tab-separated file. Errors call it `name`."""

    name: str
    rows: Sequence[Sequence[object]]  # the header first


class Job(Generic[Result]):
    """A run in progress. Call `poll` from a timer until it gives the result, or call `wait`.

    `fraction` and `message` say how far it is, and `warnings` what is known to be doubtful so far.
    `notes` names the earlier runs whose anatomy was used.
    The inputs are already copied, so their nodes may be changed or deleted. Closing the scene
    cancels the job. The scene gains nodes only on success, and no file is left behind
    except in an output folder that was asked for.
    """

    def __init__(
        self,
        scene: slicer.vtkMRMLScene,
        worker: Worker,
        function: str | None,
        arguments: Mapping[str, Any],
        *,
        readers: Readers,
        finish: Callable[[ReadResult], Steps[Result]] | Callable[[ReadResult], Result],
        derive: Callable[[ReadResult], Iterable[None]] = lambda _: (),
        warnings: Sequence[str] = (),
        out: Path | None = None,
    ) -> None:
        """Run a public `function` of the core; each `Snapshot` and `TableFile` it is given becomes a file.

        `readers` are as for `load_folder`. `derive` may add outputs that are made from several others,
        and yields between its steps. `finish` gets them all, and adds them to the scene. It may
        yield too, and must then take its nodes out again if it is closed.

        The result is saved in `out`, which is kept, or else in a temporary folder. Without a
        `function`, the result that is already in `out` is read.
        """
        self.fraction, self.message, self.warnings = 0.0, "Preparing", list(warnings)
        self.notes: list[str] = []
        self._earlier: EarlierAnatomies | None = None
        if isinstance(source := arguments.get("derivatives"), slicer.vtkMRMLScene):
            arguments = {name: value for name, value in arguments.items() if name != "derivatives"}
            self._earlier = EarlierAnatomies(source, _snapshots(arguments), arguments)
        self._scene, self._derive, self._finish, self._out = scene, derive, finish, out
        self._node_names: dict[Path, str] = {}
        self._inputs = {one.node: one.name for one in _snapshots(arguments) if one.node.GetScene() is scene}
        self._result: Result | None = None
        self._error: Exception | None = None
        self._waiting = False
        self._steps = self._run(worker, function, arguments, readers)
        self._observer = scene.AddObserver(scene.StartCloseEvent, lambda *_: self._stop(SCENE_CLOSED))
        atexit.register(self.cancel)

    def poll(self) -> Result | None:
        """Do a moment's work, and give the result once there is one.

        Raises `InputError`, `WorkerError` or `Cancelled` if the run has ended without one.
        """
        if self._result is None and self._error is None:
            try:
                self._take_turn()
            except Exception as error:
                self._error = self._explained(error)
                self._release()
        if self._error is not None:
            raise self._error
        return self._result

    def wait(self, progress: Progress | None = None) -> Result:
        """Block until the result is there. Cancelling `progress` cancels the job."""
        progress = progress or Progress()
        try:
            while (result := self.poll()) is None:
                progress.report(self.fraction, self.message)
                if self._waiting:
                    time.sleep(_TURN_SECONDS)
        finally:
            self.cancel()
        return result

    def cancel(self) -> None:
        """Stop the worker and remove its files. Does nothing to a job that has ended."""
        self._stop("The run was cancelled.")

    def _stop(self, reason: str) -> None:
        if self._result is None and self._error is None:
            self._error = Cancelled(reason)
            self._release()

    def _take_turn(self) -> None:
        deadline = time.monotonic() + _TURN_SECONDS
        try:
            next(self._steps)
            while not self._waiting and time.monotonic() < deadline:
                next(self._steps)
        except StopIteration as end:
            self._result, self.fraction, self.message = end.value, 1.0, "Done"
            self._release()

    def _release(self) -> None:
        self._steps.close()
        self._scene.RemoveObserver(self._observer)
        atexit.unregister(self.cancel)

    def _run(
        self, worker: Worker, function: str | None, arguments: Mapping[str, Any], readers: Readers
    ) -> Steps[Result]:
        with ExitStack() as stack:
            inputs = folder = _temporary_folder(stack, "InfantBrain-")
            out = self._out or folder / "out"
            if worker.cluster and function is not None:  # the other machines see `out`, and not `folder`
                out.mkdir(parents=True, exist_ok=True)
                inputs = _temporary_folder(stack, ".inputs-", out)
            if function is not None:
                arguments = yield from self._as_files(arguments, inputs)
                if self._earlier:
                    yield from self._earlier.write(inputs / "anatomies")
                    arguments = {**arguments, "derivatives": str(inputs / "anatomies")}
                yield from self._follow(WorkerProcess(worker, function, dict(arguments), folder, out))
            self.message = "Loading the results"
            loaded = yield from load_folder(out, readers)
        yield from self._derive(loaded)
        made = self._finish(self._with_warnings(loaded))
        return (yield from made) if isinstance(made, Generator) else made

    def _with_warnings(self, loaded: ReadResult) -> ReadResult:
        """All of the job's, in the user's words."""
        warnings = loaded.record.warnings
        if self._earlier:
            warnings, self.notes = self._earlier.sorted_out(warnings)
        self.warnings += map(self._with_node_names, warnings)
        self.warnings += (
            f'"{name}" was deleted during the run, which used a copy of it.'
            for node, name in self._inputs.items()
            if node.GetScene() is not self._scene
        )
        failed = loaded.record.measures.get("failed", {})
        failed.update({subject: self._with_node_names(cause) for subject, cause in failed.items()})
        return replace(loaded, record=replace(loaded.record, warnings=list(self.warnings)))

    def _follow(self, process: WorkerProcess) -> Steps[None]:
        try:
            self._waiting = True
            while not process.poll():
                self.fraction, self.message = process.fraction, process.message
                yield
        finally:
            process.stop()
        self._waiting, self.fraction = False, process.fraction

    def _new_file(self, folder: Path, name: str, suffix: str) -> Path:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:60]  # the report shows the file's name
        path = folder / f"{len(self._node_names) + 1}-{stem}{suffix}"
        self._node_names[path] = name
        return path

    def _as_files(self, value: Any, folder: Path) -> Steps[Any]:
        if isinstance(value, Snapshot):
            path = self._new_file(folder, value.name, ".nrrd")
            yield from value.write(path)
            return str(path)
        if isinstance(value, TableFile):
            path = self._new_file(folder, value.name, ".tsv")
            with path.open("w", encoding="utf-8", newline="") as stream:
                csv.writer(stream, delimiter="\t").writerows(value.rows)
            return str(path)
        if isinstance(value, Mapping):
            values = yield from self._as_files(list(value.values()), folder)
            return dict(zip(value, values, strict=True))
        if isinstance(value, list | tuple):
            items = []
            for item in value:
                items.append((yield from self._as_files(item, folder)))
            return items
        return value

    def _with_node_names(self, text: str) -> str:
        for path, name in reversed(self._node_names.items()):
            text = text.replace(str(path), f'"{name}"').replace(path.name, f'"{name}"')
        return text

    def _explained(self, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return InputError(self._with_node_names(str(error)))
        if isinstance(error, OSError):
            places = " or ".join(str(place) for place in (self._out, tempfile.gettempdir()) if place)
            return WorkerError(f"Cannot work in {places} ({error}): check its free space and permissions.")
        return error


def _snapshots(value: Any) -> Iterator[Snapshot]:
    if isinstance(value, Snapshot):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _snapshots(item)


def _temporary_folder(stack: ExitStack, prefix: str, parent: Path | None = None) -> Path:
    folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True)
    return Path(stack.enter_context(folder))
