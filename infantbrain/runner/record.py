"""Recording a run: its inputs, its outputs, its report and result.json."""

import dataclasses
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.io.cohorts.dates import is_dated
from infantbrain.io.images.reading import files_of
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output, extension_of, write_outputs
from infantbrain.io.results.record import RECORD_NAME, Record
from infantbrain.io.results.surfaces import OnHemisphere
from infantbrain.parameters import Parameters
from infantbrain.report.page import Section, render_report

Folder = str | os.PathLike[str]


class Run:
    """The inputs and the clock of one call."""

    def __init__(self, **inputs: Any) -> None:
        self.started = time.perf_counter()
        self.files = list(_files_in(inputs))
        self.inputs = {name: _recorded(value) for name, value in inputs.items() if value is not None}


def write_record(
    folder: Path,
    *,
    command: str,
    parameters: Parameters | Mapping[str, Any],
    inputs: Mapping[str, Any],
    measures: Mapping[str, Any],
    warnings: Sequence[str],
    seconds: float,
    outputs: Mapping[str, Output],
    files: Mapping[str, Folder] | None = None,
    title: str | None = None,
    sections: Sequence[Section] = (),
    naming: Naming | None = None,
) -> None:
    """Write the outputs, a report if there is a `title`, and then result.json.

    `files` gives roles to files that are written elsewhere, by their paths relative to `folder`.
    Without a `naming`, files are named after their roles.
    """
    started, outputs = time.perf_counter(), dict(outputs)
    record = Record(
        command=command,
        parameters=dataclasses.asdict(parameters) if isinstance(parameters, Parameters) else dict(parameters),
        inputs=_recorded(inputs),
        measures=dict(measures),
        warnings=list(warnings),
        seconds=seconds,
    )
    if title is not None:
        outputs["report"] = render_report(title, record, sections)
    names = file_names(outputs, naming)
    folder.mkdir(parents=True, exist_ok=True)
    write_outputs({folder / names[role]: output for role, output in outputs.items()})
    names |= {role: Path(path).as_posix() for role, path in (files or {}).items()}
    record = dataclasses.replace(
        record, outputs=names, seconds=round(seconds + time.perf_counter() - started, 2)
    )
    (folder / RECORD_NAME).write_text(record.to_json(), encoding="utf-8")


def file_names(outputs: Mapping[str, Output], naming: Naming | None) -> dict[str, str]:
    return {role: _file_name(role, output, naming) for role, output in outputs.items()}


def _file_name(role: str, output: Output, naming: Naming | None) -> str:
    if isinstance(output, OnHemisphere):
        return output.file_name(naming.of_surfaces if naming else "")
    extension = extension_of(output)
    if extension in (".svg", ".png"):  # one figure has a role for each format
        role = role.removesuffix(f"_{extension[1:]}")
    return naming(role, extension) if naming else role + extension


def _files_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _files_in(item)
    elif isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113 (Path raises on long text)
        yield from filter(Path.is_file, files_of(Path(value).absolute()))


def _recorded(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        kept = (
            (key, item)
            for key, item in value.items()
            if isinstance(item, Mapping) or not is_dated(str(key), item)
        )
        return {str(key): _recorded(item) for key, item in kept if item is not None}
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if isinstance(value, sitk.Image | sitk.Transform):
        return "(in memory)"
    if isinstance(value, str | os.PathLike):
        return str(next(_files_in(value), os.fspath(value)))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
