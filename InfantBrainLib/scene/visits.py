"""From the nodes of a scan and of an optional fixed scan to the core's arguments."""

from dataclasses import dataclass, field, replace
from typing import Any

import slicer
import vtk

from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from InfantBrainLib.scene.cohort_rows import SchemeSource, shared_scheme
from InfantBrainLib.scene.inputs import Regions, copy_images, resizing_warnings
from InfantBrainLib.scene.snapshot import Snapshot


@dataclass(frozen=True)
class Visit:
    """One scan's nodes, and the age at which it was made."""

    t1w: slicer.vtkMRMLScalarVolumeNode | None
    t2w: slicer.vtkMRMLScalarVolumeNode | None
    age: Age | None
    mask: Regions | None
    labels: Regions | None
    # Once it is copied: by keyword. The mask and the labels are on the grid of the first.
    images: dict[str, Snapshot] = field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return self.age is None and not self.nodes

    @property
    def nodes(self) -> dict[str, slicer.vtkMRMLNode]:
        given = {"t1w": self.t1w, "t2w": self.t2w, "mask": self.mask, "labels": self.labels}
        return {key: node for key, node in given.items() if node is not None}

    @property
    def first(self) -> Snapshot:
        return next(iter(self.images.values()))

    @property
    def warnings(self) -> list[str]:
        overlaps = self.images["labels"].warnings if "labels" in self.images else []
        return [*resizing_warnings([self.first]), *overlaps]

    def arguments(self, prefix: str = "") -> dict[str, Any]:
        return {prefix + key: value for key, value in {"age": self.age, **self.images}.items()}

    def copy(self, name: str) -> "Visit":
        """Copy the scan as the views show it. Errors call it `name`."""
        nodes = self.nodes
        if not nodes.keys() & MODALITY_NAMES:
            raise InputError(f"The {name} has no image: give its T1w, its T2w or both.")
        if self.age is None:
            raise InputError(f"The {name} has no age: give one, such as 2wk or 6mo.")
        copied = replace(self, age=parse_age(self.age), images=copy_images(nodes, name))
        if self.t1w is self.t2w:
            raise InputError(
                f'"{copied.first.name}" is both the T1w and the T2w of the {name}: give it once.'
            )
        return copied


@dataclass(frozen=True)
class CopiedPair:
    scan: Visit
    fixed: Visit | None  # None stands for the template
    arguments: dict[str, Any]  # such as t1w, fixed_t1w and label_scheme

    @property
    def warnings(self) -> list[str]:
        return [*self.scan.warnings, *(self.fixed.warnings if self.fixed else [])]

    @property
    def name(self) -> str:
        return f"{self.scan.first.name} to {self.fixed.first.name if self.fixed else 'template'}"

    @property
    def fixed_from_world(self) -> vtk.vtkAbstractTransform:
        return self.fixed.first.from_world if self.fixed else vtk.vtkTransform()


def copy_pair(scan: Visit, fixed: Visit, label_scheme: SchemeSource) -> CopiedPair:
    """`fixed` may be empty. The core reads the labels of both by one scheme."""
    ours, theirs = scan.copy("scan"), None if fixed.is_empty else fixed.copy("fixed scan")
    visits = [(scan, ours), *([(fixed, theirs)] if theirs else [])]
    labels = [(given.labels, copy.images["labels"]) for given, copy in visits if "labels" in copy.images]
    arguments = ours.arguments() | (theirs.arguments("fixed_") if theirs else {})
    if labels and (scheme := shared_scheme(labels, label_scheme)) is not None:
        arguments["label_scheme"] = scheme
    return CopiedPair(ours, theirs, arguments)
