"""A visit's tissues where the user gave none: the built-in segmentation, wherever it applies."""

from dataclasses import dataclass, field

from infantbrain.geometry.grid import Volume
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.doubts import YOUNGEST_MONTHS, doubts
from infantbrain.segmentation.builtin.locating import assumed_location
from infantbrain.segmentation.builtin.segmenting import Segmented, locate_stripped, segment_located

_SMALLEST_INFANT_ML = 150.0


@dataclass(frozen=True, eq=False)
class Automatic:
    segmented: Segmented | None  # on the visit's grid. Without it, EM is to be used
    warnings: list[str] = field(default_factory=list)


def segment_visit(visit: Scan, method: str, name: str, *, progress: Progress) -> Automatic:
    """`method` is network, em, or auto: the network, except for a fetus or what looks like no brain."""
    scan = visit.image
    fetal = visit.age < YOUNGEST_MONTHS or scan.volume < 1000 * _SMALLEST_INFANT_ML
    if method == "em" or (method == "auto" and (fetal or not scan.masks_brain)):
        return Automatic(None)
    locating, drawing = progress.stages(locating=1, drawing=5)
    images = {
        m: Volume(values, scan.grid) for m, values in zip(visit.modalities, scan.intensities, strict=True)
    }
    mask = Volume(scan.mask, scan.grid)
    location = locate_stripped(list(images.values()), mask, locating)
    if method == "auto" and (location is None or not location.is_recognisable):
        return Automatic(
            None,
            [f"The network recognised no infant's brain in {name}, so EM found its tissues: check them."],
        )
    location = location or assumed_location(mask)
    found = segment_located(images, mask, visit.age, location, trust_mask=True, progress=drawing)
    return Automatic(found, list(doubts(found.evidence, dict.fromkeys(images, name), visit.age)))
