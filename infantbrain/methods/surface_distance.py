"""How far a registration leaves two scans' cortical surfaces apart, as in Fig. 8 of Hu 2017."""

from dataclasses import dataclass, replace

import numpy as np

from infantbrain.geometry.transforms import Transform
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.surfaces import OnHemisphere, VertexMap
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.surface.matching import distances_to

_LAYERS = ("white", "pial")


@dataclass(frozen=True, eq=False)
class CorticalDistance:
    """In millimetres, from each vertex of the fixed surfaces to the aligned ones."""

    fixed: Surfaces
    # By layer and side. Positive where the aligned surface lies further out, and NaN on the medial wall.
    maps: dict[str, dict[str, np.ndarray]]

    @property
    def means(self) -> dict[str, float]:
        """By layer: without their signs, and weighted by area."""
        means = {}
        for layer, sides in self.maps.items():
            sizes = np.abs(np.concatenate(list(sides.values())))
            areas = np.concatenate([getattr(self.fixed.hemispheres[side], layer).areas for side in sides])
            means[layer] = float(np.average(np.nan_to_num(sizes), weights=areas * np.isfinite(sizes)))
        return means

    def outputs(self) -> dict[str, Output]:
        """By role, with the fixed surfaces that the maps belong on."""
        maps: dict[str, OnHemisphere] = {
            f"{layer}_distance_{side}": VertexMap(side, f"desc-{layer}_distance", values)
            for layer, sides in self.maps.items()
            for side, values in sides.items()
        }
        shown = {
            role: each for role, each in self.fixed.outputs().items() if role[:-2] in (*_LAYERS, "inflated")
        }
        return {role: replace(each, name=f"space-fixed_{each.name}") for role, each in (shown | maps).items()}


def cortical_distance(
    fixed: Surfaces | None, moving: Surfaces | None, moving_to_fixed: Transform
) -> CorticalDistance | None:
    """None unless both scans have surfaces of the same hemisphere."""
    if fixed is None or moving is None:
        return None
    maps: dict[str, dict[str, np.ndarray]] = {}
    for side in (side for side in fixed.hemispheres if side in moving.hemispheres):
        ours = fixed.hemispheres[side]
        for layer in _LAYERS:
            theirs = getattr(moving.hemispheres[side], layer)
            away = distances_to(
                theirs.at(moving_to_fixed.map_points(theirs.points)), getattr(ours, layer).points
            )
            maps.setdefault(layer, {})[side] = np.where(ours.cortex, -away, np.nan)
    return CorticalDistance(fixed, maps) if maps else None
