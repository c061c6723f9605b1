"""Drawing a mesh, and its outline on a plane, without a graphics library."""

import math

import numpy as np

from infantbrain._kernels import kernel
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.mesh import Mesh


def rendered(mesh: Mesh, colours: np.ndarray, right: np.ndarray, down: np.ndarray, pixels: int) -> np.ndarray:
    """The mesh on white, lit from the eye, as wide as the picture. Each vertex has a colour from 0 to 1."""
    axes = np.column_stack([right, down, np.cross(right, down)])
    seen, size = mesh.points @ axes, np.array([pixels, round(0.75 * pixels)])
    low, high = seen.min(axis=0), seen.max(axis=0)
    seen = (seen - (low + high) / 2) * (0.96 * size / (high - low)[:2]).min() + np.r_[size / 2, 0]
    light = 0.25 + 0.75 * np.abs(mesh.normals @ axes[:, 2])
    picture, depth = np.ones((*size[::-1], 3)), np.full(size[::-1], 1e30)
    _rasterise(seen, mesh.faces, np.ascontiguousarray(colours * light[:, None]), picture, depth)
    return picture


def outline(mesh: Mesh, plane: Grid) -> np.ndarray:
    """The pixels of a grid of one slice in which the mesh cuts it."""
    indices, marked = plane.indices_at(mesh.points), np.zeros(plane.shape[1:], bool)
    above = indices[:, 2] > 0
    first, second, third = above[mesh.faces.T]
    edges = mesh.faces[(first != second) | (first != third)][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    a, b = indices[edges[above[edges[:, 0]] != above[edges[:, 1]]].T]
    ends = (a + (b - a) * (a[:, 2] / (a[:, 2] - b[:, 2]))[:, None])[:, :2].reshape(-1, 2, 2)  # two to a face
    for share in np.linspace(0, 1, 9):
        pixels = np.rint(share * ends[:, 0] + (1 - share) * ends[:, 1]).astype(np.intp)
        marked[tuple(pixels[((pixels >= 0) & (pixels < plane.size[:2])).all(axis=1)].T[::-1])] = True
    return marked


@kernel
def _rasterise(
    points: np.ndarray, faces: np.ndarray, colours: np.ndarray, picture: np.ndarray, depth: np.ndarray
) -> None:
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        x, y = points[a, 0], points[a, 1]
        bx, by, cx, cy = points[b, 0] - x, points[b, 1] - y, points[c, 0] - x, points[c, 1] - y
        area = bx * cy - by * cx
        if area > -1e-12:  # it faces away
            continue
        for row in range(math.ceil(y + min(0.0, by, cy)), math.floor(y + max(0.0, by, cy)) + 1):
            for column in range(math.ceil(x + min(0.0, bx, cx)), math.floor(x + max(0.0, bx, cx)) + 1):
                u, v = (
                    ((column - x) * cy - (row - y) * cx) / area,
                    ((row - y) * bx - (column - x) * by) / area,
                )
                z = (1 - u - v) * points[a, 2] + u * points[b, 2] + v * points[c, 2]
                if min(u, v, 1 - u - v) > -1e-9 and z < depth[row, column]:
                    depth[row, column] = z
                    for n in range(3):
                        picture[row, column, n] = (
                            (1 - u - v) * colours[a, n] + u * colours[b, n] + v * colours[c, n]
                        )
