"""What speaks for and against a segmentation, measured without any truth, and the one score of it all."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np
from scipy import ndimage

from infantbrain.domain.structures import PAIRED, Part
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, dilate, smooth
from infantbrain.segmentation.builtin.acquisition import acquisition_of
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.cuts import cuts_of
from infantbrain.segmentation.builtin.drawing import Drawing
from infantbrain.segmentation.builtin.files import weights_version
from infantbrain.segmentation.builtin.frame import CAVITIES, shrunk
from infantbrain.segmentation.builtin.lesions import foreign_part
from infantbrain.segmentation.builtin.locating import RECOGNISABLE, Location

LEAST_EXPLAINED = 0.3

_USELESS, _PERFECT = 0.6, 0.9  # the expected Dice that scores 0 and 1


@dataclass(frozen=True)
class Evidence:
    """It holds only what JSON holds. Each dictionary but `cuts` has an entry for each modality."""

    likeness: float  # of the large regions to the atlas's, from 0 to 1
    degrees_turned: float
    has_hindbrain: bool
    uncertainty: float  # between cortex and white matter: 0 is certain, and 1 a coin's toss everywhere
    asymmetry: float  # the difference between the hemispheres' volumes, over their mean
    fluid: dict[str, float]  # how much brighter the CSF is than the tissue beside it
    explained: dict[str, float]  # the share of the image's detail that the tissues account for
    expected_dice: float = 1.0  # of white matter with the truth, by the network's own probabilities
    acquisition: dict[str, dict[str, float]] = field(default_factory=dict)  # the fields of `Acquisition`
    coverage: dict[str, float] = field(default_factory=dict)  # the share of the brain that the image shows
    cuts: dict[str, float] = field(default_factory=dict)  # the area in cm² of each flat side
    stretch: float = 1.0  # the brain's length across the first image's slices, over what its breadth implies
    ventricles: float = 0.0  # their share of the brain
    foreign_ml: float = 0.0  # of the largest part that fits no tissue
    foreign_place: str = ""
    weights: str = ""  # the version of the networks and the atlas

    @property
    def score(self) -> float:
        """The scan's quality from 0 to 1: the expected Dice, less what misleads the network unawares."""
        lost = min((_lost_detail(**each) for each in self.acquisition.values()), default=0.0)
        dice = self.expected_dice - lost - 0.001 * (sum(self.cuts.values()) + self.foreign_ml)
        sense = min(self.likeness / RECOGNISABLE, max(self.explained.values()) / LEAST_EXPLAINED, 1)
        return float(np.clip((dice - _USELESS) / (_PERFECT - _USELESS), 0, 1) * sense)


def _lost_detail(
    *, slice_mm: float, noise: float, ghosting: float, slice_shift_mm: float, **_: float
) -> float:
    """In Dice. The network cannot doubt a blade that an image no longer shows at all."""
    return (
        0.007 * max(slice_mm - 1, 0) + 0.05 * min(noise, 1) + 0.03 * min(ghosting, 1) + 0.02 * slice_shift_mm
    )


def evidence_of(images: Mapping[str, Volume], drawing: Drawing, millilitres: Mapping[int, float]) -> Evidence:
    location, coarse, first = drawing.location, drawing.coarse, next(iter(images.values())).grid
    grey, white = drawing.shares.values[Part.CORTEX], drawing.shares.values[Part.WHITE_MATTER]
    mantle, labelled = grey + white > 0.8, white[white > 0.5]
    mantle_codes = zip(*(PAIRED[part][:2] for part in (Part.CORTEX, Part.WHITE_MATTER)), strict=True)
    left, right = (sum(millilitres.get(code, 0.0) for code in side) for side in mantle_codes)
    outside, around, ventricles = coarse.values[: Part.CORTEX]
    tissues = np.array([around + ventricles, coarse.values[Part.WHITE_MATTER]])
    brains = {name: (outside < 0.1) & (shrunk(each, 2) == 1) for name, each in drawing.covers.items()}
    foreign_ml, foreign_place = foreign_part(drawing)
    return Evidence(
        likeness=location.likeness,
        degrees_turned=location.degrees_turned,
        has_hindbrain=location.has_hindbrain,
        uncertainty=2 * float(np.minimum(grey[mantle], white[mantle]).mean()) if mantle.any() else 1.0,
        asymmetry=2 * abs(left - right) / max(left + right, 1e-6),
        fluid={name: 0.0 if location.assumed else fluid_in(each, location) for name, each in images.items()},
        explained={
            name: _fit_of(shrunk(each, 2), tissues, brains[name])[1] for name, each in drawing.images.items()
        },
        expected_dice=2 * float(labelled.sum()) / max(float(white.sum()) + len(labelled), 1.0),
        acquisition={
            name: asdict(
                acquisition_of(each, Volume(~dilate(~brains[name], 1), coarse.grid), location.to_frame)
            )
            for name, each in images.items()
        },
        coverage=dict(drawing.coverage),
        cuts=cuts_of(drawing, first),
        stretch=_stretch(np.linalg.norm(location.to_frame.linear @ first.direction, axis=0), first.spacing),
        ventricles=float(ventricles.sum()) / max(float(np.sum(1 - outside)), 1.0),
        foreign_ml=foreign_ml,
        foreign_place=foreign_place,
        weights=weights_version(),
    )


def _stretch(to_frame: np.ndarray, spacing: np.ndarray) -> float:
    """Along the axis of the slices, or along the most distorted one if the voxels are cubes."""
    logs = 1.5 * (np.log(to_frame).mean() - np.log(to_frame))
    sliced = spacing.max() > 1.2 * np.median(spacing)
    return float(np.exp(logs[np.argmax(spacing if sliced else np.abs(logs))]))


def fluid_in(image: Volume, location: Location) -> float:
    """How much brighter the ventricles are than the tissue around: negative on T1w, positive on T2w.

    The locator is not told the modality. The drawer is, and would find whatever CSF a wrong name implies.
    The outer CSF is left out, since bone and vessels darken it on T2w.
    """
    regions, voxel = location.regions, location.to_frame.volume_ratio ** (-1 / 3)
    values = resample(blurred(image, voxel), regions.grid, location.to_frame.inverse())
    inside = ndimage.binary_erosion((location.brain.values > 0.5) & (values > 0), iterations=2)
    # The locator would take a clot for a ventricle, so it counts only where the atlas has them.
    atlas = builtin_atlas().priors
    likely = resample(Volume(atlas.values[Part.VENTRICLES], atlas.grid), regions.grid) > 0.15
    inside &= ~(dilate((regions.values[CAVITIES] > 0.2) & ~dilate(likely, 1), 1) & ~likely)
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
