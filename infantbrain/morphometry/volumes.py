"""The table of a segmented scan's volumes."""

from collections.abc import Mapping

import numpy as np

from infantbrain.domain.structures import STRUCTURES
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.io.tables import Row
from infantbrain.segmentation.builtin.naming import Named


def volume_rows(named: Named) -> list[Row]:
    """From partial volumes: the brain with its CSF, each tissue, and each structure."""
    tissues = named.tissues.millilitres
    rows = [("brain", None, sum(tissues.values())), *((name, None, ml) for name, ml in tissues.items())]
    sided = [(STRUCTURES[code].name, code, ml) for code, ml in named.millilitres.items()]
    return [{"region": name, "label": label, "volume_ml": ml} for name, label, ml in (*rows, *sided)]


def label_rows(labels: Volume, names: Mapping[int, str]) -> list[Row]:
    """From counts of voxels: each of a user's labels, unless they are merely the three tissues."""
    counts = np.bincount(labels.values.ravel())
    present = np.flatnonzero(counts[1:]) + 1
    return [
        {
            "region": f"{label} {names.get(label, '')}".strip(),
            "label": label,
            "volume_ml": float(counts[label]) * labels.grid.voxel_volume / 1000,
        }
        for label in present.tolist()
        if len(present) > len(TISSUES)
    ]
