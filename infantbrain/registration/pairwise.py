"""Registration of two scans by any engine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Deformation, Transform
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.affine import register_affine
from infantbrain.registration.demons import register_demons
from infantbrain.registration.elastic import elasticity
from infantbrain.registration.ffd import control_spacings, fit_spline, thin_plate
from infantbrain.registration.invertible import with_inverse
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.recipes import Recipe, register_ffd


@dataclass(frozen=True, eq=False)
class Registration:
    pair: Pair
    fixed_to_moving: Transform
    moving_to_fixed: Transform
    recipe: Recipe | None = None  # of a free-form deformation of images
    thickened: bool = False  # whether the cortex's thickening was added from the tissues

    @classmethod
    def of(cls, pair: Pair, deformation: Deformation | None, recipe: Recipe | None = None) -> "Registration":
        if deformation is None:
            return cls(pair, pair.affine, pair.affine.inverse())
        forward, inverse = with_inverse(deformation, pair.fixed.points)
        return cls(pair, forward.then(pair.affine), pair.affine.inverse().then(inverse), recipe)


def register_scans(
    fixed: MaskedImage,
    moving: MaskedImage,
    parameters: EngineParameters,
    *,
    recipe: Recipe | None = None,
    progress: Progress,
) -> Registration:
    aligning, deforming, inverting = progress.stages(
        aligning=1, deforming=0.01 if parameters.method == "affine" else 6, inverting=1
    )
    pair = align(fixed, moving, progress=aligning)
    deformation, recipe = deform(pair, parameters, recipe=recipe, progress=deforming)
    inverting.report(0.0, "Inverting the transform")
    return Registration.of(pair, deformation, recipe)


def align(fixed: MaskedImage, moving: MaskedImage, *, progress: Progress) -> Pair:
    """The affine stage. If one scan alone has a brain mask, all that follows compares the inside of it."""
    if fixed.masks_brain == moving.masks_brain:
        return Pair(fixed, moving, register_affine(fixed, moving, progress=progress))
    if fixed.masks_brain:
        fixed = replace(fixed, stripped=False)
        return Pair(fixed, moving, register_affine(fixed, moving, inside_head=True, progress=progress))
    affine = align(moving, fixed, progress=progress).affine.inverse()
    return Pair(replace(fixed, mask=_carried(moving, fixed, affine), stripped=False), moving, affine)


def deform(
    pair: Pair, parameters: EngineParameters, *, recipe: Recipe | None = None, progress: Progress
) -> tuple[Deformation | None, Recipe | None]:
    """By any engine. Only a free-form deformation has a recipe, which the images choose if none is given."""
    if parameters.method == "ffd":
        return register_ffd(pair, parameters, recipe=recipe, progress=progress)
    return deform_under(Measure.of(parameters), pair, parameters, progress=progress), None


def deform_under(
    measure: Measure,
    pair: Pair,
    parameters: EngineParameters,
    *,
    start: Any = None,
    finish: bool = True,
    progress: Progress,
) -> Deformation | None:
    """One pass of any engine, as stiff as one child's scans need.

    Unless it is to `finish`, it leaves out the finest level. From a `start`, which is an earlier
    pass's result, it runs its last level alone.
    """
    if parameters.method == "affine":
        return None
    if parameters.method == "demons":
        return register_demons(pair, parameters, measure, start=start, finish=finish, progress=progress)
    stiffness = (elasticity if parameters.method == "elastic" else thin_plate)(
        parameters, measure.metric.scale
    )
    spacings = control_spacings(parameters.control_spacing)
    spacings = spacings if finish else spacings[:-1] or spacings
    spacings = spacings if start is None else spacings[-1:]
    return fit_spline(
        pair, parameters, measure, spacings, stiffness, start=start, finish=finish, progress=progress
    )


def _carried(source: MaskedImage, onto: MaskedImage, affine: Affine) -> np.ndarray:
    mask = resample(Volume(source.mask, source.grid), onto.grid, affine, interpolation="nearest")
    return mask if mask.any() else onto.mask
