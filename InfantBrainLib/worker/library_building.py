"""The jobs that make a library: from a cohort, from another library, or from a public series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import slicer

from infantbrain.io.public_libraries import cache_folder, is_cached, public_library
from InfantBrainLib.arguments import output_folder
from InfantBrainLib.library import Library, LibrarySource
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import read_report
from InfantBrainLib.scene.result_folder import ReadResult
from InfantBrainLib.worker.job import Job
from InfantBrainLib.worker.process import Worker


@dataclass(frozen=True)
class BuiltLibrary(Library):
    report: slicer.vtkMRMLTextNode  # HTML
    failed: dict[str, str]  # each subject that was left out, to the cause
    warnings: list[str]


def library_folder(out: LibrarySource) -> Path:
    return output_folder(out, "library build")


def start_building(
    scene: slicer.vtkMRMLScene,
    worker: Worker,
    out: Path,
    arguments: Mapping[str, Any],
    warnings: Sequence[str],
) -> Job[BuiltLibrary]:
    return _job(scene, worker, "build_library", {**arguments, "out": str(out)}, out, warnings)


def start_getting(
    scene: slicer.vtkMRMLScene, worker: Worker, name: str, out: LibrarySource | None
) -> Job[BuiltLibrary]:
    """One that is in the cache needs no worker."""
    name = public_library(name).name
    if out is not None:
        folder = library_folder(out)
        return _job(scene, worker, "get_library", {"name": name, "out": str(folder)}, folder)
    return _job(scene, worker, None if is_cached(name) else "get_library", {"name": name}, cache_folder(name))


def _job(
    scene: slicer.vtkMRMLScene,
    worker: Worker,
    function: str | None,
    arguments: Mapping[str, Any],
    out: Path,
    warnings: Sequence[str] = (),
) -> Job[BuiltLibrary]:
    def finish(loaded: ReadResult) -> BuiltLibrary:
        manifest, record = Library.read(out).manifest, loaded.record
        report = Folder.new(scene, f"{out.name} library").add("report", loaded.outputs["report"])
        return BuiltLibrary(out, manifest, report, record.measures["failed"], record.warnings)

    readers = {"report": read_report}
    return Job(scene, worker, function, arguments, readers=readers, finish=finish, warnings=warnings, out=out)
