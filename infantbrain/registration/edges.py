"""How well two images' edges agree within the brain."""

import numpy as np

from infantbrain.geometry.separable import dilate
from infantbrain.geometry.transforms import Transform
from infantbrain.registration.level import Level

_RIM_VOXELS = 4


def edge_agreement(level: Level, deformation: Transform | None) -> float:
    """How parallel the images' gradients are (Haber 2006), whatever their contrast. Chance gives 0."""
    ours, theirs = _gradients(level, deformation)
    one, other = np.square(ours).sum(axis=0), np.square(theirs).sum(axis=0)
    weights = 1 / ((one + np.median(one) + 1e-9) * (other + np.median(other) + 1e-9))
    parallel = np.sum(weights * np.square((ours * theirs).sum(axis=0))) / (
        np.sum(weights * one * other) + 1e-9
    )
    return max(float(3 * parallel - 1) / 2, 0.0)


def _gradients(level: Level, deformation: Transform | None) -> list[np.ndarray]:
    # Any two brains' outlines can be matched, so they say nothing of the alignment.
    inside = ~dilate(~level.region, _RIM_VOXELS)
    inside = inside if inside.any() else level.region
    images = level.fixed, level.warped(deformation)
    return [np.array(np.gradient(image, axis=(1, 2, 3)))[..., inside].astype(float) for image in images]
