"""What every public function's result has in common."""

import dataclasses
import time
from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from infantbrain.errors import InputError
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.edits import edits_in
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.record import RECORD_NAME, Record, check_not_anothers
from infantbrain.io.staging import staged
from infantbrain.parameters import Parameters, idle_warnings
from infantbrain.report.page import Picture, Section, render_report
from infantbrain.runner.record import Folder, Run, write_record

Chosen = TypeVar("Chosen", bound=Parameters)


def choose_parameters(
    kind: type[Chosen], parameters: Chosen | None, preset: str, changes: dict[str, Any]
) -> Chosen:
    if parameters is None:
        return kind.preset(preset, **changes)
    if preset != "default":
        raise InputError("Both parameters and a preset were given: give one or the other.")
    return kind.preset(**{**dataclasses.asdict(parameters), **changes})


def write_result(
    result: "Result", folder: Path, naming: Naming | None = None, *, without: Container[str] = ()
) -> None:
    """Write a result that is part of another, such as one scan's in a cohort, `without` some outputs."""
    result._write(folder, naming, without)


def contents_of(result: "Result") -> tuple[dict[str, Output], str]:
    """The outputs and the report of a result that shares its folder with another."""
    title, sections = result._report()
    record = Record(
        command=result._command,
        parameters=dataclasses.asdict(result.parameters),
        inputs=result._run.inputs,
        measures=result.measures,
        warnings=result.warnings,
        seconds=result._seconds,
    )
    return result._outputs(), render_report(title, record, sections)


@dataclasses.dataclass(frozen=True, eq=False)
class Extras:
    """What a further step adds to a result."""

    outputs: Mapping[str, Output]
    measures: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()


def extend(result: "Result", extras: Extras) -> None:
    steps = [*result.measures.get("steps", ()), *extras.measures.get("steps", ())]
    result.measures |= {**extras.measures, "steps": steps}
    result.warnings += extras.warnings
    result._extras = (*result._extras, extras)
    result._seconds = time.perf_counter() - result._run.started


class Result(ABC):
    """What a function found for one scan or one pair. It stays in memory until it is saved.

    Attributes
    ----------
    measures : dict
        The figures that `save` writes to result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    parameters : dataclass
        The parameters that were used.
    """

    _command: ClassVar[str]
    _extras: tuple[Extras, ...] = ()
    _corrections: Sequence[Path] = ()  # the inputs that may stay in the place of an output

    def __init__(
        self, run: Run, parameters: Parameters, measures: dict[str, Any], warnings: list[str]
    ) -> None:
        self.parameters, self.measures = parameters, measures
        self.warnings = list(dict.fromkeys([*idle_warnings(parameters), *warnings]))
        self._run, self._seconds = run, time.perf_counter() - run.started

    def save(self, folder: Folder) -> Path:
        """Write every output and the report into a folder, and then result.json.

        Parameters
        ----------
        folder : path
            It is made if need be.

        Returns
        -------
        pathlib.Path
            The path of result.json.

        Raises
        ------
        InputError
            If the folder cannot be written, holds another kind of result, or an output would replace an
            input or a file that you have edited.
        """
        check_not_anothers(Path(folder), None)
        edits, inputs = edits_in(Path(folder)).values(), self._run.files
        measured = [path for path in edits if any(map(path.samefile, filter(Path.exists, self._corrections)))]
        with staged(Path(folder), inputs=inputs) as stage:
            self._write(stage)
            for path in (path for path in edits if (stage / path.name).exists()):
                if path not in measured:
                    raise InputError(
                        f"Will not overwrite {path}: you have edited it. Move it, choose another output, or "
                        "measure it with `segment --labels` or `--mask`."
                    )
                (stage / path.name).unlink()
        return Path(folder) / RECORD_NAME

    def _write(self, folder: Path, naming: Naming | None = None, without: Container[str] = ()) -> None:
        started, outputs, (title, sections) = time.perf_counter(), self._outputs(), self._report()
        for extras in self._extras:
            outputs, sections = {**outputs, **extras.outputs}, [*sections, *extras.sections]
        write_record(
            folder,
            command=self._command,
            parameters=self.parameters,
            inputs=self._run.inputs,
            measures=self.measures,
            warnings=self.warnings,
            seconds=self._seconds + time.perf_counter() - started,
            outputs={role: output for role, output in outputs.items() if role not in without},
            title=title,
            sections=[*sections, *self._appendix()],
            naming=naming,
        )

    def _appendix(self) -> list[Picture]:
        """What follows the method's own sections in the report."""
        return []

    @abstractmethod
    def _outputs(self) -> dict[str, Output]:
        """The outputs, by their names in result.json."""

    @abstractmethod
    def _report(self) -> tuple[str, list[Section]]:
        """The title and the sections."""
