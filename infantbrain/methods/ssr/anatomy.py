"""Where the target scan's tissues lie, and how bright grey matter is."""

from collections.abc import Iterator, Sequence

import numpy as np

from infantbrain.anatomy.network import located
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.tissues import WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import evaluator
from infantbrain.geometry.separable import blurred, smooth
from infantbrain.methods.ssr.model import white_core
from infantbrain.morphometry.parcels import Parcellation
from infantbrain.parameters import EngineParameters
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import register_scans
from infantbrain.registration.recipes import ONE_CHILD
from infantbrain.segmentation.tissues import Tissues

CLEAR_CONTRAST_MONTHS = 11.0  # from here on, white matter is brighter than grey throughout a T1w image

_GREY_SIGMA_MM, _WHITE_SIGMA_MM = 15.0, 4.0
_FAINT_CONTRAST = 0.05
_LABEL_BLUR_VOXELS = 0.6


def tissue_source(target: Visit, others: Sequence[Visit]) -> Visit:
    """The labelled visit nearest the target; or else the target if it is old enough, or the oldest visit."""
    if labelled := [visit for visit in (target, *others) if visit.labels is not None]:
        return min(labelled, key=lambda visit: abs(visit.age - target.age))
    return (
        target if target.age >= CLEAR_CONTRAST_MONTHS else max(target, *others, key=lambda visit: visit.age)
    )


def weak_contrast_warnings(source: Visit) -> Iterator[str]:
    """For a visit whose tissues are carried to others."""
    if source.source == "em" and source.labels is None and source.age < CLEAR_CONTRAST_MONTHS - 3:
        yield (
            f"White matter was found in the scan at {source.age:.3g} months, when its contrast is weak: "
            "check the tissue map, or give labels."
        )


def target_tissues(target: Visit, others: Sequence[Visit], *, progress: Progress) -> Tissues:
    """The source's tissues, carried to the target. Labels of white matter alone replace that tissue."""
    source = tissue_source(target, others)
    segmenting, carrying = progress.stages(segmenting=1, carrying=1e-3 if source is target else 3)
    tissues = source.tissues(progress=segmenting)
    if (labels := source.labels) is not None:
        if not labels.has_tissues:
            white = labels.scheme.to_tissues(labels.on(tissues.grid)) == WM
            tissues = Tissues(tissues.shares * ~white, tissues.grid)
            tissues.shares[WM - 1] = white
        tissues = tissues.smoothed(_LABEL_BLUR_VOXELS * float(tissues.grid.spacing.min()))
    if source is not target:
        fixed, moving = (visit.only(target.shared_with(source)) for visit in (target, source))
        route = register_scans(fixed, moving, EngineParameters(), recipe=ONE_CHILD, progress=carrying)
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


def white_as_shown(tissues: Tissues, images: Sequence[np.ndarray]) -> np.ndarray:
    """Each voxel's share of white matter, as the images show it. Their grey matter has the intensity 1.

    A segmentation counts in the white matter that still looks like cortex, and smooths thin blades away.
    The model needs the share that will change its intensity. Where contrast is faint, the segmentation stays.
    """
    (grey, white, fluid), voxel = tissues.shares, tissues.grid.spacing
    core, pure = white_core(white), fluid**8
    around = smooth(core, _WHITE_SIGMA_MM / voxel) + np.float32(1e-9)
    evidence, certainty = np.zeros_like(white), np.full_like(white, _FAINT_CONTRAST**2)
    for image in images:
        contrast = smooth(core * image, _WHITE_SIGMA_MM / voxel) / around - 1
        expected = (
            grey + white * (1 + contrast) + fluid * np.float32((pure * image).sum() / (pure.sum() + 1e-9))
        )
        evidence += contrast * (smooth(image, 0.4) - smooth(expected, _LABEL_BLUR_VOXELS))
        certainty += np.square(contrast)
    near = (smooth(white, 1.0) > 0.03) * np.clip(1 - 4 * fluid, 0, 1)
    return np.clip(white + near * evidence / certainty, 0.15 * white, grey + white)


def parcellation_of(visit: Visit, tissues: Tissues, method: str, progress: Progress) -> Parcellation | None:
    """None if the built-in atlas does not apply."""
    if (found := visit.segmentation) is not None:
        return Parcellation.of(tissues, found.to_frame, hindbrain=found.evidence.has_hindbrain)
    location = None if method == "em" else located(visit, method, progress).location
    if location is None or not (location.is_recognisable or method == "network"):
        return None
    return Parcellation.of(tissues, location.to_frame, hindbrain=location.has_hindbrain)
