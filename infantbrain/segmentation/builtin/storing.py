"""A segmentation as one file, which one task of a cohort hands to the next. It is no result for users."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.segmentation.builtin.doubts import Evidence
from infantbrain.segmentation.builtin.naming import Named
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.segmentation.tissues import Tissues


def write_segmented(found: Segmented, path: Path) -> None:
    named, spline = found.named, found.to_atlas
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(
        path,
        shares=named.tissues.shares[:, named.mask].astype(np.float16),
        structures=named.structures,
        vectors=spline.vectors,
        matrices=[named.tissues.grid.to_world, found.to_frame.matrix, spline.grid.to_world],
        facts=json.dumps([list(named.millilitres.items()), asdict(found.evidence)]),
    )


def read_segmented(path: Path) -> Segmented:
    with np.load(path) as stored:
        structures, vectors, (to_world, to_frame, lattice) = (
            stored["structures"],
            stored["vectors"],
            stored["matrices"],
        )
        shares, (millilitres, evidence) = (
            np.zeros((3, *structures.shape), np.float32),
            json.loads(str(stored["facts"])),
        )
        shares[:, structures > 0] = stored["shares"]
    named = Named(Tissues(shares, Grid(structures.shape, to_world)), structures, dict(millilitres))
    return Segmented(
        named, Affine(to_frame), BSpline(vectors, Grid(vectors.shape[1:], lattice)), Evidence(**evidence)
    )
