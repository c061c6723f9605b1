"""Growth on the cortical surface: one child's two visits, vertex by vertex."""

from dataclasses import dataclass

import numpy as np

from infantbrain.domain.parcels import PARCELS
from infantbrain.geometry.mesh import Mesh
from infantbrain.geometry.transforms import Transform
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.surfaces import Surface, VertexMap
from infantbrain.io.tables import Row
from infantbrain.methods.growth import yearly
from infantbrain.morphometry.on_surface import Surfaces, codes_in
from infantbrain.progress import Progress
from infantbrain.surface.hemisphere import Hemisphere, for_sides
from infantbrain.surface.matching import matches_on

_SMOOTHING_MM = 3.0  # of the map of expansion, as a Gaussian's sigma


@dataclass(frozen=True, eq=False)
class HemisphereGrowth:
    """All is at the earlier visit's vertices."""

    earlier: Hemisphere
    white: Mesh  # the later visit's
    pial: Mesh
    areas: np.ndarray  # of the later white surface: all of it, shared among the vertices that it came from
    expansion: np.ndarray  # later area over earlier, and NaN on the medial wall
    thickening: np.ndarray  # in millimetres, and NaN on either visit's medial wall

    @classmethod
    def of(cls, earlier: Hemisphere, later: Hemisphere, earlier_to_later: Transform) -> "HemisphereGrowth":
        """The registration finds the place, and the later visit's own surfaces give the measures."""
        white, triangles = earlier.white, earlier.white.triangles
        carried = white.at(earlier_to_later.map_points(white.points))
        there = matches_on(later.white, carried)
        areas = matches_on(carried, later.white).gathered(later.white.areas, triangles.count)
        after, before = triangles.smoothed(
            np.column_stack([areas, white.areas]), white.passes_for(_SMOOTHING_MM)
        ).T
        in_both = earlier.cortex & later.cortex[there.corners].all(axis=1)
        return cls(
            earlier,
            white.at(there.of(later.white.points)),
            white.at(there.of(later.pial.points)),
            areas,
            np.where(earlier.cortex, after / before, np.nan),
            np.where(in_both, there.of(later.thickness) - earlier.thickness, np.nan),
        )

    def within(self, chosen: np.ndarray, years: float) -> dict[str, float | None]:
        weights, known = self.earlier.white.areas, chosen & np.isfinite(self.thickening)
        before, after = float(weights[chosen].sum()), float(self.areas[chosen].sum())
        change = float(np.average(self.thickening[known], weights=weights[known])) if known.any() else None
        return {
            "earlier_area_mm2": before,
            "later_area_mm2": after,
            "expansion": after / before,
            "expansion_per_year": yearly(after / before, years),
            "earlier_thickness_mm": float(
                np.average(self.earlier.thickness[chosen], weights=weights[chosen])
            ),
            "thickness_change_mm": change,
        }


@dataclass(frozen=True, eq=False)
class SurfaceGrowth:
    earlier: Surfaces
    hemispheres: dict[str, HemisphereGrowth]  # those that both visits have
    years: float

    @property
    def measures(self) -> dict[str, dict[str, float | None]]:
        """By side, of the whole cortex."""
        return {side: each.within(each.earlier.cortex, self.years) for side, each in self.hemispheres.items()}

    @property
    def rows(self) -> list[Row]:
        """One for each of the earlier visit's parcels."""
        return [
            {"region": PARCELS[code], "label": code, **each.within(each.earlier.parcels == code, self.years)}
            for each in self.hemispheres.values()
            for code in codes_in(each.earlier.parcels)
        ]

    def outputs(self) -> dict[str, Output]:
        """By role."""
        outputs: dict[str, Output] = {"parcel_growth": self.rows}
        for side, each in self.hemispheres.items():
            outputs |= {
                f"later_white_{side}": Surface(side, "desc-later_white", each.white),
                f"later_pial_{side}": Surface(side, "desc-later_pial", each.pial),
                f"expansion_{side}": VertexMap(side, "desc-expansion_area", each.expansion),
                f"thickness_change_{side}": VertexMap(side, "desc-change_thickness", each.thickening),
            }
        return outputs


def surface_growth(
    earlier: Surfaces | None, later: Surfaces | None, earlier_to_later: Transform, years: float
) -> SurfaceGrowth | None:
    """None unless both visits have surfaces of the same hemisphere."""
    if earlier is None or later is None:
        return None

    def grown(side: str, _: Progress) -> HemisphereGrowth:
        return HemisphereGrowth.of(earlier.hemispheres[side], later.hemispheres[side], earlier_to_later)

    sides = [side for side in earlier.hemispheres if side in later.hemispheres]
    return SurfaceGrowth(earlier, for_sides(grown, sides, Progress()), years) if sides else None
