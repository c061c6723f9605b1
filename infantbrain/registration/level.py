"""One resolution of a registration problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Transform


@dataclass(frozen=True, eq=False)
class Level:
    """A fixed point x is compared with the moving image at `affine(x + u(x))`."""

    grid: Grid  # isotropic, along L, P and S, of even size
    fixed: np.ndarray  # (channel, z, y, x), zero outside the region
    region: np.ndarray  # where the images are compared
    moving: Volume
    affine: Affine

    def against(self, fixed: np.ndarray) -> "Level":
        """The same level with another fixed image."""
        level = replace(self, fixed=fixed)
        level.__dict__.update(voxels=self.voxels, weight=self.weight, spans=self.spans)
        return level

    def warped(self, deformation: Transform | None) -> np.ndarray:
        transform = self.affine if deformation is None else deformation.then(self.affine)
        return resample(self.moving, self.grid, transform, where=self.region)

    @property
    def spacing(self) -> float:
        return float(self.grid.spacing[0])

    @cached_property
    def voxels(self) -> int:
        return max(int(np.count_nonzero(self.region)), 1)

    @cached_property
    def weight(self) -> np.ndarray:
        return self.region.astype(np.float32)

    @cached_property
    def spans(self) -> np.ndarray:
        """(z, y, 2): the even range of x that holds each row's part of the region. Kernels skip the rest."""
        first = self.region.argmax(axis=2) // 2 * 2
        last = self.region.shape[2] - self.region[..., ::-1].argmax(axis=2) // 2 * 2
        return np.stack([first, last], axis=2) * self.region.any(axis=2, keepdims=True)
