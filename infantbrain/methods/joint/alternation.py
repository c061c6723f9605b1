"""Segmentation and registration to the template, each improving the other (sections 2.2 to 2.5)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from infantbrain.anatomy.visit import Visit
from infantbrain.geometry.transforms import Transform
from infantbrain.io.results.manifests import LibraryScan
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.methods.joint.atlases import Atlases, carried_structures, gather_atlases
from infantbrain.methods.joint.boosting import Booster
from infantbrain.methods.joint.correspondence import predict_start
from infantbrain.methods.joint.trials import blended, level_set_strength
from infantbrain.methods.pairs import as_one_child, started_from
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration, align
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.tissue_maps import TWO_CHILDREN, refine_tissue_maps, register_tissue_maps
from infantbrain.segmentation.fusion import fuse_tissues
from infantbrain.segmentation.level_sets import refine_by_level_sets
from infantbrain.segmentation.patches import Code, Coding, patch_centres, sparse_code
from infantbrain.segmentation.tissues import Tissues

# Told each stage's name, its tissues, and its transform from the template if there is one yet.
Observer = Callable[[str, Tissues, Transform | None], None]


@dataclass(frozen=True, eq=False)
class Joint:
    visit: Visit
    tissues: Tissues  # on the working grid
    structures: np.ndarray | None  # a library's finer labels, on that grid
    registration: Registration  # of the tissue maps, with the template as the fixed one
    changes: list[float]  # the share of the brain whose label each boosted round changed
    same_child: bool  # whether the template was taken for the same child
    level_set_strength: float | None = None
    modalities: tuple[str, ...] = ()  # those that were used
    atlases: Sequence[LibraryScan] = ()
    stages: Sequence[Row] = ()  # how each stage compares with the user's labels


def segment_and_register(
    visit: Visit,
    library: Library,
    entries: Sequence[LibraryScan],
    parameters: JointParameters,
    *,
    same_child: str,
    observe: Observer,
    progress: Progress,
) -> Joint:
    gathering, fusing, trying, refining, registering, boosting, finishing = progress.stages(
        gathering=4,
        fusing=4,
        trying=1,
        refining=2,
        registering=3,
        boosting=4 * parameters.rounds + 1e-3,
        finishing=1,
    )
    coding, polish = _coding(parameters), TWO_CHILDREN if parameters.polish else None
    atlases = gather_atlases(
        visit.image, visit.modalities, library, entries, coding.margin + 1, progress=gathering
    )

    fusing.report(0.0, "Sparse patch fusion")
    centres = patch_centres(atlases.mask, coding)
    code = first = sparse_code(atlases.image, atlases.images, centres, coding, progress=fusing)
    tissues = _fused(atlases, code, coding)
    observe("fusion", _refined(tissues, atlases, 0.0, trying), None)
    strength = float(parameters.level_sets)
    if parameters.level_sets and parameters.trials:
        strength = level_set_strength(atlases, coding, trying)
    tissues = _refined(tissues, atlases, strength, refining)
    observe("level sets", tissues, None)

    template, start = library.template_tissues.image, None
    if parameters.predicted_start:
        affine, start = predict_start(template, tissues.image, atlases, code, library)
        pair = Pair(template, tissues.image, affine)
    else:
        pair = align(template, tissues.image, progress=registering)
    observe("affine", tissues, pair.affine)
    if start is not None:
        observe("predicted start", tissues, start.then(pair.affine))
    spline = register_tissue_maps(pair, start=start, polish=polish, progress=registering)
    observe("registration", tissues, spline.then(pair.affine))

    changes: list[float] = []
    if parameters.rounds:
        preparing, *rounds = boosting.split([1] * (parameters.rounds + 1))
        preparing.report(0.0, "Boosting the dictionary")
        booster = Booster(atlases, library, coding, progress=preparing)
        for number, part in enumerate(rounds, 1):
            fusing, refining, registering = part.stages(fusing=1, refining=2, registering=2)
            fusing.report(0.0, f"Boosted round {number}")
            dictionary = booster.dictionary(first, pair.affine.inverse().then(spline.inverse()))
            code = sparse_code(
                atlases.image, atlases.images, centres, coding, dictionary=dictionary, progress=fusing
            )
            before, fused = tissues, _fused(atlases, code, coding)
            tissues = _refined(fused, atlases, strength, refining)
            changes.append(float(np.mean((before.labels != tissues.labels)[atlases.mask])))
            pair = replace(pair, moving=tissues.image)
            spline = refine_tissue_maps(pair, spline, polish=polish, progress=registering)
            observe(f"boosted round {number}", tissues, spline.then(pair.affine))
            if changes[-1] < parameters.tolerance:
                break

    finishing.report(0.0, "Finishing")
    structures = carried_structures(atlases, library, code, coding, tissues.labels)
    stiff, modalities = None, library.template.modalities
    if same_child != "no":  # or else the template's images need not be read
        entry = library.template
        theirs = Visit.of_image(entry.name, entry.age_months, library.image(entry, modalities), modalities)
        stiff = as_one_child(pair, theirs, visit, same_child, progress=finishing)
    return Joint(
        visit, tissues, structures, stiff or Registration.of(pair, spline), changes, bool(stiff), strength
    )


def through_template(fixed: Joint, moving: Joint) -> Transform:
    return fixed.registration.moving_to_fixed.then(moving.registration.fixed_to_moving)


def register_pair(
    fixed: Joint, moving: Joint, parameters: JointParameters, *, progress: Progress
) -> tuple[Registration, bool]:
    """Section 2.5. Also whether the scans were taken for one child's."""
    trying, matching = progress.stages(trying=1, matching=1)
    pair, start = started_from(through_template(fixed, moving), fixed.tissues.image, moving.tissues.image)
    if stiff := as_one_child(pair, fixed.visit, moving.visit, parameters.same_child, progress=trying):
        return stiff, True
    polish = TWO_CHILDREN if parameters.polish else None
    return Registration.of(
        pair, register_tissue_maps(pair, start=start, polish=polish, progress=matching)
    ), False


def _coding(parameters: JointParameters) -> Coding:
    return Coding(
        patch=2 * parameters.patch_radius + 1,
        search=2 * parameters.search_radius + 1,
        stride=parameters.stride,
        sparsity=parameters.sparsity,
        candidates=parameters.candidates,
    )


def _fused(atlases: Atlases, code: Code, coding: Coding) -> Tissues:
    return Tissues(fuse_tissues(code, coding, atlases.tissues)[1:], atlases.grid)


def _refined(fused: Tissues, atlases: Atlases, strength: float, progress: Progress) -> Tissues:
    refined = (
        refine_by_level_sets(atlases.image, atlases.mask, fused, progress=progress) if strength else fused
    )
    return blended(fused, refined, atlases.mask, strength)
