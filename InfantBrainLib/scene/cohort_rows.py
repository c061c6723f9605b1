"""From whatever names a cohort to the core's `cohort` and `label_scheme`, with copies in place of nodes."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import SimpleITK as sitk
import slicer

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import read_cohort
from InfantBrainLib.scene.cohort_table import NODE_COLUMNS, CohortTable, column_name
from InfantBrainLib.scene.inputs import copy_images, label_scheme_of, resizing_warnings
from InfantBrainLib.scene.snapshot import Snapshot
from InfantBrainLib.worker.job import TableFile

CohortSource: TypeAlias = (
    str | os.PathLike[str] | slicer.vtkMRMLTableNode | CohortTable | Sequence[Mapping[str, Any]]
)
SchemeSource: TypeAlias = str | os.PathLike[str] | None


@dataclass(frozen=True)
class CopiedCohort:
    name: str
    cohort: str | list[dict[str, Any]]
    label_scheme: str | TableFile | None
    warnings: list[str] = field(default_factory=list)


def copy_cohort(source: CohortSource, label_scheme: SchemeSource) -> CopiedCohort:
    """Files are left for the worker to read. Nodes are copied as the views show them."""
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source)).absolute()  # noqa: PTH111 (Path raises on an unknown user)
        if not os.fspath(source) or not os.path.exists(path):  # noqa: PTH110 (and on long text)
            raise InputError(f'There is no "{os.fspath(source)}": choose a cohort table or a BIDS folder.')
        scheme = None if label_scheme is None else os.fspath(label_scheme)
        return CopiedCohort(path.name if path.is_dir() else path.stem, str(path), scheme)
    if isinstance(source, slicer.vtkMRMLTableNode):
        source = CohortTable(source)
    if isinstance(source, CohortTable):
        return _copy_rows(source.node.GetName() or "Cohort", source.rows(), label_scheme)
    given: Any = source
    if not isinstance(given, Sequence) or not all(isinstance(row, Mapping) for row in given):
        raise InputError(
            "The cohort must be the path of a table or a BIDS folder, a table node, "
            "or a list with one dict for each scan."
        )
    rows = [{column_name(str(key)): value for key, value in row.items()} for row in given]
    return _copy_rows("Cohort", rows, label_scheme)


def _copy_rows(name: str, rows: list[dict[str, Any]], label_scheme: SchemeSource) -> CopiedCohort:
    nodes = [{key: row[key] for key in NODE_COLUMNS if row.get(key) is not None} for row in rows]
    copies: list[dict[str, Any]] = [
        {key: _plain(value) for key, value in row.items() if key not in NODE_COLUMNS} for row in rows
    ]
    # The core lists every problem of the text columns at once, before any image is copied.
    image = sitk.Image(1, 1, 1, sitk.sitkUInt8)
    read_cohort([copy | dict.fromkeys(given, image) for copy, given in zip(copies, nodes, strict=True)])
    _check_distinct(nodes)

    scans, labels = [], []
    for number, (copy, given) in enumerate(zip(copies, nodes, strict=True), 1):
        images = copy_images(given, f"scan in row {number}")
        copy |= images
        scans.append(next(iter(images.values())))
        if "labels" in given:
            labels.append((given["labels"], copy["labels"]))
    warnings = resizing_warnings(scans) + [text for _, each in labels for text in each.warnings]
    return CopiedCohort(name, copies, shared_scheme(labels, label_scheme), warnings)


def _plain(value: Any) -> str | float | None:
    """What JSON can hold."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        return int(number) if number.is_integer() else number if math.isfinite(number) else None
    return None if value is None else str(value)


def _check_distinct(nodes: Sequence[Mapping[str, Any]]) -> None:
    first: dict[slicer.vtkMRMLNode, str] = {}
    for number, row in enumerate(nodes, 1):
        for key in (key for key in MODALITY_NAMES if isinstance(row.get(key), slicer.vtkMRMLNode)):
            place = f"the {key} of row {number}"
            if first.setdefault(row[key], place) != place:
                raise InputError(
                    f'"{row[key].GetName()}" is both {first[row[key]]} and {place}: list each volume once.'
                )


def shared_scheme(
    labels: Sequence[tuple[slicer.vtkMRMLNode, Snapshot]], scheme: SchemeSource
) -> str | TableFile | None:
    """The core reads every label map by one scheme, while each segmentation numbers its own segments."""
    copies = [copy for _, copy in labels]
    if scheme is not None:
        for node, copy in labels:
            label_scheme_of(node, copy, scheme)  # refuses a segmentation
        return os.fspath(scheme)
    if not (named := [copy for copy in copies if copy.label_names]):
        return None
    if unnamed := [copy for copy in copies if not copy.label_names]:
        raise InputError(
            f'The labels of "{named[0].name}" have names and those of "{unnamed[0].name}" do not: '
            "give only segmentations, or only label maps and their label scheme."
        )
    if len({item for copy in copies for item in copy.label_names.items()}) > len(_names(copies)):
        numbers: dict[str, int] = {}
        for copy in copies:
            copy.renumber(numbers)
    return TableFile(copies[0].name, [("index", "name"), *sorted(_names(copies).items())])


def _names(copies: Sequence[Snapshot]) -> dict[int, str]:
    """Each label's first name."""
    return {
        label: " ".join(name.split()) for copy in copies[::-1] for label, name in copy.label_names.items()
    }
