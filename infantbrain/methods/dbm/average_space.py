"""The average space of one time point, and its anatomical atlas."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.lattice import lattice_over
from infantbrain.geometry.means import mean_transform
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.preprocessing.scans import Scan
from infantbrain.registration.invertible import with_inverse
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pyramid import Pair

_ATLAS_MEAN, _ATLAS_SD = 100.0, 25.0
_MARGIN_VOXELS = 6


@dataclass(frozen=True, eq=False)
class AverageSpace:
    """It has the reference's position and orientation, and the cohort's mean size and shape."""

    grid: Grid
    from_reference: Transform
    to_reference: Transform


def average_space(
    reference: MaskedImage, to_subjects: Iterable[Transform], control_spacing: float
) -> AverageSpace:
    itself = Pair(reference, reference, Affine())
    voxel = itself.finest_spacing
    lattice = lattice_over(itself.grid(voxel), max(control_spacing, voxel))
    local, shape = mean_transform(to_subjects, lattice, reference.points.mean(axis=0))
    forward, inverse = with_inverse(local, reference.points, refine=False)
    points = forward.then(shape).map_points(reference.points)
    low = np.floor(points.min(axis=0) / voxel) - _MARGIN_VOXELS
    high = points.max(axis=0) / voxel + _MARGIN_VOXELS
    grid = Grid.of(np.ceil(high - low) + 1, voxel, low * voxel)
    return AverageSpace(grid, forward.then(shape), shape.inverse().then(inverse))


def anatomical_atlas(
    visits: Iterable[tuple[Scan, Transform]], grid: Grid, modalities: Sequence[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The mean z-score of each modality, on a fixed scale, and the mask. Transforms start from `grid`."""
    sums = {modality: np.zeros((2, *grid.shape), np.float32) for modality in modalities}
    inside, count = np.zeros(grid.shape, np.float32), 0
    for visit, atlas_to_scan in visits:
        scan = visit.image
        scores = [_z_scores(channel, scan.mask) for channel in scan.channels]
        mask, *warped = resample(
            Volume(np.array([scan.mask, *scores], np.float32), scan.grid), grid, atlas_to_scan
        )
        inside, count = inside + mask, count + 1
        for modality, image in zip(visit.modalities, warped, strict=True):
            sums[modality] += image, mask
    brain = inside >= count / 2
    means = {modality: total / np.maximum(weight, 1e-3) for modality, (total, weight) in sums.items()}
    images = {
        m: np.maximum(_ATLAS_MEAN + _ATLAS_SD * _z_scores(mean, brain), 1) * brain
        for m, mean in means.items()
    }
    return images, brain


def _z_scores(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    values = image[mask]
    mean, sd = values.mean(dtype=np.float64), values.std(dtype=np.float64)
    return (image - np.float32(mean)) / np.float32(max(sd, 1e-9)) * mask
