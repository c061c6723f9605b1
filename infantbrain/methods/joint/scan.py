"""The method for one visit, with a library or without, and each stage's score against any labels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import CSF
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Transform
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.library.template import BuiltinTemplate
from infantbrain.methods.joint.alternation import Joint, register_pair, segment_and_register
from infantbrain.methods.joint.builtin import register_to_builtin
from infantbrain.methods.joint.helping import helped_by_scan, helped_by_tissues
from infantbrain.methods.pairs import of_template
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.segmentation.overlap import carried_dice, tissue_dice
from infantbrain.segmentation.tissues import Tissues

_HELPED = "with the other visit"


def joint_of(
    visit: Visit,
    library: Library | None,
    parameters: JointParameters,
    *,
    to_template: bool,
    progress: Progress,
) -> Joint:
    """Unless the result is `to_template`, that is only a step on the way to another scan."""
    stages: list[Row] = []

    def score(stage: str, tissues: Tissues, template_to_scan: Transform | None) -> None:
        stages.extend(_scores(visit, library, stage, tissues, template_to_scan))

    if library is None:
        found = register_to_builtin(
            visit, parameters, to_template=to_template, observe=score, progress=progress
        )
        return replace(found, modalities=visit.modalities, stages=stages)
    used, atlases = library.atlases_for(visit.age, visit.modalities, parameters.atlases)
    same_child = of_template(parameters.same_child, library.children) if to_template else "no"
    found = segment_and_register(
        visit.keeping(used),
        library,
        atlases,
        parameters,
        same_child=same_child,
        observe=score,
        progress=progress,
    )
    unused = [
        f"{MODALITY_NAMES[modality]} was left out: too few of the library's scans of that age have it."
        for modality in visit.modalities
        if modality not in used
    ]
    visit = visit.warned([*library.age_warnings(visit.age, atlases), *unused])
    if found.same_child and parameters.together:
        route, theirs = found.registration.moving_to_fixed, library.template_tissues
        found = helped_by_tissues(found, theirs, library.template.age_months, route)
        score(_HELPED, found.tissues, found.registration.fixed_to_moving)
    return replace(found, visit=visit, modalities=used, atlases=atlases, stages=stages)


def pair_of(
    fixed: Joint, moving: Joint, library: Library | None, parameters: JointParameters, *, progress: Progress
) -> tuple[Joint, Joint, Registration, bool]:
    """Both scans once they have helped each other, their registration, and whether they are one child's."""
    registration, same_child = register_pair(fixed, moving, parameters, progress=progress)

    def helped(scan: Joint, other: Joint, route: Transform) -> Joint:
        scan = helped_by_scan(scan, other, route)
        return replace(
            scan, stages=[*scan.stages, *_scores(scan.visit, library, _HELPED, scan.tissues, None)]
        )

    if same_child and parameters.together:
        fixed, moving = (
            helped(fixed, moving, registration.fixed_to_moving),
            helped(moving, fixed, registration.moving_to_fixed),
        )
    return fixed, moving, registration, same_child


def _scores(
    visit: Visit, library: Library | None, stage: str, tissues: Tissues, template_to_scan: Transform | None
) -> Iterator[Row]:
    if visit.truth is not None:
        dice, overlap = (
            tissue_dice(own_tissues(visit, tissues, library).labels, visit.truth.values)["mean"],
            None,
        )
        if template_to_scan is not None:
            overlap = carried_dice(template_of(visit, library)[1], visit.truth, template_to_scan)["mean"]
        yield {"stage": stage, "segmentation_dice": dice, "registration_dice": overlap}


def own_tissues(visit: Visit, found: Tissues, library: Library | None) -> Tissues:
    """On the scan's own voxels. Without a library, they are the visit's."""
    if library is None and visit.segmentation is not None:
        return visit.segmentation.tissues
    shares = found.onto(visit.image.grid).shares
    shares[CSF - 1] += np.float32(1e-4)
    return Tissues(shares / shares.sum(axis=0) * visit.image.mask, visit.image.grid)


def template_of(visit: Visit, library: Library | None) -> tuple[Visit, Volume]:
    """The fixed image, if no fixed scan is given, and its labels."""
    if library is not None:
        template = library.given_template
        return template.read([template.like(visit.modalities)]), library.tissues(library.template)
    assert visit.segmentation is not None
    builtin = BuiltinTemplate(visit.segmentation.evidence.has_hindbrain)
    return builtin.read(visit.modalities[:1]), builtin.labels()
