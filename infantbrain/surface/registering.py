"""Registration on the sphere, by the folds and by where each vertex lies in the brain.

A rotation comes first, from the places alone. Demons then bend the globe from coarse to fine (after Yeo
2010). The places keep a sulcus from being taken for its neighbour.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.geometry.mesh import Mesh, dots, units
from infantbrain.progress import Progress
from infantbrain.surface.globe import globe, onto_globe, places_on
from infantbrain.surface.sphere import set_upright, turned_over

DEPTH, CURVATURE, CORTEX, PLACE = 0, 1, 2, slice(3, 6)  # the columns of the features

# Passes of smoothing: of the features, of each step, and of the whole warp. Then the weights of the depth,
# the curvature, the cortex and the place.
_LEVELS = (
    (60, 30, 3, (0.5, 0.0, 1.0, 3.0)),
    (24, 20, 3, (1.0, 0.0, 1.0, 2.0)),
    (8, 12, 4, (1.0, 0.0, 1.0, 1.5)),
    (2, 8, 4, (1.0, 0.3, 1.0, 1.0)),
    (0, 6, 5, (1.0, 0.4, 1.0, 1.0)),
)
_STEPS, _LONGEST_STEP = 12, 0.05  # in radians
_LEAST_HEIGHT = 0.2  # to which the warp may squeeze a face, in edges


def features_of(
    sphere: Mesh,
    depth: np.ndarray,
    curvature: np.ndarray,
    cortex: np.ndarray,
    places: np.ndarray,
    passes: int = 3,
) -> np.ndarray:
    """On the globe, in units that do not depend on the brain's size. `places` are in the atlas's frame."""
    found = onto_globe(sphere, np.column_stack([depth * cortex, curvature * cortex, cortex, places]), passes)
    standard = (found - found.mean(axis=0)) / (found.std(axis=0) + 1e-9)
    standard[:, CORTEX] = 2 * found[:, CORTEX]
    standard[:, CURVATURE] = np.clip(standard[:, CURVATURE], -2, 2)
    return standard


def registered(
    sphere: Mesh, features: np.ndarray, template: np.ndarray, progress: Progress
) -> tuple[Mesh, Mesh]:
    """The sphere turned to match the template, and the same bent to match it."""
    even = globe().points
    ours, theirs = (even.T @ each[:, PLACE] for each in (features, template))
    turn = Rotation.align_vectors(theirs.T, ours.T)[0].as_matrix()
    turned = sphere.at(sphere.points @ turn.T)
    warp = _demons(places_on(globe(), even @ turn).of(features), template, progress)
    shift = places_on(globe(), turned.points).of(warp) - turned.points
    for share in (1.0, 0.8, 0.5):
        # A sliver may turn over where it straddles two of the globe's faces.
        if (bent := set_upright(turned.at(units(turned.points + share * shift)))) is not None:
            return turned, bent
    return turned, turned


def _demons(features: np.ndarray, template: np.ndarray, progress: Progress) -> np.ndarray:
    """Where each of the globe's vertices lies in the template."""
    even, smoothed = globe(), globe().triangles.smoothed
    warp, places = even.points, None
    for number, (blur, fluid, elastic, weights) in enumerate(_LEVELS):
        progress.report(number / len(_LEVELS))
        ours, theirs = (
            smoothed(each, blur) * np.repeat(weights, (1, 1, 1, 3)) for each in (features, template)
        )
        table = np.concatenate([theirs[:, None], _slopes(theirs)], axis=1)
        for _ in range(_STEPS):
            places = places_on(even, warp, places)
            found = places.of(table)
            error, slopes = ours - found[:, 0], found[:, 1:]
            steepness = (
                np.einsum("nik,nik->n", slopes, slopes) + dots(error, error) / (2 * _LONGEST_STEP) ** 2
            )
            step = np.einsum("nik,nk->ni", slopes, error) / (steepness + 0.1 * steepness.mean())[:, None]
            shift = smoothed(warp + smoothed(step, fluid) - even.points, elastic)
            warp = _held_back(even.points + shift, warp)
    return warp


def _slopes(values: np.ndarray) -> np.ndarray:
    """(vertices, 3, columns), along the globe."""
    points, mean = globe().points, globe().triangles.mean
    centres = mean @ points
    slopes = np.stack(
        [
            mean @ (x[:, None] * values) - c[:, None] * (mean @ values)
            for x, c in zip(points.T, centres.T, strict=True)
        ],
        axis=1,
    )
    slopes -= points[:, :, None] * np.einsum("ni,nik->nk", points, slopes)[:, None]
    return slopes / (1 - dots(centres, points))[:, None, None]


def _held_back(warp: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The warp, but as it was `before` around the faces that it squeezes too far."""
    even, held = globe(), np.zeros(len(warp))
    for _ in range(6):
        mesh = even.at(units(warp + held[:, None] * (before - warp)))
        squeezed = turned_over(mesh, _LEAST_HEIGHT * even.spacing)
        if not squeezed.any():
            return mesh.points
        corners = np.bincount(even.faces[squeezed].ravel(), None, len(warp)) > 0
        held = np.clip(held + 2 * even.triangles.smoothed(corners.astype(float), 4), corners, 1)
    return before


def agreement(registered: Mesh, depth: np.ndarray, template: np.ndarray) -> float:
    """The correlation of a registered sphere's sulcal depth with the template's."""
    return float(np.corrcoef(onto_globe(registered, depth), template[:, DEPTH])[0, 1])
