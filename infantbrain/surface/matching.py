"""Matching one surface with another that a registration has brought close to it."""

import numpy as np
from scipy.spatial import KDTree

from infantbrain.geometry.mesh import Mesh, dots
from infantbrain.surface.nearest import Places, nearest_facing, nearest_places

_REACH_EDGES = 3.0


def matches_on(target: Mesh, mesh: Mesh) -> Places:
    """Each vertex's nearest place on `target` that faces its own way, so that banks are not confused."""
    reach = _REACH_EDGES * target.spacing
    first = nearest_facing(target.points, target.normals, mesh.points, mesh.normals, reach)
    if (lost := first < 0).any():
        first[lost] = _tree(target).query(mesh.points[lost])[1]
    return nearest_places(target, mesh.points, first)


def distances_to(target: Mesh, points: np.ndarray) -> np.ndarray:
    """From each point to the surface, negative inside it."""
    places = nearest_places(target, points, _tree(target).query(points)[1])
    away = points - places.of(target.points)
    return np.copysign(np.sqrt(dots(away, away)), dots(away, places.of(target.normals)))


def _tree(mesh: Mesh) -> KDTree:
    return KDTree(mesh.points, balanced_tree=False)
