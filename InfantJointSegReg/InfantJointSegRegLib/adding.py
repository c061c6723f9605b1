"""What a corrected scan needs before it joins a library."""

import slicer

from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from InfantBrainLib import Library
from InfantBrainLib.scene.cohort_rows import SchemeSource
from InfantBrainLib.scene.folder import RESULT
from InfantBrainLib.scene.inputs import Regions, label_scheme_of
from InfantBrainLib.scene.snapshot import Snapshot
from InfantBrainLib.worker.job import TableFile

_TISSUES = {code: name for name, code in TISSUES.items()}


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
