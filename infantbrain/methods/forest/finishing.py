"""The remaining deformation, and its composition with the predicted one (section 2.B.3)."""

from dataclasses import dataclass, replace

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.methods.forest.prediction import Prediction
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.methods.pairs import as_one_child, started_from
from infantbrain.parameters import EngineParameters, ForestParameters
from infantbrain.progress import Progress
from infantbrain.registration.invertible import faded, with_inverse
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration, deform
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.tissue_maps import TWO_CHILDREN, polished
from infantbrain.segmentation.tissues import Tissues


@dataclass(frozen=True, eq=False)
class Finished:
    initial: Transform  # from the displacement forest alone
    registration: Registration
    same_child: bool


def finish(
    moving: Prediction,
    fixed: Prediction | None,
    space: TemplateSpace,
    parameters: ForestParameters,
    *,
    progress: Progress,
) -> Finished:
    """Find the remaining deformation to the `fixed` scan, or else to the template."""
    by_tissues = parameters.finish == "ffd" and parameters.appearance and moving.tissues is not None
    ours = _guide(moving, by_tissues, parameters.appearance)
    if fixed is None:
        pair = Pair(_template(space, moving.modality, by_tissues), ours, moving.affine)
        start = moving.from_template
    else:
        route = fixed.affine.inverse().then(fixed.to_template).then(moving.initial)
        pair, start = started_from(route, _guide(fixed, by_tissues, parameters.appearance), ours)
    trying, deforming = progress.stages(trying=1, deforming=2)
    initial = faded(start).then(pair.affine)
    if parameters.finish == "none":
        return Finished(initial, Registration.of(pair, start), False)
    theirs = space.visit if fixed is None else fixed.visit
    if stiff := as_one_child(pair, theirs, moving.visit, parameters.same_child, progress=trying):
        return Finished(initial, stiff, True)
    if by_tissues:
        spline = polished(
            pair, start, TWO_CHILDREN, iterations=parameters.iterations, coarse=True, progress=deforming
        )
        return Finished(initial, Registration.of(pair, spline), False)
    alike = parameters.appearance and (fixed is None or fixed.modality == moving.modality)
    return Finished(initial, _composed(Registration.of(pair, start), parameters, alike, deforming), False)


def _composed(
    initial: Registration, parameters: ForestParameters, alike: bool, progress: Progress
) -> Registration:
    """The moving image is warped first, so the engine starts afresh. `alike` images share one contrast."""
    fixed, moving = initial.pair.fixed, initial.pair.moving
    warped, mask = (
        resample(Volume(each, moving.grid), fixed.grid, initial.fixed_to_moving)
        for each in (moving.channels, moving.mask)
    )
    classic = parameters.finish == "demons"
    engine = EngineParameters(
        method=parameters.finish,
        metric="ssd" if classic else "lcc",
        match_contrast=not alike,
        iterations=parameters.iterations,
    )
    rest = Pair(fixed, replace(moving, channels=warped, mask=mask >= 0.5, grid=fixed.grid), Affine())
    remaining, _ = deform(rest, engine, progress=progress)
    assert remaining is not None
    forward, inverse = with_inverse(remaining, fixed.points)
    return Registration(
        initial.pair, forward.then(initial.fixed_to_moving), initial.moving_to_fixed.then(inverse)
    )


def _guide(prediction: Prediction, by_tissues: bool, appearance: bool) -> MaskedImage:
    scan = prediction.visit.only(prediction.visit.modalities[:1])
    if by_tissues and prediction.tissues is not None:
        return Tissues(prediction.on_scan(prediction.tissues), scan.grid).image
    return (
        scan.showing(np.clip(prediction.on_scan(prediction.appearance), 0, 1)[None]) if appearance else scan
    )


def _template(space: TemplateSpace, modality: str, by_tissues: bool) -> MaskedImage:
    if by_tissues:
        return space.tissues.image
    return space.visit.image.showing(np.clip(space.appearance(modality).values, 0, 1)[None])
