"""The brains that show the core where the brain is in a whole head."""

import os
from typing import TypeAlias

import slicer

from infantbrain.errors import InputError
from InfantBrainLib.arguments import whole_path
from InfantBrainLib.library import Library
from InfantBrainLib.scene.inputs import copy_scan
from InfantBrainLib.scene.snapshot import Snapshot

BrainReference: TypeAlias = str | os.PathLike[str] | slicer.vtkMRMLScalarVolumeNode | None


def copy_reference(source: BrainReference) -> str | Snapshot | None:
    """The core's `brain_reference`, from a library's folder, or a stripped image as a file or a node."""
    if source is None:
        return None
    if isinstance(source, slicer.vtkMRMLNode):
        return copy_scan(source, "brain reference")[0]
    path = whole_path(source, "brain reference")
    if os.path.isdir(path):  # noqa: PTH112 (Path raises on long text)
        Library.read(path)
    elif not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"There is no {path}: choose a library's folder as the brain reference, or none.")
    return str(path)
