"""Registration on the sphere, by the folds and by where each vertex lies in the brain.

A rotation comes first, from the places alone. Demons then bend the globe from coarse to fine (after Yeo
2010). The places keep a sulcus from being taken for its neighbour.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.geometry.mesh import Mesh, dots, units
from infantbrain.progress import Progress
from infantbrain.surfaces.globe import globe, onto_globe, places_on
from infantbrain.surfaces.sphere import turned_over

DEPTH, CURVATURE, CORTEX, PLACE = 0, 1, 2, slice(3, 6)  # the columns of the features

# Passes of smoothing: of the features, of each step, and of the whole warp. Then the weights of the depth,
# the curvature, the cortex and the place.
_LEVELS = (
    (30, 30, 4, (1.0, 0.0, 1.0, 2.0)),
    (8, 16, 2, (1.0, 0.0, 1.0, 1.5)),
    (2, 8, 2, (1.0, 0.3, 1.0, 1.0)),
    (0, 4, 1, (1.0, 0.4, 1.0, 1.0)),
)
_STEPS, _LONGEST_STEP = 15, 0.05  # in radians
_LEAST_AREA = 0.2  # to which the warp may squeeze a face


def features_of(sphere: Mesh, depth: np.ndarray, curvature: np.ndarray, cortex: np.ndarray, places: np.ndarray) -> np.ndarray:
    """On the globe, in units that do not depend on the brain's size. `places` are in the atlas's frame."""
    found = onto_globe(sphere, np.column_stack([depth * cortex, curvature * cortex, cortex, places]))
    standard = (found - found.mean(axis=0)) / (found.std(axis=0) + 1e-9)
    standard[:, CORTEX] = 2 * found[:, CORTEX]
    standard[:, CURVATURE] = np.clip(standard[:, CURVATURE], -2, 2)
    return standard


def registered(sphere: Mesh, features: np.ndarray, template: np.ndarray, progress: Progress) -> tuple[Mesh, Mesh]:
    """The sphere turned to match the template, and the same bent to match it."""
    even = globe().points
    ours, theirs = (even.T @ each[:, PLACE] for each in (features, template))
    turn = Rotation.align_vectors(theirs.T, ours.T)[0].as_matrix()
    turned = sphere.at(sphere.points @ turn.T)
    warp = _demons(places_on(globe(), even @ turn).of(features), template, progress)
    shift = places_on(globe(), turned.points).of(warp) - turned.points
    for share in (1.0, 0.7, 0.4):
        if (bent := _upright(turned.at(units(turned.points + share * shift)))) is not None:
            return turned, bent
    return turned, turned


def _demons(features: np.ndarray, template: np.ndarray, progress: Progress) -> np.ndarray:
    """Where each of the globe's vertices lies in the template."""
    even, smoothed = globe(), globe().triangles.smoothed
    warp, places = even.points, None
    for number, (blur, fluid, elastic, weights) in enumerate(_LEVELS):
        progress.report(number / len(_LEVELS))
        ours, theirs = (smoothed(each, blur) * np.repeat(weights, (1, 1, 1, 3)) for each in (features, template))
        table = np.concatenate([theirs[:, None], _slopes(theirs)], axis=1)
        for _ in range(_STEPS):
            places = places_on(even, warp, places)
            found = places.of(table)
            error, slopes = ours - found[:, 0], found[:, 1:]
            steepness = np.einsum("nik,nik->n", slopes, slopes) + dots(error, error) / (2 * _LONGEST_STEP) ** 2
            step = np.einsum("nik,nk->ni", slopes, error) / (steepness + 0.1 * steepness.mean())[:, None]
            shift = smoothed(warp + 2 * smoothed(step, fluid) - even.points, elastic)
            warp = _unsqueezed(units(even.points + shift))
    return warp


def _slopes(values: np.ndarray) -> np.ndarray:
    """(vertices, 3, columns), along the globe."""
    points, mean = globe().points, globe().triangles.mean
    centres = mean @ points
    slopes = np.stack([mean @ (x[:, None] * values) - c[:, None] * (mean @ values) for x, c in zip(points.T, centres.T, strict=True)], axis=1)
    slopes -= points[:, :, None] * np.einsum("ni,nik->nk", points, slopes)[:, None]
    return slopes / (1 - dots(centres, points))[:, None, None]


def _unsqueezed(warp: np.ndarray) -> np.ndarray:
    even = globe()
    for _ in range(20):
        mesh = even.at(warp)
        squeezed = (mesh.face_areas < _LEAST_AREA * even.face_areas) | turned_over(mesh)
        if not squeezed.any():
            break
        near = even.triangles.widened(np.bincount(even.faces[squeezed].ravel(), None, len(warp)) > 0)
        warp = np.where(near[:, None], units(even.triangles.smoothed(warp, 2)), warp)
    return warp


def _upright(sphere: Mesh) -> Mesh | None:
    """A sliver may turn over where it straddles two of the globe's faces. Smoothing sets it right."""
    for _ in range(30):
        corners = np.unique(sphere.faces[turned_over(sphere)])
        if not len(corners):
            return sphere
        points = sphere.points.copy()
        points[corners] = units(points[corners] + sphere.triangles.mean[corners] @ points)
        sphere = sphere.at(points)
    return None
