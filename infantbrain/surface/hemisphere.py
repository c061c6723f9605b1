"""One hemisphere's surfaces and the maps on them, from a segmentation."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from infantbrain._kernels import thread_count
from infantbrain.domain.parcels import LEFT, RIGHT
from infantbrain.geometry.mesh import Mesh
from infantbrain.geometry.transforms import Affine
from infantbrain.progress import Progress, each_of
from infantbrain.segmentation.tissues import Tissues
from infantbrain.surface.flaws import Flaw, flaws_of
from infantbrain.surface.folding import curvature_of, inflated
from infantbrain.surface.mantle import SIDES, Mantle, has_mantle, mantle_of
from infantbrain.surface.pial import cortex_on, pial_mesh, thickness_between
from infantbrain.surface.registering import agreement, features_of, registered
from infantbrain.surface.sphere import sphere_of
from infantbrain.surface.template import template_of
from infantbrain.surface.white import white_mesh

Found = TypeVar("Found")

_FEWEST_VERTICES = 500  # under the cortex


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """All the meshes have the same triangles, and each map has a value for each vertex."""

    white: Mesh
    pial: Mesh
    inflated: Mesh
    sphere: Mesh  # of radius 1
    registered: Mesh  # the same, in register with fsaverage
    parcels: np.ndarray  # FreeSurfer's codes, and 0 on the medial wall
    thickness: np.ndarray
    curvature: np.ndarray
    depth: np.ndarray
    agreement: float  # the correlation of the sulcal depth with the template's
    flaws: list[Flaw]

    @cached_property
    def midthickness(self) -> Mesh:
        return self.white.at((self.white.points + self.pial.points) / 2)

    @property
    def cortex(self) -> np.ndarray:
        return self.parcels > 0


def hemispheres_of(
    tissues: Tissues, structures: np.ndarray, to_frame: Affine, progress: Progress
) -> dict[str, Hemisphere]:
    """By side. One that has next to no white matter or cortex is left out."""
    progress.report(0.0, "Making the cortical surfaces")

    def made(side: str, part: Progress) -> Hemisphere | None:
        return _hemisphere(mantle_of(tissues, structures, to_frame, side), to_frame, side, part)

    found = for_sides(made, [side for side in SIDES if has_mantle(structures, side)], progress)
    return {side: each for side, each in found.items() if each is not None}


def for_sides(
    work: Callable[[str, Progress], Found], sides: Sequence[str], progress: Progress
) -> dict[str, Found]:
    """Both sides at once, since growing a solid and relaxing a sphere are serial."""
    if thread_count() == 1 or len(sides) < 2:
        return {side: work(side, part) for side, part in each_of(sides, progress)}
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(work, sides[1], progress._unheard())
        return {sides[0]: work(sides[0], progress), sides[1]: other.result()}


def _hemisphere(mantle: Mantle, to_frame: Affine, side: str, progress: Progress) -> Hemisphere | None:
    fitting, carrying, mapping, registering = progress.stages(white=2, pial=3, sphere=2, registering=2)
    white, overruled = white_mesh(mantle, fitting)
    cortex = cortex_on(white, mantle)
    if np.count_nonzero(cortex) < _FEWEST_VERTICES:
        return None
    pial = pial_mesh(white, cortex, mantle, carrying)
    sphere = sphere_of(white, mapping)
    (smooth, depth), curvature = inflated(white, sphere), curvature_of(white)
    template = template_of(side)
    features = features_of(sphere, depth, curvature, cortex, to_frame.map_points(white.points))
    sphere, bent = registered(sphere, features, template.features, registering)
    thickness = thickness_between(white, pial) * cortex
    outwards = mantle.grid.direction[:, 0] * (1 if side == "L" else -1)
    clear = (white.points @ outwards).min() - (smooth.points @ outwards).min()  # of the other hemisphere
    return Hemisphere(
        white,
        pial,
        smooth.at(smooth.points + clear * outwards),
        sphere,
        bent,
        (template.parcels_on(bent) + (LEFT if side == "L" else RIGHT)) * cortex,
        thickness,
        curvature * cortex,
        depth * cortex,
        agreement(bent, depth * cortex, template.features),
        flaws_of(white, pial, cortex, thickness, overruled),
    )
