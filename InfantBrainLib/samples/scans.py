"""Sample data: simulated children, painted from the built-in atlas, which only the worker can scan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import slicer

from infantbrain.domain.ages import Age, parse_ages
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from InfantBrainLib.scene.cohort_table import CohortTable
from InfantBrainLib.scene.display import TISSUE_LABELS, show_as_labels, show_in_grey
from InfantBrainLib.scene.folder import RESULT, Folder
from InfantBrainLib.scene.outputs import read_labels, read_volume
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.worker._launch import SAMPLES
from InfantBrainLib.worker.job import Job, Result, Steps
from InfantBrainLib.worker.process import Worker

SAMPLE = "Simulated"  # starts the name of every node
_LIBRARY_AGES, _NEW_AGE = (0.5, 6.0, 12.0), 6.0
_KINDS = {**MODALITY_NAMES, "labels": "tissues"}


@dataclass(frozen=True)
class SampleData:
    """A labelled cohort to build a library from, and a scan of another child with its true tissues."""

    cohort: CohortTable
    age: float  # months
    t1w: slicer.vtkMRMLScalarVolumeNode
    t2w: slicer.vtkMRMLScalarVolumeNode
    labels: slicer.vtkMRMLLabelMapVolumeNode


@dataclass(frozen=True)
class SampleChild:
    """One child's scans and their true tissues, youngest first."""

    ages: list[float]  # months
    t1w: list[slicer.vtkMRMLScalarVolumeNode]
    t2w: list[slicer.vtkMRMLScalarVolumeNode]
    labels: list[slicer.vtkMRMLLabelMapVolumeNode]


def start_samples(
    scene: slicer.vtkMRMLScene,
    worker: Worker,
    finish: Callable[[ReadResult], Steps[Result]],
    *,
    ages: Sequence[Sequence[float]],
    spacing: float,
    roles: Sequence[str] = ("*_t1w", "*_t2w", "*_labels"),
) -> Job[Result]:
    """`ages` has a list for each child. `finish` passes what it gets to `add_sample_scan`."""
    readers: Readers = {role: read_labels if role.endswith("labels") else read_volume for role in roles}
    return Job(scene, worker, SAMPLES, {"ages": ages, "spacing": spacing}, readers=readers, finish=finish)


def check_sample_size(children: int, spacing: float) -> None:
    if not (isinstance(children, int) and 1 <= children <= 100 and 1 <= spacing <= 6):
        raise InputError("A sample cohort has 1 to 100 children, and voxels of 1 to 6 mm.")


def sample_subject(child: int) -> str:
    return f"sub-{child + 1:02}"


def add_sample_table(folder: Folder) -> CohortTable:
    table = CohortTable.new(folder.scene, f"{folder.prefix} cohort")
    folder.take(table.node)
    return table


def add_sample_scan(
    folder: Folder, loaded: ReadResult, child: int, age: float
) -> Steps[dict[str, slicer.vtkMRMLNode]]:
    """Add one sample scan's nodes, and return whichever of `t1w`, `t2w` and `labels` were read."""
    yield
    nodes = {}
    for kind, title in _KINDS.items():
        if (node := loaded.outputs.get(f"{child}_{age:g}_{kind}")) is None:
            continue
        nodes[kind] = folder.add(f"{sample_subject(child)} {age:g}mo {title}", node)
        node.RemoveAttribute(RESULT)  # it is an input
        if kind == "labels":
            show_as_labels(node, TISSUE_LABELS)
        else:
            show_in_grey(node)
    return nodes


def start_sample_child(
    scene: slicer.vtkMRMLScene, worker: Worker, *, ages: Sequence[Age], spacing: float
) -> Job[SampleChild]:
    def finish(loaded: ReadResult) -> Steps[SampleChild]:
        scans = []
        with Folder.filling(scene, SAMPLE) as folder:
            for age in months:
                scans.append((yield from add_sample_scan(folder, loaded, 0, age)))
        return SampleChild(months, **{kind: [scan[kind] for scan in scans] for kind in _KINDS})

    check_sample_size(1, spacing)
    months = sorted(set(parse_ages(ages)))
    if not months or not 0 <= months[0] <= months[-1] <= 36:
        raise InputError("A sample child needs one age or more, from birth to 3 years.")
    return start_samples(scene, worker, finish, ages=[months], spacing=spacing)


def start_sample_data(
    scene: slicer.vtkMRMLScene, worker: Worker, *, children: int, spacing: float
) -> Job[SampleData]:
    def finish(loaded: ReadResult) -> Steps[SampleData]:
        with Folder.filling(scene, SAMPLE) as folder:
            cohort, inner = add_sample_table(folder), folder.subfolder("Cohort")
            for child in range(children):
                for age in _LIBRARY_AGES:
                    nodes = yield from add_sample_scan(inner, loaded, child, age)
                    cohort.add_scan(sample_subject(child), age, **nodes)
            nodes = yield from add_sample_scan(folder, loaded, children, _NEW_AGE)
        return SampleData(cohort, _NEW_AGE, **nodes)

    check_sample_size(children, spacing)
    ages = [*[_LIBRARY_AGES] * children, (_NEW_AGE,)]
    return start_samples(scene, worker, finish, ages=ages, spacing=spacing)
