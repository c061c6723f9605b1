"""The table of a segmented scan's volumes."""

from collections.abc import Collection, Mapping

import numpy as np

from infantbrain.domain.structures import STRUCTURES
from infantbrain.geometry.grid import Volume
from infantbrain.io.tables import Row
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.tissues import Tissues


def tissue_rows(tissues: Tissues) -> list[Row]:
    """The brain with its CSF, and each tissue."""
    volumes = tissues.millilitres
    return [_row(name, None, ml) for name, ml in {"brain": sum(volumes.values()), **volumes}.items()]


def volume_rows(found: Segmentation) -> list[Row]:
    """The tissues and the structures, from partial volumes."""
    structures = [_row(STRUCTURES[code].name, code, ml) for code, ml in found.millilitres.items()]
    return [*tissue_rows(found.tissues), *structures]


def label_rows(labels: Volume, wanted: Collection[int], names: Mapping[int, str]) -> list[Row]:
    """From counts of voxels."""
    volumes = np.bincount(labels.values.ravel(), minlength=max(wanted) + 1) * labels.grid.voxel_volume / 1000
    return [_row(names.get(label, f"label {label}"), label, float(volumes[label])) for label in wanted]


def _row(region: str, label: int | None, millilitres: float) -> Row:
    return {"region": region, "label": label, "volume_ml": millilitres}
