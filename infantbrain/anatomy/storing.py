"""A segmentation as one file, from which it is read back exactly."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import Affine, BSpline
from infantbrain.io.results.arrays import open_arrays
from infantbrain.segmentation.builtin.doubts import Evidence
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.segmentation.tissues import Tissues


def write_segmentation(found: Segmentation, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(
        path,
        shares=found.tissues.shares[:, found.mask].astype(np.float16),  # which holds their steps exactly
        structures=found.structures,
        vectors=found.to_atlas.vectors,
        matrices=[found.grid.to_world, found.to_frame.matrix, found.to_atlas.grid.to_world],
        facts=json.dumps([list(found.millilitres.items()), asdict(found.evidence), found.helped]),
    )


def read_segmentation(path: Path) -> Segmentation:
    with open_arrays(path) as stored:
        structures, vectors = stored["structures"], stored["vectors"]
        to_world, to_frame, lattice = stored["matrices"]
        millilitres, evidence, helped = json.loads(str(stored["facts"]))
        shares = np.zeros((3, *structures.shape), np.float32)
        shares[:, structures > 0] = stored["shares"]
    tissues = Tissues(shares, Grid(structures.shape, to_world))
    to_atlas = BSpline(vectors, Grid(vectors.shape[1:], lattice))
    return Segmentation(
        tissues, structures, dict(millilitres), Affine(to_frame), to_atlas, Evidence(**evidence), helped
    )
