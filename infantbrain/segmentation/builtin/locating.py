"""Finding the brain, its pose and its large regions, in a scan of any contrast, stripped or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred, dilate
from infantbrain.geometry.transforms import Affine
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.builtin.atlas import builtin_atlas
from infantbrain.segmentation.builtin.features import locator_features
from infantbrain.segmentation.builtin.frame import (
    CAVITIES,
    CEREBELLUM,
    FRAME_MILLILITRES,
    LOCATOR_MM,
    OUTSIDE,
    REGIONS,
    centred_grid,
    grouped,
)
from infantbrain.segmentation.builtin.networks import run_locator
from infantbrain.segmentation.builtin.placing import as_scan, find_pose

RECOGNISABLE = 0.65  # the least `likeness` of a brain

_IN_FRAME = centred_grid((56, 64, 56), LOCATOR_MM, (0, 0, -4))
_WIDEST_VOXELS, _MOST_LOOKS = 104, 4
_SETTLED_MM = 4.0
_BLUR_MM = 1.3
_LEAST_CEREBELLUM = 0.02  # of the brain; a whole one is 6 to 10%
_LEAST_VOXELS = 2000
_PLAUSIBLE_STRETCH = (0.4, 3.0)


@dataclass(frozen=True, eq=False)
class Location:
    to_frame: Affine  # from the scan's points
    regions: Volume  # each region's probability, in the frame
    seen: np.ndarray  # where the regions' grid lies within the scan's field of view
    assumed: bool = False  # whether no brain was found, so that the regions are the atlas's

    @cached_property
    def has_hindbrain(self) -> bool:
        return _has_hindbrain(self.regions.values)

    @cached_property
    def guide(self) -> MaskedImage:
        return _guide(self.regions, self.seen)

    @property
    def brain(self) -> Volume:
        return Volume(1 - self.regions.values[OUTSIDE], self.regions.grid)

    @property
    def degrees_turned(self) -> float:
        """How far the head is from where the header says that it lies."""
        return float(np.degrees(Rotation.from_matrix(polar(self.to_frame.linear)[0]).magnitude()))

    @property
    def is_recognisable(self) -> bool:
        return self.likeness >= RECOGNISABLE

    @cached_property
    def likeness(self) -> float:
        """How well the deep grey matter, the cerebrum and any hindbrain overlap the atlas's: a mean Dice."""
        if self.assumed:
            return 0.0
        atlas = builtin_atlas().guide(REGIONS[CAVITIES:], hindbrain=self.has_hindbrain)
        kept = slice(1, None if self.has_hindbrain else 3)
        ours, theirs = self.guide.channels[kept], resample(atlas.stack, self.regions.grid)[kept] * self.seen
        common, both = (each.sum(axis=(1, 2, 3)) for each in (np.minimum(ours, theirs), ours + theirs))
        return float(np.mean(2 * common / (both + 1e-6)))


def locate(
    images: Sequence[Volume], shown: Volume, millilitres: float, progress: Progress
) -> Location | None:
    """None if the images hold nothing like a brain. They are zero where there is no signal.

    `shown` is the mask of the head or brain, and `millilitres` a guess at the brain's volume. The network
    looks first at the scan as it lies, and then again with the brain upright and at the atlas's size.
    """
    scale = (FRAME_MILLILITRES / millilitres) ** (1 / 3)
    images = [blurred(image, _BLUR_MM / scale, LOCATOR_MM / scale / 2) for image in images]
    corners = shown.cropped(bounding_box(shown.values)).grid.corners()
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = np.clip(np.ceil(((high - low) * scale / LOCATOR_MM + 4) / 8) * 8, 48, _WIDEST_VOXELS)
    to_frame, grid = Affine.of(scale * np.eye(3), (low + high) / 2), centred_grid(size, LOCATOR_MM)
    for look in range(_MOST_LOOKS):
        progress.report(look / _MOST_LOOKS, "Finding the brain")
        regions = _regions(images, grid, to_frame, mirrored_too=look > 0)
        if np.count_nonzero(regions.values[CAVITIES:].sum(axis=0) > 0.5) < _LEAST_VOXELS:
            return None
        brain = _guide(regions, _seen(shown.grid, grid, to_frame))
        atlas = builtin_atlas().guide(REGIONS[CAVITIES:], hindbrain=_has_hindbrain(regions.values))
        change = find_pose(brain, atlas)
        to_frame, grid = Affine(change.matrix @ to_frame.matrix), _IN_FRAME
        stretches = np.linalg.svd(to_frame.linear / scale, compute_uv=False)
        if (
            to_frame.volume_ratio <= 0
            or not _PLAUSIBLE_STRETCH[0] < stretches[-1] <= stretches[0] < _PLAUSIBLE_STRETCH[1]
        ):
            return None
        if (
            look
            and np.linalg.norm(change.map_points(brain.points) - brain.points, axis=1).mean() < _SETTLED_MM
        ):
            break
    shares = resample(regions, grid, change.inverse())
    shares[OUTSIDE] = np.clip(1 - shares[1:].sum(axis=0), 0, 1)
    return Location(to_frame, Volume(shares, grid), _seen(shown.grid, grid, to_frame))


def assumed_location(mask: Volume) -> Location:
    """The atlas, at the centre and with the volume of the mask."""
    points, priors = mask.grid.points_in(mask.values, at_most=20_000), builtin_atlas().priors
    scale = np.cbrt(1000 * FRAME_MILLILITRES / (np.count_nonzero(mask.values) * mask.grid.voxel_volume))
    shares = resample(Volume(grouped(priors.values, REGIONS), priors.grid), _IN_FRAME)
    shares[OUTSIDE] = np.clip(1 - shares[1:].sum(axis=0), 0, 1)
    to_frame = Affine.of(scale * np.eye(3), points.mean(axis=0))
    return Location(to_frame, Volume(shares, _IN_FRAME), np.ones(_IN_FRAME.shape, bool), assumed=True)


def _regions(images: Sequence[Volume], grid: Grid, to_frame: Affine, *, mirrored_too: bool) -> Volume:
    """The mean over the images, without whatever lies apart from the largest piece."""
    views = [locator_features(resample(image, grid, to_frame.inverse())) for image in images]
    found = run_locator([*views, *(view[..., ::-1] for view in views if mirrored_too)])
    shares = np.concatenate([found[: len(views)], found[len(views) :, ..., ::-1]]).mean(axis=0)
    pieces, count = ndimage.label(ndimage.binary_erosion(shares[OUTSIDE] < 0.5))
    if count:
        shares[1:] *= dilate(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax(), 3)
        shares[OUTSIDE] = 1 - shares[1:].sum(axis=0)
    return Volume(shares, grid)


def _seen(view: Grid, grid: Grid, to_frame: Affine) -> np.ndarray:
    whole = view.window((view.size - 1) / 2, (1, 1, 1), view.size)
    return resample(
        Volume(np.ones((1, 1, 1), bool), whole), grid, to_frame.inverse(), interpolation="nearest"
    )


def _guide(regions: Volume, seen: np.ndarray) -> MaskedImage:
    shares = regions.values[CAVITIES:].copy()
    if not _has_hindbrain(regions.values):
        shares[CEREBELLUM - CAVITIES :] = 0
    return as_scan(Volume(shares, regions.grid), seen)


def _has_hindbrain(shares: np.ndarray) -> bool:
    return bool(np.count_nonzero(shares[CEREBELLUM] > 0.5) > _LEAST_CEREBELLUM * shares[1:].sum())
