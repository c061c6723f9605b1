"""One time point's atlases of tissue, growth and deformation (Aljabar 2008)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import DenseField
from infantbrain.methods.dbm.fields import Modes, divergence_and_curl, main_modes
from infantbrain.methods.growth import Growth
from infantbrain.segmentation.tissues import Tissues

_MODES = 3


class AtlasSpace:
    """The atlas's brain, on its own grid and on a coarse one for deformations and tests.

    A subject's values come as one row, for the voxels of the brain alone.
    """

    def __init__(self, mask: Volume, coarse: Grid) -> None:
        self.mask, self.grid, self.coarse = mask.values, mask.grid, coarse
        self.inside = resample(mask, coarse) > 0.5

    def smoothed(self, values: np.ndarray, sigma_mm: float) -> np.ndarray:
        """Smooth a map, and take it from the atlas's grid to the coarse grid's part of the brain."""
        return resample(Volume(smooth(values, sigma_mm / self.grid.spacing), self.grid), self.coarse)[
            self.inside
        ]

    def fine(self, values: np.ndarray, interpolation: Interpolation = "linear") -> Volume:
        """Interpolate a map from the coarse grid's part of the brain to the atlas's grid."""
        both = Volume(unmasked(np.array([values, np.ones(len(values))]), self.inside), self.coarse)
        total, weight = resample(both, self.grid, interpolation=interpolation, where=self.mask)
        return Volume(total / np.maximum(weight, 1e-6), self.grid)


@dataclass(frozen=True, eq=False)
class GrowthAtlas:
    per_year: Volume
    factors: dict[str, float]  # of the brain and each tissue
    logs: np.ndarray  # each subject's smoothed log growth, on the coarse grid's part of the brain

    @property
    def distances(self) -> list[float]:
        """The distance of each subject's growth map from the median map."""
        return np.sqrt(np.square(self.logs - np.median(self.logs, axis=0)).mean(axis=1)).tolist()


@dataclass(frozen=True, eq=False)
class DeformationAtlas:
    mean: DenseField
    length: Volume
    divergence: Volume
    curl: Volume  # its magnitude
    modes: Modes
    mode_fields: list[DenseField]
    mode_lengths: list[Volume]


def tissue_atlas(shares: Iterable[np.ndarray], count: int, space: AtlasSpace) -> Tissues:
    """The mean of `count` subjects' tissues, which are stored as bytes."""
    total = sum(each.astype(np.float32) for each in shares)
    return Tissues(unmasked(np.divide(total, 255 * count, dtype=np.float32), space.mask), space.grid)


def growth_atlas(
    log_growths: Iterable[np.ndarray], count: int, tissues: Tissues, space: AtlasSpace, sigma_mm: float
) -> GrowthAtlas:
    """Eq. 3: the geometric mean of the subjects' Jacobians per year."""
    weight, total = space.smoothed(space.mask, sigma_mm), np.zeros(space.grid.shape, np.float32)
    logs = np.empty((count, len(weight)), np.float32)
    for row, values in zip(logs, log_growths, strict=True):
        log = unmasked(values, space.mask)
        total += log
        row[:] = space.smoothed(log, sigma_mm) / weight
    growth = Growth(np.exp(total / count) * space.mask, space.grid, 1.0)
    regions = {"brain": space.mask, **{name: tissues.share(code) for name, code in TISSUES.items()}}
    factors = {name: growth.of_region(region).factor for name, region in regions.items()}
    return GrowthAtlas(Volume(growth.jacobian, space.grid), factors, logs)


def deformation_atlas(fields: Iterable[np.ndarray], count: int, space: AtlasSpace) -> DeformationAtlas:
    """The mean of the subjects' deformations on the coarse grid, and how they vary about it."""
    total, inside = np.zeros((3, *space.coarse.shape), np.float32), space.inside
    rows = np.empty((count, 3 * np.count_nonzero(inside)), np.float32)
    for row, vectors in zip(rows, fields, strict=True):
        total += vectors
        row[:] = vectors[:, inside].ravel()
    mean, modes = total / count, main_modes(rows, _MODES)
    divergence, curl = divergence_and_curl(mean, space.coarse)
    shapes = [shape.reshape(3, -1) for shape in modes.shapes]
    return DeformationAtlas(
        DenseField(mean, space.coarse),
        space.fine(np.linalg.norm(mean, axis=0)[inside]),
        space.fine(divergence[inside]),
        space.fine(np.linalg.norm(curl, axis=0)[inside]),
        modes,
        [DenseField(unmasked(shape, inside), space.coarse) for shape in shapes],
        [space.fine(np.linalg.norm(shape, axis=0)) for shape in shapes],
    )


def unmasked(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    volume = np.zeros((*values.shape[:-1], *mask.shape), np.float32)
    volume[..., mask] = values
    return volume
