"""Whether a brain's size, shape and growth are plausible."""

from collections.abc import Iterator

import numpy as np

from infantbrain.geometry.grid import bounding_box
from infantbrain.preprocessing.scans import Scan

# Round figures for a brain with its CSF. After birth they lie between the tissue volumes of
# Knickmeyer 2008 and the templates of Chen 2022, and before it they follow the atlas of Fidon 2021.
_MONTHS = (-6.0, -4.6, -3.45, -2.3, -1.15, 0.0, 3.0, 6.0, 12.0, 24.0, 60.0, 200.0)
_MILLILITRES = (20, 70, 170, 290, 400, 510, 720, 860, 1000, 1130, 1300, 1400)
SHRUNK = 0.97  # no brain's volume falls to this share
_UNUSUAL = 1.7  # times more or less
_ANY_BRAIN_ML = (15.0, 2500.0)


def usual_volume(months: float) -> float:
    return float(np.exp(np.interp(months, _MONTHS, np.log(_MILLILITRES))))


def usual_age(millilitres: float) -> float:
    return float(np.interp(np.log(millilitres), np.log(_MILLILITRES), _MONTHS))


def outline_warnings(given: Scan) -> Iterator[str]:
    name = given.names[0]
    if not given.has_outline:
        yield f"No brain mask was given for {name}, whose background is not empty: give one, or strip it."
        return
    if not _ANY_BRAIN_ML[0] < given.millilitres < _ANY_BRAIN_ML[1]:
        yield f"The brain in {name} measures {given.millilitres:.3g} ml: check its voxel size and its mask."


def crop_warnings(given: Scan) -> Iterator[str]:
    """By the mask alone. A segmentation's evidence says more."""
    if given.has_outline and (area := _cut_area(given)) > 0:
        yield (
            f"The brain in {given.names[0]} looks cropped, with a flat side of {area / 100:.0f} cm²: "
            "its volumes will be too low, and its growth wrong."
        )


def age_warnings(given: Scan, months: float) -> Iterator[str]:
    found, usual = given.millilitres, usual_volume(months)
    if given.has_outline and not 1 / _UNUSUAL < found / usual < _UNUSUAL:
        yield (
            f"The brain in {given.names[0]} has a volume of {found:.0f} ml, where about {usual:.0f} is usual "
            f"at {months:.3g} months: check the age, the voxel size and the mask."
        )


def growth_warnings(factor: float, earlier: float, later: float) -> Iterator[str]:
    usual = np.log(usual_volume(later) / usual_volume(earlier))
    if factor < SHRUNK:
        yield f"The brain shrank to {factor:.0%} of its volume: is the earlier scan given first?"
    elif not 0.4 * usual - 0.03 < np.log(factor) < 1.6 * usual + 0.08:
        yield (
            f"The brain's growth factor is {factor:.2f}, where about {np.exp(usual):.2f} is usual from "
            f"{earlier:.3g} to {later:.3g} months: check the ages, and that both scans are of one child."
        )


def _cut_area(given: Scan) -> float:
    """Of the mask's largest end slice in mm², if no rounded surface would give one so large."""
    inside, spacing = given.mask[bounding_box(given.mask)], given.grid.spacing[::-1]
    radius = (3000 * given.millilitres / (4 * np.pi)) ** (1 / 3)
    areas = [
        area
        for axis, step in enumerate(spacing)
        for end in (0, -1)
        if (area := np.count_nonzero(inside.take(end, axis)) * spacing.prod() / step)
        > 2 * np.pi * radius * (2 * step + 0.03 * radius)
    ]
    return float(max(areas, default=0.0))
