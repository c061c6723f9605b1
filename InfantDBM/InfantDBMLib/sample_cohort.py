"""A cohort of simulated children, of whom every second one grows faster at one spot."""

from functools import partial

import slicer

from InfantBrainLib import CohortTable, Job, Worker
from InfantBrainLib.samples import scans
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.result_folder import ReadResult
from InfantBrainLib.worker.job import Steps

_AGES = (12, 24)
_GROUPS = ("control", "faster")


def start_sample_cohort(
    scene: slicer.vtkMRMLScene, worker: Worker, *, children: int, spacing: float
) -> Job[CohortTable]:
    scans.check_sample_size(children, spacing)
    finish, roles = partial(_add_cohort, scene=scene, children=children), ("*_t1w", f"0_{_AGES[0]}_labels")
    return scans.start_samples(scene, worker, finish, ages=[_AGES] * children, spacing=spacing, roles=roles)


def _add_cohort(loaded: ReadResult, *, scene: slicer.vtkMRMLScene, children: int) -> Steps[CohortTable]:
    with Folder.filling(scene, scans.SAMPLE) as folder:
        table = scans.add_sample_table(folder)
        for child in range(children):
            for age in _AGES:
                nodes = yield from scans.add_sample_scan(folder, loaded, child, age)
                table.add_scan(scans.sample_subject(child), age, group=_GROUPS[child % 2], **nodes)
    return table
