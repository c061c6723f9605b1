"""How far a registration leaves two scans' cortical surfaces apart, as in Fig. 8 of Hu 2017."""

import numpy as np

from infantbrain.geometry.transforms import Transform
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.surfaces.matching import distances_to


def cortical_distances(
    fixed: Surfaces, moving: Surfaces, moving_to_fixed: Transform, layer: str
) -> dict[str, np.ndarray]:
    """By side: the millimetres from each fixed vertex to the aligned `white` or `pial` surface.

    It is positive where the aligned surface lies further out, and NaN on the medial wall.
    """
    found = {}
    for side, ours in fixed.hemispheres.items():
        if side in moving.hemispheres:
            theirs = getattr(moving.hemispheres[side], layer)
            aligned = theirs.at(moving_to_fixed.map_points(theirs.points))
            found[side] = np.where(ours.cortex, -distances_to(aligned, getattr(ours, layer).points), np.nan)
    return found


def mean_distance(fixed: Surfaces, distances: dict[str, np.ndarray]) -> float:
    """Without their signs, and weighted by area. There must be some."""
    sizes = np.abs(np.concatenate(list(distances.values())))
    areas = np.concatenate([fixed.hemispheres[side].white.areas for side in distances])
    return float(np.average(np.nan_to_num(sizes), weights=areas * np.isfinite(sizes)))
