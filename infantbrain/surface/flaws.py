"""The places where a hemisphere's surfaces are not to be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.mesh import Mesh, dots
from infantbrain.surface.crossings import crossing_faces

_MOST_CROSSING = {"white": 1e-4, "pial": 1e-3}  # shares of the faces
_MOST_OVERRULED_VOXELS = 150  # in one place
_THIN_MM, _MOST_THIN = 0.6, 0.005  # in one place, as a share of the cortex


@dataclass(frozen=True)
class Flaw:
    what: str
    vertex: int  # at its middle


def flaws_of(
    white: Mesh, pial: Mesh, cortex: np.ndarray, thickness: np.ndarray, overruled: Volume
) -> list[Flaw]:
    """The worst place of each kind. `overruled` marks the voxels that were cut or plugged."""
    flaws, triangles = [], white.triangles
    for name, mesh in (("white", white), ("pial", pial)):
        crossing = crossing_faces(mesh)
        if crossing.mean() > _MOST_CROSSING[name]:
            near = triangles.widened(np.bincount(mesh.faces[crossing].ravel(), None, triangles.count) > 0, 2)
            what = f"{crossing.sum()} faces of the {name} surface cross others"
            flaws.append(Flaw(what, _middle(white, triangles.largest_piece(near))))

    pieces = ndimage.label(overruled.values, np.ones((3, 3, 3)))[0]
    sizes = np.bincount(pieces[overruled.values], minlength=1)
    for number in np.argsort(-sizes)[: np.count_nonzero(sizes > _MOST_OVERRULED_VOXELS)]:
        vertex = _nearest(white.points, overruled.grid.points_in(pieces == number).mean(axis=0))
        if cortex[vertex]:
            millilitres = sizes[number] * overruled.grid.voxel_volume / 1000
            flaws.append(Flaw(f"the white surface departs from the labels by {millilitres:.2f} ml", vertex))
            break

    thin = triangles.largest_piece((thickness < _THIN_MM) & ~triangles.widened(~cortex, 4))
    if (area := white.areas[thin].sum()) > _MOST_THIN * white.areas[cortex].sum():
        flaws.append(
            Flaw(f"{area / 100:.1f} cm² of white matter has no cortex over it", _middle(white, thin))
        )
    return flaws


def _nearest(points: np.ndarray, place: np.ndarray) -> int:
    return int(dots(points - place, points - place).argmin())


def _middle(mesh: Mesh, mask: np.ndarray) -> int:
    return int(np.flatnonzero(mask)[_nearest(mesh.points[mask], mesh.points[mask].mean(axis=0))])
