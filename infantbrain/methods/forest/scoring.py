"""How well a registration by forests carries the user's labels onto the fixed scan's."""

from typing import Any

import numpy as np

from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.methods.forest.finishing import Finished
from infantbrain.segmentation.overlap import carried_dice, distance_to_surface, surface_distance

_FAR_MM = 20.0


def scored(
    theirs: Volume, ours: Volume, found: Finished, whole: Grid
) -> tuple[dict[str, Any], dict[str, Output]]:
    """How well the user's labels land on the fixed scan's, and the maps of that on the `whole` fixed grid."""
    forward, grid = found.registration.fixed_to_moving, theirs.grid
    carried = resample(ours, grid, forward, interpolation="label")
    nearness = np.minimum(distance_to_surface(theirs.values == WM, grid), _FAR_MM) - _FAR_MM
    return {
        "initial_dice": carried_dice(theirs, ours, found.initial),
        "registration_dice": carried_dice(theirs, ours, forward),
        "white_matter_distance_mm": surface_distance(theirs.values == WM, carried == WM, grid),
    }, {
        "warped_labels": LabelMap(Volume(carried, grid).placed_on(whole).values, whole),
        "white_matter_distance": Volume(
            Volume(nearness, grid).placed_on(whole).values + np.float32(_FAR_MM), whole
        ),
    }
