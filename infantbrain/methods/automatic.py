"""A visit's tissues where the user gave none: the built-in segmentation, wherever it applies."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.doubts import YOUNGEST_MONTHS, doubts, fluid_in
from infantbrain.segmentation.builtin.locating import Location, assumed_location
from infantbrain.segmentation.builtin.segmenting import Segmented, locate_stripped, segment_located

_SMALLEST_INFANT_ML = 150.0
_COARSE_MM = 1.5  # larger voxels are too rough for a second pass to show
_ISOINTENSE_MONTHS = (3.5, 8.5)


@dataclass(frozen=True, eq=False)
class Automatic:
    segmented: Segmented | None  # on the visit's grid. Without it, EM is to be used
    warnings: list[str] = field(default_factory=list)


def segment_visit(
    visit: Scan,
    method: str,
    name: str,
    *,
    instead: str = "EM found its tissues: check them",
    progress: Progress,
) -> Automatic:
    """`method` is network, em, or auto: the network, except for a fetus or what looks like no brain.

    A warning then says what was done `instead`. If the visit names no modalities, its CSF tells them.
    """
    if not _applies(visit, method):
        return Automatic(None)
    locating, drawing = progress.stages(locating=1, drawing=5)
    volumes, mask = _shown(visit)
    location = locate_stripped(volumes, mask, locating)
    if method == "auto" and (location is None or not location.is_recognisable):
        return Automatic(None, [f"The network recognised no infant's brain in {name}, so {instead}."])
    location = location or assumed_location(mask)
    kinds = visit.modalities or ["t2w" if fluid_in(each, location) > 0 else "t1w" for each in volumes]
    images = {modality: volumes[kinds.index(modality)] for modality in MODALITY_NAMES if modality in kinds}
    passes = 1 if mask.grid.spacing.min() > _COARSE_MM else 2
    found = segment_located(images, mask, location, trust_mask=True, passes=passes, progress=drawing)
    return Automatic(found, list(doubts(found.evidence, dict.fromkeys(images, name), visit.age)))


def locate_visit(visit: Scan, method: str, *, progress: Progress) -> Location | None:
    """The brain's pose alone, for a visit that `segment_visit` would segment."""
    location = locate_stripped(*_shown(visit), progress) if _applies(visit, method) else None
    return location if location is not None and location.is_recognisable else None


def isointense_warnings(name: str, months: float) -> Iterator[str]:
    if _ISOINTENSE_MONTHS[0] < months < _ISOINTENSE_MONTHS[1]:
        yield (
            f"At {months:.3g} months, grey and white matter look much alike in {name}: "
            "their volumes and their growth may be wrong by 10%."
        )


def _applies(visit: Scan, method: str) -> bool:
    fetal = visit.age < YOUNGEST_MONTHS or visit.image.volume < 1000 * _SMALLEST_INFANT_ML
    return method == "network" or (method == "auto" and not fetal and visit.image.masks_brain)


def _shown(visit: Scan) -> tuple[list[Volume], Volume]:
    scan = visit.image
    return [Volume(values, scan.grid) for values in scan.intensities], Volume(scan.mask, scan.grid)
