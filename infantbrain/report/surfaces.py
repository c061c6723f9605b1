"""The pictures of cortical surfaces: lateral and medial views, and outlines on the scan."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.mesh import Mesh
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine
from infantbrain.io.results.surfaces import colour_of
from infantbrain.methods.surface_distance import CorticalDistance
from infantbrain.methods.surface_growth import SurfaceGrowth
from infantbrain.morphometry.on_surface import Surfaces
from infantbrain.report.page import Picture, Table
from infantbrain.report.rendering import outline, rendered
from infantbrain.report.slices import colour_bar, grey, png

_PIXELS, _CUT_PIXELS, _CUT_MM = 300, 600, 160.0
_L, _P, _S = np.eye(3)
_VIEWS = "The views are left lateral, left medial, right medial and right lateral."
# Rightwards, downwards and the centre, in the atlas's frame.
_CUTS = ((_L, _P, 42 * _S), (_L, _P, 1 * _S), (_L, -_S, -2 * _P), (_P, -_S, 36 * _L))
_NO_VALUE, _PLAIN = (0.6, 0.6, 0.6), np.array([0.95, 0.92, 0.86])


def surface_sections(surfaces: Surfaces, image: Volume) -> list[Picture]:
    """The brain is shown upright, whatever its pose in the scan."""
    both, to_frame = surfaces.hemispheres, surfaces.to_frame
    if not both:
        return []
    plain = {side: np.where(each.cortex[:, None], _PLAIN, _NO_VALUE) for side, each in both.items()}
    table = np.array([colour_of(number) for number in range(36)])
    parcels = {side: table[each.parcels % 1000] for side, each in both.items()}
    rows = [
        _views({side: getattr(each, layer) for side, each in both.items()}, colours, to_frame)
        for layer, colours in (("white", plain), ("pial", parcels))
    ]
    thickness = {side: np.where(each.cortex, each.thickness, np.nan) for side, each in both.items()}
    return [
        Picture(
            "Surfaces",
            f"The white surface, and the pial one with its parcels. {_VIEWS}",
            png(np.vstack(rows)),
        ),
        inflated_map("Thickness between the surfaces", "In millimetres.", surfaces, thickness, "plasma"),
        Picture(
            "Surfaces on the scan",
            "White is yellow and pial is red. Check the central sulcus, the insula, the occipital pole and "
            "the medial temporal lobe. On the medial wall the two coincide.",
            png(_outlines(surfaces, image)),
        ),
    ]


def surface_growth_sections(growth: SurfaceGrowth) -> list[Picture | Table]:
    expansion, change = (
        {side: getattr(each, name) for side, each in growth.hemispheres.items()}
        for name in ("expansion", "thickening")
    )
    return [
        inflated_map(
            "Expansion of the cortex",
            "The later area over the earlier.",
            growth.earlier,
            expansion,
            "viridis",
        ),
        inflated_map("Change in thickness", "In millimetres.", growth.earlier, change, "RdBu_r"),
        Table("Growth of each parcel", "The areas are those of the white surface.", growth.rows),
    ]


def distance_pictures(apart: CorticalDistance) -> list[Picture]:
    caption = "In millimetres, on the fixed scan. Red is where the aligned surface lies further out."
    return [
        inflated_map(f"Distance between the {layer} surfaces", caption, apart.fixed, sides, "RdBu_r")
        for layer, sides in apart.maps.items()
    ]


def inflated_map(
    title: str, caption: str, surfaces: Surfaces, values: Mapping[str, np.ndarray], colours: str
) -> Picture:
    meshes = {side: surfaces.hemispheres[side].inflated for side in values}
    return surface_map(title, caption, meshes, values, colours, surfaces.to_frame)


def surface_map(
    title: str,
    caption: str,
    meshes: Mapping[str, Mesh],
    values: Mapping[str, np.ndarray],
    colours: str,
    upright: Affine,
) -> Picture:
    """Both are by side. NaN is grey, and a scale from blue to red has 0 in its middle."""
    known = np.concatenate([each[np.isfinite(each)] for each in values.values()])
    low, high = np.percentile(known, [2, 98]) if known.size else (0.0, 1.0)
    if colours == "RdBu_r":
        low, high = -max(-low, high), max(-low, high)
    high, scale = max(high, low + 1e-3), colormaps[colours].with_extremes(bad=_NO_VALUE)
    painted = {side: scale((each - low) / (high - low))[:, :3] for side, each in values.items()}
    ticks = [f"{value:.3g}" for value in np.linspace(low, high, 5)]
    picture = _views(meshes, painted, upright)
    return Picture(title, f"{caption} {_VIEWS}", png(picture), png(colour_bar(colours)), ticks)


def _views(meshes: Mapping[str, Mesh], colours: Mapping[str, np.ndarray], upright: Affine) -> np.ndarray:
    views = []
    for side, mesh in meshes.items():
        mesh = mesh.at(upright.map_points(mesh.points))
        views += [rendered(mesh, colours[side], right, -_S, _PIXELS) for right in (_P, -_P)]
    return np.clip(np.hstack(views), 0, 1)


def _outlines(surfaces: Surfaces, image: Volume) -> np.ndarray:
    to_scan, pictures = surfaces.to_frame.inverse().matrix, []
    some = image.values[::2, ::2, ::2]
    low, high = np.percentile(some[some != 0] if some.any() else some, [1, 99.5])
    for right, down, centre in _CUTS:
        axes = right, down, np.cross(right, down)
        corner = centre - (right + down) * _CUT_MM / 2
        plane = Grid.of((_CUT_PIXELS, _CUT_PIXELS, 1), _CUT_MM / _CUT_PIXELS, corner, np.column_stack(axes))
        plane = Grid(plane.shape, to_scan @ plane.to_world)
        picture = grey(0.1 + 0.75 * (resample(image, plane)[0] - low) / max(high - low, 1e-12))
        for each in surfaces.hemispheres.values():
            picture[outline(each.white, plane)] = 1.0, 0.85, 0.0
            picture[outline(each.pial, plane)] = 1.0, 0.1, 0.1
        pictures.append(picture)
    return np.vstack([np.hstack(pictures[:2]), np.hstack(pictures[2:])])
