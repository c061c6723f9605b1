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
_WIDEST_VOXELS, _MOST_LOOKS = 104, 3
_CONVINCING = 0.8  # a likeness that ends the search
_HEAD_MM = 170.0  # in the frame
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


@dataclass(frozen=True, eq=False)
class _Search:
    """The network's looks at one scan."""

    images: Sequence[Volume]
    view: Grid  # the scan's field of view
    scale: float  # to the frame, as the size of brain that is expected has it

    def look(self, to_frame: Affine, grid: Grid, *, mirrored_too: bool) -> tuple[Location, float] | None:
        """Where the brain lies by one look from `to_frame`, and how many millimetres that moved it."""
        regions = _regions(self.images, grid, to_frame, mirrored_too=mirrored_too)
        if np.count_nonzero(regions.values[CAVITIES:].sum(axis=0) > 0.5) < _LEAST_VOXELS:
            return None
        brain = _guide(regions, _seen(self.view, grid, to_frame))
        atlas = builtin_atlas().guide(REGIONS[CAVITIES:], hindbrain=_has_hindbrain(regions.values))
        change = find_pose(brain, atlas)
        to_frame = Affine(change.matrix @ to_frame.matrix)
        most, _, least = np.linalg.svd(to_frame.linear / self.scale, compute_uv=False)
        if to_frame.volume_ratio <= 0 or not _PLAUSIBLE_STRETCH[0] < least <= most < _PLAUSIBLE_STRETCH[1]:
            return None
        shares = resample(regions, _IN_FRAME, change.inverse())
        shares[OUTSIDE] = np.clip(1 - shares[1:].sum(axis=0), 0, 1)
        moved = np.linalg.norm(change.map_points(brain.points) - brain.points, axis=1).mean()
        return Location(to_frame, Volume(shares, _IN_FRAME), _seen(self.view, _IN_FRAME, to_frame)), moved

    def first_look(self, box: Grid) -> Location | None:
        """At all of a `box` of the scan. It is looked at anew if the brain lies along other axes in it."""
        found = self._along(box, turn := _nearest_axes(box, np.eye(3)))
        if found is None:
            return None
        upright = _nearest_axes(box, polar(found.to_frame.linear)[0])
        return found if np.allclose(upright, turn) else self._along(box, upright) or found

    def settled(self, location: Location | None) -> Location | None:
        for _ in range(_MOST_LOOKS):
            if location is None:
                break
            location, moved = self.look(location.to_frame, _IN_FRAME, mirrored_too=True) or (None, 0.0)
            if moved < _SETTLED_MM:
                break
        return location

    def _along(self, box: Grid, turn: np.ndarray) -> Location | None:
        corners = box.corners()
        to_frame = Affine.of(self.scale * turn, corners.mean(axis=0))
        extent = np.ptp(to_frame.map_points(corners), axis=0)
        size = np.clip(np.ceil((extent / LOCATOR_MM + 4) / 8 - 1e-4) * 8, 48, _WIDEST_VOXELS)
        found = self.look(to_frame, centred_grid(size, LOCATOR_MM), mirrored_too=False)
        return found and found[0]


def locate(
    images: Sequence[Volume], shown: Volume, millilitres: float, progress: Progress
) -> Location | None:
    """None if the images hold nothing like a brain. They are zero where there is no signal.

    `shown` is the mask of the head or brain, and `millilitres` a guess at the brain's volume. The network
    looks first along the scan's own voxels, so a turn of the header changes nothing that it sees. It then
    looks again with the brain upright and at the atlas's size. If that shows no good likeness of a brain,
    the neck and chest may have misled it, so it looks at each end of the scan alone.
    """
    scale = (FRAME_MILLILITRES / millilitres) ** (1 / 3)
    images = [blurred(image, _BLUR_MM / scale, LOCATOR_MM / scale / 2) for image in images]
    search, best = _Search(images, shown.grid, scale), None
    boxes = _boxes(shown.cropped(bounding_box(shown.values)), _HEAD_MM / scale)
    for number, box in enumerate(boxes):
        progress.report(number / len(boxes), "Finding the brain")
        found = search.settled(search.first_look(box))
        if found is not None and (best is None or found.likeness > best.likeness):
            best = found
        if best is not None and best.likeness > _CONVINCING:
            break
    return best


def _nearest_axes(grid: Grid, turn: np.ndarray) -> np.ndarray:
    """The rotation nearest to `turn` that lays the grid's axes along the frame's."""
    axes = polar(grid.direction)[0]
    turns = Rotation.create_group("O").as_matrix().round() @ axes.T * np.sign(np.linalg.det(axes))
    return turns[np.argmax(np.sum(turns * turn, axis=(1, 2)))]


def _boxes(shown: Volume, head_mm: float) -> list[Grid]:
    """All that is shown, and then the two ends of each axis that is much longer than a head."""
    boxes = [shown.grid]
    lengths = shown.grid.size * shown.grid.spacing
    for axis in np.argsort(-lengths)[: np.count_nonzero(lengths > 1.2 * head_mm)]:
        count = round(head_mm / shown.grid.spacing[axis])
        for start in (shown.grid.size[axis] - count, 0):
            box = [slice(0, n) for n in shown.grid.shape]
            box[2 - axis] = slice(start, start + count)
            end = shown.cropped(tuple(box))
            boxes.append(end.cropped(bounding_box(end.values)).grid)
    return boxes


def assumed_location(mask: Volume) -> Location:
    """The atlas, at the centre and with the volume of the mask."""
    points, priors = mask.grid.points_in(mask.values, at_most=20_000), builtin_atlas().priors
    scale = np.cbrt(1000 * FRAME_MILLILITRES / (np.count_nonzero(mask.values) * mask.grid.voxel_volume))
    shares = resample(Volume(grouped(priors.values, REGIONS), priors.grid), _IN_FRAME)
    shares[OUTSIDE] = np.clip(1 - shares[1:].sum(axis=0), 0, 1)
    to_frame = Affine.of(scale * np.eye(3), points.mean(axis=0))
    return Location(to_frame, Volume(shares, _IN_FRAME), np.ones(_IN_FRAME.shape, bool), assumed=True)


def _regions(images: Sequence[Volume], grid: Grid, to_frame: Affine, *, mirrored_too: bool) -> Volume:
    """The mean over the images that show each place, without whatever lies apart from the largest piece."""
    values = [resample(image, grid, to_frame.inverse()) for image in images]
    views = [locator_features(each) for each in values]
    found = run_locator([*views, *(view[..., ::-1] for view in views if mirrored_too)])
    if mirrored_too:
        found = (found[: len(views)] + found[len(views) :, ..., ::-1]) / 2
    weights = np.array([each > 0 for each in values])[:, None] + np.float32(1e-3)
    shares = (found * weights).sum(axis=0) / weights.sum(axis=0)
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
