"""Whether a segmentation can be trusted, judged without any truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.structures import PAIRED, Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, smooth
from infantbrain.segmentation.builtin.drawing import Drawing
from infantbrain.segmentation.builtin.frame import CAVITIES, shrunk
from infantbrain.segmentation.builtin.locating import RECOGNISABLE, Location

YOUNGEST_MONTHS, OLDEST_MONTHS = -1.0, 25.0  # a baby at term may be a little under 40 weeks

# Each lies between what sound and spoilt real scans give.
_LEAST_EXPLAINED, _MOST_UNCERTAIN, _CLEAR_FLUID = 0.3, 0.45, 0.1
_MOST_ASYMMETRIC, _MOST_DEGREES = 0.15, 70.0


@dataclass(frozen=True)
class Evidence:
    likeness: float  # of the large regions to the atlas's, from 0 to 1
    degrees_turned: float
    has_hindbrain: bool
    uncertainty: float  # between cortex and white matter: 0 is certain, and 1 a coin's toss everywhere
    asymmetry: float  # the difference between the hemispheres' volumes, over their mean
    fluid: dict[str, float]  # by modality: how much brighter the CSF is than the tissue beside it
    explained: dict[str, float]  # by modality: the share of the image's detail that the tissues account for


def evidence_of(images: Mapping[str, Volume], drawing: Drawing, millilitres: Mapping[int, float]) -> Evidence:
    shares, location = drawing.shares.values, drawing.location
    grey, white = shares[Part.CORTEX], shares[Part.WHITE_MATTER]
    mantle = grey + white > 0.8
    mantle_codes = zip(*(PAIRED[part][:2] for part in (Part.CORTEX, Part.WHITE_MATTER)), strict=True)
    left, right = (sum(millilitres.get(code, 0.0) for code in side) for side in mantle_codes)
    brain = shrunk(shares[Part.BACKGROUND], 2) < 0.1
    tissues = shrunk(np.array([shares[Part.OUTER_CSF] + shares[Part.VENTRICLES], white]), 2)
    return Evidence(
        location.likeness,
        location.degrees_turned,
        location.has_hindbrain,
        2 * float(np.minimum(grey[mantle], white[mantle]).mean()) if mantle.any() else 1.0,
        2 * abs(left - right) / max(left + right, 1e-6),
        {
            modality: 0.0 if location.assumed else fluid_in(image, location)
            for modality, image in images.items()
        },
        {
            modality: _fit_of(shrunk(image, 2), tissues, brain)[1]
            for modality, image in drawing.images.items()
        },
    )


def fluid_in(image: Volume, location: Location) -> float:
    """How much brighter the ventricles are than the tissue around: negative on T1w, positive on T2w.

    The locator is not told the modality. The drawer is, and would find whatever CSF a wrong name implies.
    The outer CSF is left out, since bone and vessels darken it on T2w.
    """
    regions, voxel = location.regions, location.to_frame.volume_ratio ** (-1 / 3)
    values = resample(blurred(image, voxel), regions.grid, location.to_frame.inverse())
    inside = ndimage.binary_erosion(location.brain.values > 0.5, iterations=2)
    return _fit_of(values, regions.values[CAVITIES : CAVITIES + 1], inside)[0]


def _fit_of(image: np.ndarray, tissues: np.ndarray, brain: np.ndarray) -> tuple[float, float]:
    """Regress the image's detail on the `tissues`, CSF first: its weight, and the share explained."""
    if np.count_nonzero(brain) < 100:
        return 0.0, 0.0
    stack = np.array([image, *tissues])
    means = smooth(stack * brain, 3.0)[:, brain] / smooth(brain, 3.0)[brain]
    detail, *predictors = stack[:, brain] - means
    detail = detail / np.maximum(means[0], 1e-6)
    weights = np.linalg.lstsq(np.transpose(predictors).astype(float), detail)[0]
    return float(weights[0]), float(np.var(weights @ predictors) / (np.var(detail) + 1e-4))


def doubts(evidence: Evidence, names: Mapping[str, str], months: float) -> Iterator[str]:
    """The warnings. `names` says what to call the image of each modality."""
    name = next(iter(names.values()))
    if not YOUNGEST_MONTHS <= months <= OLDEST_MONTHS:
        yield (
            f"The segmentation was made for birth to 24 months, and this scan is of {months:.3g} months: "
            "check the result with care."
        )
    swapped = [modality for modality, fluid in evidence.fluid.items() if _contradicts(modality, fluid)]
    for modality in swapped:
        (other,) = (each for key, each in MODALITY_NAMES.items() if key != modality)
        yield (
            f"The segmentation is doubtful: the contrast of {names[modality]} is that of {other}, "
            f"not {MODALITY_NAMES[modality]}. Were they swapped?"
        )
    if evidence.likeness < RECOGNISABLE:
        yield f"The segmentation is doubtful: {name} is hardly like an infant's brain. Check the image."
        return
    for modality, explained in evidence.explained.items():
        if explained < _LEAST_EXPLAINED and modality not in swapped:
            yield (
                f"The segmentation is doubtful: {names[modality]} shows too little of the anatomy. "
                "It may be blank or noisy, or the child may have moved."
            )
    if evidence.uncertainty > _MOST_UNCERTAIN:
        yield (
            f"The segmentation is doubtful: grey and white matter can hardly be told apart in {name}. "
            "Check the image and the age."
        )
    if evidence.asymmetry > _MOST_ASYMMETRIC:
        yield (
            f"The segmentation is doubtful: the hemispheres in {name} differ in volume by "
            f"{evidence.asymmetry:.0%}. Check whether the image shows both whole."
        )
    if evidence.degrees_turned > _MOST_DEGREES:
        yield (
            f"The head in {name} is turned {evidence.degrees_turned:.0f}° from how its header places it. "
            "If the header is wrong, left and right are unknown, and the structures' sides may be swapped."
        )


def _contradicts(modality: str, fluid: float) -> bool:
    """At any age, CSF is darker than the brain on T1w and brighter on T2w."""
    return fluid > _CLEAR_FLUID if modality == "t1w" else fluid < -_CLEAR_FLUID
