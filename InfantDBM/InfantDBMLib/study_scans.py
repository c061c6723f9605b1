"""A segmented study's scans, one at a time in the scene: to rate them, or to correct them."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path

import slicer

from infantbrain.domain.structures import STRUCTURES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import RATINGS_LAYOUT, RATINGS_NAME, ratings_in
from infantbrain.io.faults import writing
from infantbrain.io.results.record import Record, images_of, record_in, scan_folders
from infantbrain.io.spreadsheets import read_sheet
from infantbrain.io.tables import write_table
from InfantBrainLib.scene.folder import RESULT
from InfantBrainLib.scene.inputs import copy_labels, copy_scan
from InfantBrainLib.scene.outputs import read_labels, read_volume
from InfantBrainLib.scene.segments import BUILTIN_STRUCTURES, segmentation_of


@dataclass(frozen=True)
class StudyScan:
    subject: str
    session: str
    folder: Path
    record: Record

    @property
    def name(self) -> str:
        return f"{self.subject} {self.session}".strip()

    @property
    def quality(self) -> float | None:
        return self.record.measures.get("quality", {}).get("score")

    @property
    def structures(self) -> Path:
        return self.folder / self.record.outputs["structures"]


def scans_in(study: Path) -> list[StudyScan]:
    """The lowest quality first."""
    scans = []
    for folder in scan_folders(study):
        if (record := record_in(study / folder)) and record.command in ("segment", "surfaces"):
            subject, session = record.inputs.get("name") or (*folder.parts, "")[:2]
            scans.append(StudyScan(subject, session, study / folder, record))
    if not scans:
        raise InputError(f"{study} holds no segmented scans: choose the folder that segment --cohort wrote.")
    return sorted(scans, key=lambda scan: (scan.quality or 0, -len(scan.record.warnings)))


def ratings_of(study: Path) -> dict[tuple[str, str | None], str]:
    return ratings_in(study / RATINGS_NAME) if os.path.lexists(study / RATINGS_NAME) else {}


def rate(study: Path, scan: StudyScan, rating: str) -> None:
    """The table's other rows and columns stay."""
    path, rows = study / RATINGS_NAME, list[dict[str, str]]()
    if os.path.lexists(path):
        sheet = read_sheet(path, str(path), RATINGS_LAYOUT)
        rows = [{"rating": "reject", **row} for row in sheet.rows.values()]
    key = {"subject": scan.subject, "session": scan.session}
    if not (own := [row for row in rows if key.items() <= row.items()]):
        rows += (own := [key])
    for row in own:
        row["rating"] = rating
    columns = dict.fromkeys([*key, *(column for row in rows for column in row)])
    with writing(study):
        write_table(
            draft := _draft_of(path), [{name: row.get(name) or None for name in columns} for row in rows]
        )
        draft.replace(path)


def add_scan(
    scene: slicer.vtkMRMLScene, scan: StudyScan
) -> tuple[slicer.vtkMRMLScalarVolumeNode, slicer.vtkMRMLSegmentationNode]:
    """Its first image, and its structures without their surfaces, which would be slow."""
    source = Path(next(iter(images_of(scan.record).values())))
    if not os.path.isfile(source):  # noqa: PTH113 (Path raises on long text)
        raise InputError(f"Cannot show {scan.name}: its image {source} is not a file here.")
    image, name = read_volume(source), scan.name.replace("&", "+")
    structures = segmentation_of(read_labels(scan.structures), BUILTIN_STRUCTURES)
    for node, ending in ((image, "image"), (structures, "structures")):
        node.SetName(f"{name} {ending}")
        scene.AddNode(node).CreateDefaultDisplayNodes()
    structures.SetAttribute(RESULT, "true")
    structures.SetReferenceImageGeometryParameterFromVolumeNode(image)
    structures.GetDisplayNode().SetOpacity2DFill(0.1)
    return image, structures


def save_correction(
    scan: StudyScan, image: slicer.vtkMRMLScalarVolumeNode, structures: slicer.vtkMRMLSegmentationNode
) -> None:
    """In the place of the study's own file, where every later run finds it."""
    labels = copy_labels(structures, "structures", onto=copy_scan(image, "image")[0].grid)
    codes = {each.name.casefold(): code for code, each in STRUCTURES.items()}
    if unknown := [name for name in labels.label_names.values() if name.casefold() not in codes]:
        raise InputError(f'The segment "{unknown[0]}" is no structure: paint with the others, and remove it.')
    labels.renumber(codes)
    with writing(scan.folder):
        list(labels.write(draft := _draft_of(scan.structures)))
        draft.replace(scan.structures)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
