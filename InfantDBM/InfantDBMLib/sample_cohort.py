"""A made-up cohort, from the core's phantom."""

from functools import partial

import slicer

from InfantBrainLib import CohortTable, Job, Worker
from InfantBrainLib.samples.scans import add_sample_scan, check_sample_size, sample_subject, start_phantom
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.result_folder import ReadResult

_AGES = (12, 24)
_GROUPS = ("control", "faster")


def start_sample_cohort(
    scene: slicer.vtkMRMLScene, worker: Worker, *, children: int, spacing: float
) -> Job[CohortTable]:
    check_sample_size(children, spacing)
    finish, roles = partial(_add_cohort, scene=scene, children=children), ("*_t1w", f"0_{_AGES[0]}_labels")
    return start_phantom(scene, worker, finish, ages=[_AGES] * children, spacing=spacing, roles=roles)


def _add_cohort(loaded: ReadResult, *, scene: slicer.vtkMRMLScene, children: int) -> CohortTable:
    folder = Folder.new(scene, "Sample")
    table = CohortTable.new(scene, f"{folder.prefix} cohort")
    for child in range(children):
        for age in _AGES:
            nodes = add_sample_scan(folder, loaded, child, age)
            table.add_scan(sample_subject(child), age, group=_GROUPS[child % 2], **nodes)
    return table
