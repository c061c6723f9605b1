"""How a surface is folded: its curvature, its inflated shape, and its sulcal depth."""

import numpy as np

from infantbrain.geometry.mesh import Mesh, dots
from infantbrain.surface.globe import globe, places_on

_FINE_STEPS, _COARSE_STEPS = (2, 4, 6), (2,) * 6 + (4,) * 6 + (8,) * 4  # passes of smoothing in each


def curvature_of(mesh: Mesh) -> np.ndarray:
    """The mean curvature per millimetre, positive in sulci. It is the area's slope along the normals."""
    shift = 0.01 * mesh.spacing
    inner, outer = (mesh.at(mesh.points + way * shift * mesh.normals).areas for way in (-1, 1))
    change, area = mesh.triangles.smoothed(np.column_stack([inner - outer, inner + outer]), 4).T
    return change / area / (2 * shift)


def inflated(white: Mesh, sphere: Mesh) -> tuple[Mesh, np.ndarray]:
    """The surface smoothed until its sulci lie open, with the same area, and each vertex's sulcal depth.

    That is how far it moved outwards on the way, less the mean (Fischl 1999). Once the fine folds are gone,
    the smoothing goes on with the globe's few vertices.
    """
    fine, depth = _smoothed(white, _FINE_STEPS)
    coarse, further = _smoothed(globe().at(places_on(sphere, globe().points).of(fine.points)), _COARSE_STEPS)
    found = places_on(globe(), sphere.points).of(np.column_stack([coarse.points, further]))
    found = white.triangles.smoothed(found, 6)
    depth += found[:, 3]
    return _as_large_as(white.at(found[:, :3]), white), depth - np.average(depth, weights=white.areas)


def _smoothed(mesh: Mesh, steps: tuple[int, ...]) -> tuple[Mesh, np.ndarray]:
    depth = np.zeros(mesh.triangles.count)
    for passes in steps:
        before, mesh = mesh, mesh.at(mesh.triangles.smoothed(mesh.points, passes))
        depth += dots(mesh.points - before.points, mesh.normals + before.normals) / 2
    return mesh, depth


def _as_large_as(mesh: Mesh, other: Mesh) -> Mesh:
    scale = np.sqrt(other.face_areas.sum() / mesh.face_areas.sum())
    return mesh.at(other.points.mean(axis=0) + scale * (mesh.points - mesh.points.mean(axis=0)))
