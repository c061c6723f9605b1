"""The job that builds a library, or adds to one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import slicer

from infantbrain.parameters import LibraryParameters
from InfantBrainLib.folder import Folder
from InfantBrainLib.job import Job, Loaded
from InfantBrainLib.library import Library
from InfantBrainLib.logic import parameter_arguments
from InfantBrainLib.outputs import read_report
from InfantBrainLib.worker import Worker


@dataclass(frozen=True)
class BuiltLibrary(Library):
    report: slicer.vtkMRMLTextNode  # HTML
    failed: dict[str, str]  # each subject that was left out, to the cause
    warnings: list[str]


def start_building(
    scene: slicer.vtkMRMLScene,
    worker: Worker,
    out: Path,
    arguments: Mapping[str, Any],
    warnings: Sequence[str],
    preset: str,
    parameters: Mapping[str, Any],
) -> Job[BuiltLibrary]:
    """`arguments` are the core's, of which those that are None are left out."""

    def finish(loaded: Loaded) -> BuiltLibrary:
        manifest, record = Library.read(out).manifest, loaded.record
        report = Folder.new(scene, f"{out.name} library").add("report", loaded.outputs["report"])
        return BuiltLibrary(out, manifest, report, record.measures["failed"], record.warnings)

    given = {
        **{name: value for name, value in arguments.items() if value is not None},
        **parameter_arguments(LibraryParameters, preset, parameters),
        "out": str(out),
    }
    readers = {"report": read_report}
    return Job(
        scene, worker, "build_library", given, readers=readers, finish=finish, warnings=warnings, out=out
    )
