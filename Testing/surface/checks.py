"""What a sound surface is, worked out without the product's code."""

import numpy as np
from scipy import sparse


def is_ball(faces):
    """Closed, consistently turned, in one piece and without handles."""
    count = faces.max() + 1
    ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(faces.size), ends), (count, count))
    closed = edges.max() == 1 and (edges != edges.T).nnz == 0
    return closed and sparse.csgraph.connected_components(edges)[0] == 1 and count - len(faces) / 2 == 2


def face_areas(points, faces):
    a, b, c = points.astype(float)[faces.T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2


def flipped(points, faces):
    """How many faces of a sphere point inwards, as its file has them."""
    a, b, c = points.astype(np.float32).astype(float)[faces.T]
    return np.count_nonzero((np.cross(b - a, c - a) * a).sum(axis=1) <= 0)


def area_distortion(points, on_sphere, faces):
    before, after = face_areas(points, faces) + 1e-12, face_areas(on_sphere, faces) + 1e-12
    return np.average(np.abs(np.log2(after / before * before.sum() / after.sum())), weights=before)
