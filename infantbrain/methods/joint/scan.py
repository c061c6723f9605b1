"""The method for one visit, with a library or without, and each stage's score against any labels."""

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
from infantbrain.methods.joint.alternation import Joint, segment_and_register
from infantbrain.methods.joint.builtin import register_to_builtin
from infantbrain.methods.pairs import of_template
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.segmentation.overlap import carried_dice, tissue_dice
from infantbrain.segmentation.tissues import Tissues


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
        if visit.truth is not None:
            dice = tissue_dice(own_tissues(visit, tissues, library).labels, visit.truth.values)["mean"]
            overlap = None
            if template_to_scan is not None:
                overlap = carried_dice(template_of(visit, library)[1], visit.truth, template_to_scan)["mean"]
            stages.append({"stage": stage, "segmentation_dice": dice, "registration_dice": overlap})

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
    return replace(found, visit=visit, modalities=used, atlases=atlases, stages=stages)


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
