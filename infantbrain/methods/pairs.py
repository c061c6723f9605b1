"""Registering two scans whose tissues or appearance were estimated: through the template, then directly."""

from dataclasses import replace

import numpy as np

from infantbrain.anatomy.registering import FOLDED_MONTHS
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.tissues import TISSUES, WM
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, BSpline, Transform
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.edges import edge_agreement
from infantbrain.registration.ffd import fit_spline, thin_plate
from infantbrain.registration.hammer.symmetric import NODE_VOXELS
from infantbrain.registration.invertible import unfolded
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.metrics import LocalCorrelation
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.recipes import ONE_CHILD, register_ffd, with_detail
from infantbrain.registration.thin_plate import thin_plate_spline

_SMOOTHNESS_VOXELS = 4.0
_FOLDING_WEIGHT = 1.0  # of the bending energy, while the cortex still makes new folds
_SAME_FOLDS = 0.45  # the edge agreement that a coarse, stiff deformation reaches only within one child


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
    pair: Pair, fixed: Visit, moving: Visit, same_child: str, *, by_images: bool = False, progress: Progress
) -> BSpline | None:
    """A stiff deformation, or None if the scans are two children's. `same_child` is yes, no or auto.

    `pair` holds what was estimated of the two visits. A deformation that is soft enough for two children's
    folds would follow every fault in that. A stiff one can also trust the images themselves.
    With `by_images`, they alone decide the finest level, as in `growth`.
    """
    if same_child == "no":
        return None
    (trying, finishing), parameters = progress.stages(trying=1, finishing=3), EngineParameters()
    if shared := fixed.shared_with(moving):
        ours, theirs = _with(pair.fixed, fixed.only(shared)), _with(pair.moving, moving.only(shared))
        pair = replace(pair, fixed=ours, moving=theirs)
    measure, stiffness = Measure(LocalCorrelation), thin_plate(parameters, LocalCorrelation.scale)
    trial = fit_spline(pair, parameters, measure, [20.0, 10.0], stiffness, finish=False, progress=trying)
    if same_child == "auto":
        level = pair.level(max(pair.finest_spacing, pair.fixed.volume ** (1 / 3) / 50))
        if edge_agreement(level, trial) < _SAME_FOLDS:
            return None
    if min(fixed.age, moving.age) <= FOLDED_MONTHS:
        stiffness = thin_plate(parameters, LocalCorrelation.scale, _FOLDING_WEIGHT)
    elif shared and by_images:
        images = replace(pair, fixed=_last(pair.fixed, len(shared)), moving=_last(pair.moving, len(shared)))
        fitting, detailing = finishing.stages(fitting=4, detailing=1)
        found, _ = register_ffd(images, parameters, recipe=ONE_CHILD, guide=pair, progress=fitting)
        return with_detail(images, parameters, found, detailing)
    return fit_spline(
        pair, parameters, Measure.of(parameters), [5.0, 2.5], stiffness, start=trial, progress=finishing
    )


def _last(scan: MaskedImage, count: int) -> MaskedImage:
    return replace(scan, channels=scan.channels[-count:])


def _with(estimate: MaskedImage, images: MaskedImage) -> MaskedImage:
    """Of three tissues it keeps white matter alone, since the images show CSF well."""
    own = estimate.channels[WM - 1 : WM] if len(estimate.channels) == len(TISSUES) else estimate.channels
    return replace(estimate, channels=np.concatenate([own, resample(images.stack, estimate.grid)]))
