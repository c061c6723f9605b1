"""The job that builds a library, or adds to one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import slicer

from infantbrain.errors import InputError
from infantbrain.parameters import LibraryParameters
from InfantBrainLib import Job, Library, Worker
from InfantBrainLib.cohort_rows import SchemeSource
from InfantBrainLib.folder import RESULT, Folder
from InfantBrainLib.inputs import Regions, label_scheme_of
from InfantBrainLib.job import Loaded, TableFile
from InfantBrainLib.outputs import read_report
from InfantBrainLib.snapshot import Snapshot

_TISSUES = {1: "GM", 2: "WM", 3: "CSF"}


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

    checked = LibraryParameters.preset(preset, **parameters)
    given = {
        **{name: value for name, value in arguments.items() if value is not None},
        **{name: getattr(checked, name) for name in parameters},
        "out": str(out),
        "preset": preset,
    }
    readers = {"report": read_report}
    return Job(
        scene, worker, "build_library", given, readers=readers, finish=finish, warnings=warnings, out=out
    )


def check_unregistered(node: slicer.vtkMRMLTransformableNode) -> None:
    """A scan under a run's transform has left its segmentation behind, and would teach a wrong shape."""
    parent = node
    while (parent := parent.GetParentTransformNode()) is not None:
        if parent.GetAttribute(RESULT):
            raise InputError(
                f'"{node.GetName()}" is under the registration "{parent.GetName()}": '
                "put it back where it was segmented."
            )


def in_coding_of(
    library: Library, node: Regions, labels: Snapshot, scheme: SchemeSource
) -> str | TableFile | None:
    """Renumber named labels as `library` numbers its structures, and give the core's `label_scheme`.

    Segments are numbered by their order, and the core drops a scan's structures if they contradict
    the library's. A structure keeps its tissue, even if its name does not tell which that is.
    """
    if scheme is not None or not labels.label_names:
        return label_scheme_of(node, labels, scheme)
    labels.renumber({name.casefold(): label for label, name in library.structures.items()})
    known = {
        row["index"]: (row["name"], _TISSUES.get(row["tissue"], "n/a")) for row in library.manifest.structures
    }
    rows = [(n, *known.get(n, (" ".join(name.split()), "n/a"))) for n, name in labels.label_names.items()]
    return TableFile(labels.name, [("index", "name", "tissue"), *rows])
