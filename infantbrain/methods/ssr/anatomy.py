"""Where the target scan's tissues lie, and how bright grey matter is."""

from collections.abc import Sequence

import numpy as np

from infantbrain.domain.tissues import GM, WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import blurred
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import register_scans
from infantbrain.segmentation.em import segment_em
from infantbrain.segmentation.tissues import Tissues

CLEAR_CONTRAST_MONTHS = 11.0  # from here on, white matter is brighter than grey throughout a T1w image

_GREY_SIGMA_MM = 15.0
_LABEL_BLUR_VOXELS = 0.6


def tissue_source(target: Scan, others: Sequence[Scan]) -> Scan:
    """The labelled visit nearest the target; or else the target if it is old enough, or the oldest visit."""
    if labelled := [visit for visit in (target, *others) if visit.tissues is not None]:
        return min(labelled, key=lambda visit: abs(visit.age - target.age))
    return (
        target if target.age >= CLEAR_CONTRAST_MONTHS else max(target, *others, key=lambda visit: visit.age)
    )


def needs_segmenting(source: Scan) -> bool:
    """Whether it has no labels, or a white matter mask alone."""
    return source.tissues is None or not source.tissues.share(GM).any()


def target_tissues(
    target: Scan, others: Sequence[Scan], found: Tissues | None = None, *, progress: Progress
) -> Tissues:
    """If the source needs segmenting, its tissues are those `found`, or else EM's."""
    source = tissue_source(target, others)
    segmenting, carrying = progress.stages(segmenting=1, carrying=1e-3 if source is target else 3)
    tissues = given = source.tissues
    if given is None or needs_segmenting(source):
        tissues = found or segment_em(source.image, source.modalities, progress=segmenting).tissues
        if given is not None:
            tissues = Tissues(tissues.shares * (1 - given.share(WM)), given.grid)
            tissues.shares[WM - 1] = given.share(WM)
    assert tissues is not None
    if given is not None:
        tissues = tissues.smoothed(_LABEL_BLUR_VOXELS * float(given.grid.spacing.min()))
    if source is not target:
        fixed, moving = (visit.only(target.shared_with(source)) for visit in (target, source))
        route = register_scans(fixed, moving, EngineParameters(), same_subject=True, progress=carrying)
        tissues = tissues.onto(target.image.grid, route.fixed_to_moving)
    return Tissues(tissues.shares * target.image.mask, tissues.grid)


def grey_level(image: np.ndarray, grey: np.ndarray, grid: Grid, *, local: bool) -> np.ndarray:
    """The intensity of pure grey matter: one number, or a smooth field that follows the scanner's bias."""
    weight = np.square(np.square(grey))
    overall = max(float((weight * image).sum(dtype=np.float64) / (weight.sum(dtype=np.float64) + 1e-9)), 1e-3)
    if not local:
        return np.array(overall, np.float32)
    thinned = Volume(np.array([weight * image, weight]), grid)
    sums = blurred(blurred(thinned, _GREY_SIGMA_MM / 6, _GREY_SIGMA_MM / 3), _GREY_SIGMA_MM)
    doubt = 0.02 * float(sums.values[1].max()) + 1e-9
    level = (sums.values[0] + doubt * overall) / (sums.values[1] + doubt)
    return evaluator(sums.grid, grid, cubic=False)(np.maximum(level, 0.1 * overall))
