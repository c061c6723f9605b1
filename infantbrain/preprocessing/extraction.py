"""The brain in a whole head, from the masks of references that are registered to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from infantbrain.domain.ages import age_gap
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.masks import solid
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred
from infantbrain.io.images.reading import ImageSource
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.scans import Scan, read_scan
from infantbrain.progress import Progress
from infantbrain.registration.affine import register_affine
from infantbrain.registration.ffd import fit_spline
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.measure import Measure
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.quality import edge_agreement
from infantbrain.registration.smoothness import Stiffness

_MOST_TRIED, _MOST_USED = 12, 3
_AGE_REACH = 0.15  # beyond the nearest, in the logarithm of the age since conception
_NEARLY_AS_GOOD = 0.75
_AROUND_MM = 25.0
_VOXELS_ACROSS = 50
_ENGINE, _CONTROL_MM, _BENDING = EngineParameters(iterations=30), (20.0, 10.0), 50.0
_POOR_SIMILARITY, _POOR_AGREEMENT = 0.08, 0.8


@dataclass(frozen=True)
class Reference:
    """A scan that is stripped, or has a mask."""

    images: Mapping[str, ImageSource]  # by modality, which may be unknown: ""
    mask: ImageSource | None = None
    age: float | None = None


def brain_by_references(
    rough: Scan, references: Sequence[Reference], progress: Progress
) -> tuple[np.ndarray, list[str]]:
    """The mask and any warnings. `rough` is the head with a first guess at its mask."""
    chosen = _suitable(references, rough.age)
    aligning, deforming = progress.stages(aligning=len(chosen), deforming=2 * min(len(chosen), _MOST_USED))
    first = rough.channel(0)  # the others may have moved
    head, found = first.cropped(strip=False, margin_mm=_AROUND_MM), []
    for reference, part in zip(chosen, aligning.split([1] * len(chosen)), strict=True):
        part.report(0.0, "Finding the brain")
        pair = _aligned(reference, head, rough.modalities, part)
        found.append((edge_agreement(pair.level(pair.finest_spacing), None), pair))
        found = sorted(found, key=lambda each: -each[0])[:_MOST_USED]
    pairs = [pair for score, pair in found if score >= _NEARLY_AS_GOOD * found[0][0]]
    votes = sum(
        _carried(pair, part) for pair, part in zip(pairs, deforming.split([1] * len(pairs)), strict=True)
    )
    mask = (
        Volume(solid(np.asarray(votes) > len(pairs) / 2, least=1.0), head.grid).placed_on(rough.grid).values
    )
    agreement = (
        2 * np.count_nonzero(mask & rough.mask) / (np.count_nonzero(mask) + np.count_nonzero(rough.mask))
    )
    if found[0][0] > _POOR_SIMILARITY and agreement > _POOR_AGREEMENT:
        return mask, []
    doubt = (
        f"The references fit {rough.names[0]} poorly, so its brain mask may be wrong: check it, or give one."
    )
    return mask if mask.any() else rough.mask, [doubt]


def _suitable(references: Sequence[Reference], age: float | None) -> list[Reference]:
    """The nearest in age. Without ages, a spread of them, of which the best fitting will be used."""
    dated = sorted((each for each in references if each.age is not None), key=lambda each: each.age or 0)
    undated = [each for each in references if each.age is None]
    if dated and age is not None:
        gaps = np.array([age_gap(each.age or 0, age) for each in dated])
        dated = [
            dated[n]
            for n in np.argsort(gaps, kind="stable")[:_MOST_USED]
            if gaps[n] < gaps.min() + _AGE_REACH
        ]
    elif dated:
        dated = [
            dated[n] for n in np.unique(np.linspace(0, len(dated) - 1, _MOST_USED + 1).round().astype(int))
        ]
    return [*undated, *dated][:_MOST_TRIED]


def _aligned(reference: Reference, head: MaskedImage, modalities: Sequence[str], progress: Progress) -> Pair:
    """The reference is the fixed scan, so that nothing outside a brain is compared."""
    image = reference.images.get(modalities[0] if modalities else "", next(iter(reference.images.values())))
    given = read_scan(image, "reference", reference.mask)
    if given.outline == "none" or (
        reference.age is None and given.outline == "stripped" and given.shows_head
    ):
        raise InputError(
            f"Cannot use {given.names[0]}: it shows a whole head. Give a stripped image or a library."
        )
    # Left to itself, the reference's edge would as soon match the scalp, so the rough outline guides it.
    affine = register_affine(
        given.cropped(), replace(head, stripped=True).showing(head.channels), progress=progress
    )
    brain = given.cropped(strip=False)
    return Pair(brain, head, affine, least_spacing=brain.volume ** (1 / 3) / _VOXELS_ACROSS)


def _carried(pair: Pair, progress: Progress) -> np.ndarray:
    """The reference's mask in the head. A stiff model keeps it from following single folds."""
    measure = Measure.of(_ENGINE)
    stiffness = Stiffness(bending=_BENDING * measure.metric.scale, stretching=0.05 * measure.metric.scale)
    spline = fit_spline(pair, _ENGINE, measure, _CONTROL_MM, stiffness, progress=progress)
    mask = blurred(Volume(pair.fixed.mask, pair.fixed.grid), pair.finest_spacing / 2)
    return resample(mask, pair.moving.grid, spline.then(pair.affine).inverse())
