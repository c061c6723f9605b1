"""Registration of two scans by any engine."""

from dataclasses import dataclass, replace

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Deformation, Transform
from infantbrain.parameters import RegistrationParameters
from infantbrain.progress import Progress
from infantbrain.registration.affine import register_affine
from infantbrain.registration.demons import register_demons
from infantbrain.registration.ffd import register_ffd
from infantbrain.registration.invertible import with_inverse
from infantbrain.registration.measure import Measure
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.scan import Scan


@dataclass(frozen=True, eq=False)
class Registration:
    pair: Pair
    fixed_to_moving: Transform
    moving_to_fixed: Transform

    @classmethod
    def of(cls, pair: Pair, deformation: Deformation | None) -> "Registration":
        if deformation is None:
            return cls(pair, pair.affine, pair.affine.inverse())
        forward, inverse = with_inverse(deformation, pair.fixed.points)
        return cls(pair, forward.then(pair.affine), pair.affine.inverse().then(inverse))


def register_scans(
    fixed: Scan,
    moving: Scan,
    parameters: RegistrationParameters,
    *,
    same_subject: bool = False,
    progress: Progress,
) -> Registration:
    aligning, deforming, inverting = progress.split([1, 0.01 if parameters.method == "affine" else 6, 1])
    pair = align(fixed, moving, progress=aligning)
    deformation = deform(pair, parameters, same_subject=same_subject, progress=deforming)
    inverting.report(0.0, "Inverting the transform")
    return Registration.of(pair, deformation)


def align(fixed: Scan, moving: Scan, *, progress: Progress) -> Pair:
    """The affine stage. If one scan alone has a brain mask, all that follows compares the inside of it."""
    if fixed.masks_brain == moving.masks_brain:
        return Pair(fixed, moving, register_affine(fixed, moving, progress=progress))
    if fixed.masks_brain:
        fixed = replace(fixed, stripped=False)
        return Pair(fixed, moving, register_affine(fixed, moving, inside_head=True, progress=progress))
    affine = align(moving, fixed, progress=progress).affine.inverse()
    return Pair(replace(fixed, mask=_carried(moving, fixed, affine), stripped=False), moving, affine)


def deform(
    pair: Pair, parameters: RegistrationParameters, *, same_subject: bool = False, progress: Progress
) -> Deformation | None:
    if parameters.method == "ffd":
        return register_ffd(pair, parameters, same_subject=same_subject, progress=progress)
    if parameters.method == "demons":
        return register_demons(pair, parameters, Measure.of(parameters), progress=progress)
    return None


def _carried(source: Scan, onto: Scan, affine: Affine) -> np.ndarray:
    mask = resample(Volume(source.mask, source.grid), onto.grid, affine, interpolation="nearest")
    return mask if mask.any() else onto.mask
