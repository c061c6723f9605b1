"""Registering two scans whose tissues or appearance were estimated: through the template, then directly."""

from dataclasses import replace

import numpy as np

from infantbrain.anatomy.registering import usual_recipe
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.tissues import TISSUES, WM
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, BSpline, Transform
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.hammer.symmetric import NODE_VOXELS
from infantbrain.registration.invertible import unfolded
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.recipes import TWO_CHILDREN, approached, finished, with_detail
from infantbrain.registration.thin_plate import thin_plate_spline

_SMOOTHNESS_VOXELS = 4.0


def started_from(route: Transform, fixed: MaskedImage, moving: MaskedImage) -> tuple[Pair, BSpline]:
    """The route as an affine and a deformation. It is smoothed, since its detail is the template's."""
    points = fixed.points
    found = route.map_points(points)
    pair = Pair(fixed, moving, Affine.fitted(points, found))
    voxel = pair.finest_spacing
    start = thin_plate_spline(
        points,
        pair.affine.inverse().map_points(found) - points,
        np.ones(len(points)),
        lattice_over(pair.grid(voxel), 2 * NODE_VOXELS * voxel),
        length_mm=_SMOOTHNESS_VOXELS * voxel,
        volume=fixed.volume,
    )
    return pair, unfolded(start)


def of_template(same_child: str, subjects: int) -> str:
    """The template of a library of several children is another child's, unless the user says otherwise."""
    return "no" if same_child == "auto" and subjects > 1 else same_child


def as_one_child(
    pair: Pair, fixed: Visit, moving: Visit, same_child: str, *, progress: Progress
) -> Registration | None:
    """None for two children's scans. `same_child` is yes, no or auto.

    `pair` holds what was estimated of the two visits. A deformation that is soft enough for two children's
    folds would follow every fault in that. So one child's are registered as `growth` does: the estimates
    find which fold is which, and the images then place each edge. With auto, the scans are two children's
    if the engine's own rule finds that they need that recipe.
    """
    if same_child == "no":
        return None
    trying, fitting, detailing = progress.stages(trying=3, fitting=5, detailing=1)
    parameters, shared = EngineParameters(), fixed.shared_with(moving)
    ours, theirs = (each.only(shared or each.modalities[:1]) for each in (fixed, moving))
    guide = replace(pair, fixed=_with(pair.fixed, ours), moving=_with(pair.moving, theirs))
    count = len(ours.channels)
    images = replace(pair, fixed=_last(guide.fixed, count), moving=_last(guide.moving, count))
    usual = usual_recipe(min(fixed, moving, key=lambda visit: visit.age))
    known = usual if same_child == "yes" else None
    recipe, start = approached(images, parameters, recipe=known, guide=guide, progress=trying)
    if same_child == "auto" and recipe is TWO_CHILDREN:
        return None
    found = finished(images, parameters, usual or recipe, start, guide=guide, progress=fitting)
    found = with_detail(images, parameters, found, detailing) if usual else found
    return Registration.of(pair, found, usual or recipe)


def _last(scan: MaskedImage, count: int) -> MaskedImage:
    return replace(scan, channels=scan.channels[-count:])


def _with(estimate: MaskedImage, images: MaskedImage) -> MaskedImage:
    """Of three tissues it keeps white matter alone, since the images show CSF well."""
    own = estimate.channels[WM - 1 : WM] if len(estimate.channels) == len(TISSUES) else estimate.channels
    return replace(estimate, channels=np.concatenate([own, resample(images.stack, estimate.grid)]))
