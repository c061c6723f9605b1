"""`dbm` on the cortical surface: what each scan hands to its atlas, and the means of that."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.domain.parcels import LEFT
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.surfaces import Surface, VertexMap
from infantbrain.methods.surface_growth import SurfaceGrowth
from infantbrain.morphometry.on_surface import REGISTERED, SPHERE_MM, Surfaces, parcel_labels
from infantbrain.report.page import Picture
from infantbrain.report.surfaces import surface_map
from infantbrain.surface.folding import inflated
from infantbrain.surface.globe import globe, places_on
from infantbrain.surface.mantle import SIDES
from infantbrain.surface.registering import PLACE
from infantbrain.surface.template import template_of

_LAYERS = ("white", "pial")
# Each map's BIDS name, title, caption and colours.
_MAPS = {
    "expansion_per_year": (
        "desc-expansionPerYear_area",
        "Expansion of the cortex in a year",
        "The geometric mean of the later area over the earlier.",
        "viridis",
    ),
    "thickness_change_per_year": (
        "desc-changePerYear_thickness",
        "Change in thickness in a year",
        "The mean, in millimetres.",
        "RdBu_r",
    ),
    "thickness": ("thickness", "Mean thickness", "In millimetres.", "plasma"),
}


def on_globe(surfaces: Surfaces, growth: SurfaceGrowth | None) -> dict[str, np.ndarray]:
    """A scan's surfaces and maps at the vertices that all scans share, by role. Expansion is a logarithm."""
    arrays: dict[str, np.ndarray] = {}
    for side, each in surfaces.hemispheres.items():
        maps = {"thickness": np.where(each.cortex, each.thickness, np.nan)}
        if growth is not None and (grown := growth.hemispheres.get(side)):
            maps["expansion_per_year"] = np.log(np.maximum(grown.expansion, 1e-3)) / growth.years
            maps["thickness_change_per_year"] = grown.thickening / growth.years
        places = places_on(each.registered, globe().points)
        arrays |= {f"{layer}_{side}": places.of(getattr(each, layer).points) for layer in _LAYERS}
        for name, values in maps.items():
            known = np.isfinite(values)
            smooth = np.where(known, each.white.triangles.smoothed(values, 3, known), np.nan)
            arrays[f"{name}_{side}"] = places.of(smooth)
    return {role: values.astype(np.float32) for role, values in arrays.items()}


def in_atlas(path: Path, scan_to_atlas: Transform) -> dict[str, np.ndarray]:
    """What `on_globe` gave, with its points in the atlas."""
    with np.load(path) as arrays:
        return {
            role: scan_to_atlas.map_points(values.astype(float)) if role[:-2] in _LAYERS else values
            for role, values in arrays.items()
        }


def surface_atlas(samples: Iterable[Path]) -> tuple[dict[str, Output], list[Picture]]:
    """The outputs and the pictures. There are none if no scan has surfaces."""
    means, outputs, smooth = _means(samples), dict[str, Output](), {}
    for side in (side for side in SIDES if f"white_{side}" in means):
        white, pial = (globe().at(means[f"{layer}_{side}"]) for layer in _LAYERS)
        smooth[side], cortex = inflated(white, globe())[0], np.isfinite(means[f"thickness_{side}"])
        codes = (template_of(side).parcels_on(globe()) + LEFT * (SIDES.index(side) + 1)) * cortex
        outputs |= {
            f"white_{side}": Surface(side, "white", white),
            f"pial_{side}": Surface(side, "pial", pial),
            f"inflated_{side}": Surface(side, "inflated", smooth[side]),
            f"sphere_reg_{side}": Surface(side, REGISTERED, globe().at(SPHERE_MM * globe().points)),
            f"parcels_{side}": parcel_labels(codes, side),
        }
    pictures = []
    for role, (name, title, caption, colours) in _MAPS.items():
        if maps := {side: means[f"{role}_{side}"] for side in smooth if f"{role}_{side}" in means}:
            maps = {
                side: np.exp(each) if role == "expansion_per_year" else each for side, each in maps.items()
            }
            outputs |= {f"{role}_{side}": VertexMap(side, name, each) for side, each in maps.items()}
            meshes = {side: smooth[side] for side in maps}
            pictures.append(
                surface_map(title, caption, meshes, maps, colours, _upright(means, next(iter(maps))))
            )
    return outputs, pictures


def _means(samples: Iterable[Path]) -> dict[str, np.ndarray]:
    """NaN where fewer than half of the scans have a value."""
    roles, sums = [f"{name}_{side}" for name in (*_LAYERS, *_MAPS) for side in SIDES], dict[str, np.ndarray]()
    for path in samples:
        with np.load(path) as arrays:
            for role in (role for role in roles if role in arrays):
                values = arrays[role].astype(float)
                added = np.array([np.nan_to_num(values), np.isfinite(values), np.ones_like(values)])
                sums[role] = sums.get(role, 0) + added
    return {
        role: np.where(2 * known >= scans, total / np.maximum(known, 1), np.nan)
        for role, (total, known, scans) in sums.items()
    }


def _upright(means: Mapping[str, np.ndarray], side: str) -> Affine:
    """An atlas has its reference's pose, which may be any."""
    points = means[f"white_{side}"]
    turn = Rotation.align_vectors(template_of(side).features[:, PLACE], points - points.mean(axis=0))[0]
    return Affine.of(turn.as_matrix())
