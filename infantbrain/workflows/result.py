"""What every public function's result has in common."""

import dataclasses
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.io.outputs import Output, file_name, write_outputs
from infantbrain.io.results import RECORD_NAME, Record
from infantbrain.io.staging import staged
from infantbrain.parameters import Parameters
from infantbrain.report.page import Picture, Table, render_report

Folder = str | os.PathLike[str]
Chosen = TypeVar("Chosen", bound=Parameters)


def choose_parameters(
    kind: type[Chosen], parameters: Chosen | None, preset: str, changes: dict[str, Any]
) -> Chosen:
    if parameters is None:
        return kind.preset(preset, **changes)
    if preset != "default":
        raise InputError("Both parameters and a preset were given: give one or the other.")
    return kind.preset(**{**dataclasses.asdict(parameters), **changes})


class Run:
    """The inputs and the clock of one call."""

    def __init__(self, **inputs: Any) -> None:
        self.started = time.perf_counter()
        self.files = list(_files_in(inputs))
        self.inputs = {name: _recorded(value) for name, value in inputs.items() if value is not None}


class Result(ABC):
    """`measures` and `warnings` are as in result.json."""

    _command: ClassVar[str]

    def __init__(
        self, run: Run, parameters: Parameters, measures: dict[str, Any], warnings: list[str]
    ) -> None:
        self.parameters, self.measures, self.warnings = parameters, measures, warnings
        self._run, self._seconds = run, time.perf_counter() - run.started

    def save(self, folder: Folder) -> Path:
        """Write every output and the report, then result.json, whose path is returned."""
        with staged(Path(folder), inputs=self._run.files) as stage:
            self._write(stage)
        return Path(folder) / RECORD_NAME

    def _write(self, folder: Path) -> None:
        started, outputs = time.perf_counter(), self._outputs()
        record = Record(
            command=self._command,
            parameters=dataclasses.asdict(self.parameters),
            inputs=self._run.inputs,
            measures=self.measures,
            warnings=self.warnings,
            seconds=self._seconds,
        )
        title, sections = self._report()
        outputs["report"] = render_report(title, record, sections)
        names = {role: file_name(role, output) for role, output in outputs.items()}
        write_outputs({folder / names[role]: output for role, output in outputs.items()})
        seconds = round(self._seconds + time.perf_counter() - started, 2)
        record = dataclasses.replace(record, outputs=names, seconds=seconds)
        (folder / RECORD_NAME).write_text(record.to_json(), encoding="utf-8")

    @abstractmethod
    def _outputs(self) -> dict[str, Output]:
        """By role."""

    @abstractmethod
    def _report(self) -> tuple[str, list[Picture | Table]]:
        """The title and the sections."""


def _files_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _files_in(item)
    elif isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113 (Path raises on long text)
        yield Path(value).absolute()


def _recorded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _recorded(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if isinstance(value, sitk.Image | sitk.Transform):
        return "(in memory)"
    if isinstance(value, str | os.PathLike):
        return str(next(_files_in(value), os.fspath(value)))
    return value
