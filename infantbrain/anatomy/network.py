"""Where the built-in network applies to a prepared scan, and what it then finds."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.preprocessing.contrast import contrast_warnings, ct_warnings
from infantbrain.preprocessing.plausibility import crop_warnings
from infantbrain.preprocessing.recognition import shown_images
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.doubts import YOUNGEST_MONTHS, doubts
from infantbrain.segmentation.builtin.evidence import fluid_in
from infantbrain.segmentation.builtin.locating import assumed_location
from infantbrain.segmentation.builtin.segmenting import Segmentation, locate_stripped, segment_located

# network: always segment. auto: segment what it recognises as an infant's brain.
# mask: as auto, but only the brain mask is wanted. em: the network may only find the brain in a whole head.
Method: TypeAlias = str

_SMALLEST_INFANT_ML = 150.0


def located(scan: Scan, method: Method, progress: Progress) -> Scan:
    """With the brain's pose, unless the network does not apply, as it does not to a fetus."""
    fetal = scan.millilitres < _SMALLEST_INFANT_ML or (scan.age is not None and scan.age < YOUNGEST_MONTHS)
    if scan.location or (method != "network" and (method == "em" or fetal or not scan.has_outline)):
        return scan
    images, mask = shown_images(scan)
    return replace(scan, location=locate_stripped(images, mask, progress) or assumed_location(mask))


def segmented(
    scan: Scan, method: Method, *, keep_outline: bool, passes: int = 2, progress: Progress
) -> tuple[Scan, Segmentation | None]:
    """The scan with its final mask, and any segmentation. All commands get their masks from here.

    The network redraws the outline of a whole head, and removes what a rough stripping left. It keeps a
    mask that the user gave, or that came from the user's labels or references.
    """
    locating, drawing = progress.stages(locating=1, drawing=6)
    trusted = keep_outline or scan.outline not in ("stripped", "image")
    labelling = method in ("network", "auto")
    if not labelling and (trusted or (method == "em" and not scan.extracted)):
        return scan, None
    in_head = scan.outline == "image" and scan.location is not None
    scan = located(scan, method, locating)
    if (location := scan.location) is None or not (location.is_recognisable or method == "network"):
        return scan, None
    volumes, mask = shown_images(scan)
    kinds = scan.modalities or tuple("t2w" if fluid_in(each, location) > 0 else "t1w" for each in volumes)
    found = segment_located(
        {modality: volumes[kinds.index(modality)] for modality in MODALITY_NAMES if modality in kinds},
        Volume(np.ones_like(mask.values), mask.grid) if in_head else mask,
        location,
        trust_mask=trusted,
        passes=passes,
        progress=drawing,
    )
    brain = Volume(found.mask, found.grid).placed_on(scan.grid).values
    scan = replace(scan, mask=brain, modalities=kinds if len(set(kinds)) == len(kinds) else ())
    return scan, found if labelling else None


def with_doubts(scan: Scan, found: Segmentation | None) -> Scan:
    """With warnings of a contrast that contradicts its modality or age, and of a doubtful segmentation."""
    if found is None or scan.age is None:
        scan = scan.warned(crop_warnings(scan))
    if scan.modalities and (ct := list(ct_warnings(scan))):
        return scan.warned(ct)
    if scan.modalities:
        scan = scan.warned(contrast_warnings(scan, scan.modalities, scan.age, check_modality=found is None))
    if found is None or scan.age is None:
        return scan
    names = dict.fromkeys(found.evidence.fluid, scan.names[0])
    return scan.warned(
        doubts(found.evidence, names | dict(zip(scan.modalities, scan.names, strict=False)), scan.age)
    )
