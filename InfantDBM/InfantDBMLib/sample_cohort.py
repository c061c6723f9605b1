"""A made-up cohort, from the core's phantom."""

from functools import partial

import slicer

from infantbrain.errors import InputError
from InfantBrainLib import CohortTable, Job, Worker
from InfantBrainLib._launch import PHANTOM
from InfantBrainLib.display import TISSUE_LABELS, show_as_labels
from InfantBrainLib.folder import RESULT, Folder
from InfantBrainLib.job import Loaded
from InfantBrainLib.outputs import read_volume

_AGES = (12, 24)
_GROUPS = ("control", "faster")


def start_sample_cohort(
    scene: slicer.vtkMRMLScene, worker: Worker, *, children: int, spacing: float
) -> Job[CohortTable]:
    if not (isinstance(children, int) and 1 <= children <= 100 and 1 <= spacing <= 6):
        raise InputError("A sample cohort has 1 to 100 children, and voxels of 1 to 6 mm.")
    return Job(
        scene,
        worker,
        PHANTOM,
        {"children": children, "ages": _AGES, "spacing": spacing},
        readers={"*_t1w": read_volume, f"0_{_AGES[0]}_labels": partial(read_volume, labels=True)},
        finish=partial(_add_cohort, scene=scene, children=children),
    )


def _add_cohort(loaded: Loaded, *, scene: slicer.vtkMRMLScene, children: int) -> CohortTable:
    folder = Folder.new(scene, "Sample")
    table = CohortTable.new(scene, f"{folder.prefix} cohort")
    for child in range(children):
        for age in _AGES:
            subject = f"sub-{child + 1:02}"
            scan = folder.add(f"{subject} {age}mo T1w", loaded.outputs[f"{child}_{age}_t1w"])
            scan.RemoveAttribute(RESULT)  # it is an input
            scan.CreateDefaultDisplayNodes()
            if labels := loaded.outputs.get(f"{child}_{age}_labels"):
                show_as_labels(folder.add(f"{subject} {age}mo tissues", labels), TISSUE_LABELS)
            table.add_scan(subject, age, group=_GROUPS[child % 2], t1w=scan, labels=labels)
    return table
