"""Longitudinal deformations in the average space, and what they have in common."""

from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.means import rigid_part
from infantbrain.geometry.transforms import Affine, Transform


def carried_to_atlas(
    growth: Transform, atlas_to_scan: Transform, scan_to_atlas: Transform, grid: Grid, centre: np.ndarray
) -> np.ndarray:
    """A child's deformation as (3, z, y, x) displacements of the atlas (Rao 2004).

    The change of pose between the two scans is left out: `centre`, a point of the earlier scan,
    stays where it is and nothing turns.
    """
    affine = growth.steps[-1]
    assert isinstance(affine, Affine)
    in_place = growth.then(rigid_part(affine, centre).inverse())
    return atlas_to_scan.then(in_place).then(scan_to_atlas).displacements(grid)


def divergence_and_curl(field: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The divergence and the curl of (3, z, y, x) vectors on a grid along L, P and S."""
    # slope[i][j] is the derivative of component i along axis j, both in (x, y, z) order.
    slope = [np.gradient(component, *grid.spacing[::-1])[::-1] for component in field]
    curl = [slope[(i + 2) % 3][(i + 1) % 3] - slope[(i + 1) % 3][(i + 2) % 3] for i in range(3)]
    return (slope[0][0] + slope[1][1] + slope[2][2]).astype(np.float32), np.array(curl, np.float32)


@dataclass(frozen=True, eq=False)
class Modes:
    shapes: np.ndarray  # (mode, feature): the change for one standard deviation
    scores: np.ndarray  # (subject, mode), in standard deviations
    variance_shares: np.ndarray


def main_modes(samples: np.ndarray, at_most: int) -> Modes:
    """Principal components of (subject, feature), from the subjects' inner products."""
    centred = samples - samples.mean(axis=0)
    variances, vectors = np.linalg.eigh(np.einsum("if,jf->ij", centred, centred, dtype=np.float64))
    kept = np.flatnonzero(variances > 1e-6 * variances[-1] + 1e-9)[::-1][:at_most]
    vectors = vectors[:, kept]
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(kept))])
    spread = np.sqrt(max(len(samples) - 1, 1))
    shapes = vectors.T.astype(np.float32) @ centred / np.float32(spread)
    return Modes(shapes, vectors * spread, variances[kept] / max(variances.sum(), 1e-30))
