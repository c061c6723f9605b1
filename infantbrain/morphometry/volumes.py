"""The table of a segmented scan's volumes."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import ndimage

from infantbrain.domain.structures import STRUCTURES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample, sample
from infantbrain.io.tables import Row
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.tissues import Tissues

_SHELL_MM, _MOST_BLANK = 2.5, 0.1


def tissue_rows(tissues: Tissues) -> list[Row]:
    """The brain with its CSF, and each tissue."""
    volumes = tissues.millilitres
    return [_row(name, None, ml) for name, ml in {"brain": sum(volumes.values()), **volumes}.items()]


def volume_rows(found: Segmentation) -> list[Row]:
    """The tissues and the structures, from partial volumes."""
    structures = [_row(STRUCTURES[code].name, code, ml) for code, ml in found.millilitres.items()]
    return [*tissue_rows(found.tissues), *structures]


def overall_rows(found: Segmentation, head: Volume | None) -> list[Row]:
    """The brain without CSF and, if the network outlined it in a whole `head`, all within the skull."""
    tissues = found.tissues.millilitres
    rows = [_row("brain tissue", None, tissues["GM"] + tissues["WM"])]
    if head is not None and _is_enclosed(Volume(found.mask, found.grid), head):
        rows.append(_row("intracranial", None, sum(tissues.values())))
    return rows


def _is_enclosed(mask: Volume, head: Volume) -> bool:
    """Whether the image goes on all around the mask. Where it was stripped or ends, it has one value."""
    grid = mask.grid.coarsened(_SHELL_MM / mask.grid.spacing)
    inside = resample(mask, grid, interpolation="nearest")
    shell = ndimage.binary_dilation(inside, iterations=2) & ~ndimage.binary_dilation(inside)
    around = sample(head, grid.points_in(shell), interpolation="nearest")
    return bool(around.size and np.unique(around, return_counts=True)[1].max() < _MOST_BLANK * around.size)


def label_rows(labels: Volume, wanted: Collection[int], names: Mapping[int, str]) -> list[Row]:
    """From counts of voxels."""
    volumes = np.bincount(labels.values.ravel(), minlength=max(wanted) + 1) * labels.grid.voxel_volume / 1000
    return [_row(names.get(label, f"label {label}"), label, float(volumes[label])) for label in wanted]


def _row(region: str, label: int | None, millilitres: float) -> Row:
    return {"region": region, "label": label, "volume_ml": millilitres}
