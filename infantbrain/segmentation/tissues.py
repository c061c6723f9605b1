"""A soft segmentation."""

from dataclasses import dataclass

import numpy as np

from infantbrain.domain.tissues import CSF, GM, TISSUES, WM
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import Transform
from infantbrain.registration.masked_image import MaskedImage

_STEPS = 1024


def in_steps(shares: np.ndarray) -> np.ndarray:
    """Rounded, since finer steps would fill the files with noise. Their sum over the first axis is kept."""
    return np.diff(np.rint(shares.cumsum(axis=0) * _STEPS), axis=0, prepend=0) / _STEPS


@dataclass(frozen=True, eq=False)
class Tissues:
    shares: np.ndarray  # (3, z, y, x) float32: of GM, WM and CSF in each voxel; the rest is background
    grid: Grid

    @classmethod
    def of_labels(cls, labels: np.ndarray, grid: Grid) -> "Tissues":
        return cls(np.array([labels == code for code in (GM, WM, CSF)], np.float32), grid)

    def share(self, code: int) -> np.ndarray:
        return self.shares[code - 1]

    @property
    def labels(self) -> np.ndarray:
        labels = np.empty(self.shares.shape[1:], np.uint8)
        for best, grey, white, fluid in zip(labels, *self.shares, strict=True):
            best[:] = np.where(white > grey, np.uint8(WM), np.uint8(GM))
            best[fluid > np.maximum(grey, white)] = CSF
            best *= grey + white + fluid > 0.5
        return labels

    @property
    def entropy(self) -> np.ndarray:
        """0 where one tissue is certain, and 1 where all three are as likely."""
        return np.clip(
            -(self.shares * np.log(np.maximum(self.shares, 1e-6))).sum(axis=0) / np.float32(np.log(3)), 0, 1
        )

    @property
    def image(self) -> MaskedImage:
        return MaskedImage.of_shares(Volume(self.shares, self.grid))

    @property
    def millilitres(self) -> dict[str, float]:
        voxel = self.grid.voxel_volume / 1000
        return {name: float(self.share(code).sum(dtype=np.float64)) * voxel for name, code in TISSUES.items()}

    def smoothed(self, sigma_mm: float) -> "Tissues":
        return Tissues(smooth(self.shares, sigma_mm / self.grid.spacing), self.grid)

    def onto(self, grid: Grid, transform: Transform | None = None) -> "Tissues":
        """`transform` maps the points of `grid` to ours."""
        return Tissues(resample(Volume(self.shares, self.grid), grid, transform), grid)
