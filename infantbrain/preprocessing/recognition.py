"""Recognising the brain in a user's images, with the built-in network."""

import numpy as np

from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.masks import solid
from infantbrain.geometry.resample import resample
from infantbrain.preprocessing.plausibility import usual_volume
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.doubts import YOUNGEST_MONTHS
from infantbrain.segmentation.builtin.evidence import fluid_in
from infantbrain.segmentation.builtin.locating import Location, assumed_location, locate
from infantbrain.segmentation.builtin.segmenting import from_zero, locate_stripped

_ANY_INFANT_ML, _LARGEST_INFANT_ML = 800.0, 1100.0
_LARGE, _BRAIN_IN_HEAD = 1.35, 0.75
_AROUND_MM = 12.0


def shown_images(given: Scan) -> tuple[list[Volume], Volume]:
    """The images as the networks take them, cropped, and the mask on the first one's new grid."""
    box = bounding_box(given.mask, np.ceil(_AROUND_MM / given.grid.spacing))
    mask, images = Volume(given.mask, given.grid).cropped(box), []
    for image in given.volumes:
        if image.grid.matches(given.grid):
            images.append(from_zero(image.cropped(box), mask.values))
        else:
            inside = resample(mask, image.grid, interpolation="nearest")
            images.append(from_zero(image, inside if inside.any() else ~inside))
    return images, mask


def locate_in_head(head: Scan, progress: Progress) -> Location:
    """By the first image alone, since the head may have moved before the others. A fetus is not sought."""
    progress.report(0.0, "Finding the brain")
    images, mask = shown_images(head.channel(0))
    if head.age is not None and head.age < YOUNGEST_MONTHS:
        return assumed_location(mask)
    return locate(images, mask, _ANY_INFANT_ML, progress) or assumed_location(mask)


def is_too_large(scan: Scan) -> bool:
    """Whether what looks stripped is larger than a brain, and so may be a head."""
    return scan.millilitres > _LARGE * (_LARGEST_INFANT_ML if scan.age is None else usual_volume(scan.age))


def holds_smaller_brain(scan: Scan, location: Location) -> bool:
    return bool(np.count_nonzero(mask_of(location, scan)) < _BRAIN_IN_HEAD * np.count_nonzero(scan.mask))


def fluid_contrast(given: Scan, channel: int) -> float | None:
    """How much brighter the CSF is than the tissue beside it, or None if no brain is recognised."""
    images, mask = shown_images(given)
    location = given.location or locate_stripped(images, mask, Progress())
    if location is None or not location.is_recognisable:
        return None
    return fluid_in(images[channel], location)


def mask_of(location: Location, head: Scan) -> np.ndarray:
    part = Volume(head.mask, head.grid).cropped(bounding_box(head.mask))
    inside = resample(location.brain, part.grid, location.to_frame, where=part.values) > 0.5
    return Volume(solid(inside, least=1.0), part.grid).placed_on(head.grid).values
