"""A segmented scan's cortical surfaces: their files, their measures by parcel, and their warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.parcels import PARCELS
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import Affine
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.surfaces import ForFreeSurfer, OnHemisphere, Surface, VertexLabels, VertexMap
from infantbrain.io.tables import Row
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.segmenting import Segmentation
from infantbrain.surface.hemisphere import Hemisphere, hemispheres_of
from infantbrain.surface.mantle import SIDES

SPHERE_MM, REGISTERED = 100.0, "desc-reg_sphere"

_SIDE_NAMES = {"L": "left", "R": "right"}
_LEAST_AGREEMENT = 0.5
_COLUMNS = ("area_mm2", "pial_area_mm2", "surface_thickness_mm", "curvature_per_mm", "sulcal_depth_mm")
_FREESURFER_NAMES = {
    "sphere_reg": "sphere.reg",
    "curvature": "curv",
    "sulcal_depth": "sulc",
    "parcels": "aparc.annot",
    "cortex": "cortex.label",
}


@dataclass(frozen=True, eq=False)
class Surfaces:
    hemispheres: dict[str, Hemisphere]  # by side
    to_frame: Affine

    @classmethod
    def of(cls, found: Segmentation, progress: Progress) -> "Surfaces":
        return cls(hemispheres_of(found.tissues, found.structures, found.to_frame, progress), found.to_frame)

    def outputs(self) -> dict[str, OnHemisphere]:
        """By role."""
        return {
            f"{role}_{side}": output
            for side, hemisphere in self.hemispheres.items()
            for role, output in _outputs(hemisphere, side).items()
        }

    def arrays(self) -> dict[str, dict[str, np.ndarray]]:
        """By side and then by role, as the files have them."""
        return {
            side: {"faces": each.white.faces}
            | {role: out.array for role, out in _outputs(each, side).items()}
            for side, each in self.hemispheres.items()
        }

    def for_freesurfer(self, scan: Grid) -> dict[str, Output]:
        centre = scan.points_at(scan.size / 2)
        return {
            f"freesurfer_{role}_{side}": ForFreeSurfer(
                side, _FREESURFER_NAMES.get(role, role), output, hemisphere.white, centre
            )
            for side, hemisphere in self.hemispheres.items()
            for role, output in _outputs(hemisphere, side).items()
        }

    @property
    def measures(self) -> dict[str, dict[str, float]]:
        """By side, of the whole cortex."""
        return {
            side: {
                **_measures(each, each.cortex),
                "vertices": each.white.triangles.count,
                "template_correlation": each.agreement,
            }
            for side, each in self.hemispheres.items()
        }

    def by_parcel(self) -> dict[str, dict[str, float]]:
        """Each parcel's measures, by its name."""
        return {
            PARCELS[code]: _measures(each, each.parcels == code)
            for each in self.hemispheres.values()
            for code in codes_in(each.parcels)
        }

    def warnings(self, name: str) -> Iterator[str]:
        for side in SIDES:
            whose = f"{_SIDE_NAMES[side]} hemisphere of {name}"
            if (each := self.hemispheres.get(side)) is None:
                yield f"The {whose} has no surfaces, since it has too little white matter or cortex."
                continue
            for flaw in each.flaws:
                left, back, up = each.white.points[flaw.vertex]
                parcel = PARCELS.get(int(each.parcels[flaw.vertex]), "the medial wall")
                yield (
                    f"In the {whose}, {flaw.what}, in {parcel} at RAS ({-left:.0f}, {-back:.0f}, {up:.0f}) "
                    "mm. Check the labels there before you use the surfaces. The volumes are not affected."
                )
            if not each.agreement >= _LEAST_AGREEMENT:
                yield (
                    f"The folds in the {whose} are unlike the template's (their correlation is "
                    f"{each.agreement:.2f}): check the parcels on its surface. The volumes are not affected."
                )


def with_surface_columns(rows: Sequence[Row], by_parcel: Mapping[str, Row]) -> list[Row]:
    """The table of parcels, with each one's measures on the surface."""
    return [{**row, **by_parcel.get(str(row["region"]), dict.fromkeys(_COLUMNS))} for row in rows]


def codes_in(parcels: np.ndarray) -> list[int]:
    return [int(code) for code in np.flatnonzero(np.bincount(parcels)) if code]


def parcel_labels(parcels: np.ndarray, side: str) -> VertexLabels:
    names = {code: name for code, name in PARCELS.items() if code // 1000 == SIDES.index(side) + 1}
    return VertexLabels(side, "desc-parcels_dseg", parcels, names)


def _outputs(each: Hemisphere, side: str) -> dict[str, Surface | VertexMap | VertexLabels]:
    return {
        "white": Surface(side, "white", each.white),
        "pial": Surface(side, "pial", each.pial),
        "midthickness": Surface(side, "midthickness", each.midthickness),
        "inflated": Surface(side, "inflated", each.inflated),
        "sphere": Surface(side, "sphere", each.sphere.at(SPHERE_MM * each.sphere.points)),
        "sphere_reg": Surface(side, REGISTERED, each.sphere.at(SPHERE_MM * each.registered.points)),
        "thickness": VertexMap(side, "thickness", each.thickness),
        "area": VertexMap(side, "area", each.white.areas * each.cortex),
        "curvature": VertexMap(side, "curv", each.curvature),
        "sulcal_depth": VertexMap(side, "sulc", each.depth),
        "parcels": parcel_labels(each.parcels, side),
        "cortex": VertexLabels(side, "desc-cortex_mask", each.cortex, {1: "cortex"}),
    }


def _measures(each: Hemisphere, chosen: np.ndarray) -> dict[str, float]:
    """The means are weighted by area."""
    vertices = np.flatnonzero(chosen)
    areas = each.white.areas[vertices]
    maps = each.thickness[vertices], np.abs(each.curvature[vertices]), each.depth[vertices]
    values = areas.sum(), each.pial.areas[vertices].sum(), *(np.average(m, weights=areas) for m in maps)
    return dict(zip(_COLUMNS, map(float, values), strict=True))
