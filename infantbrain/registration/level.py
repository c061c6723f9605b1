"""One resolution of a registration problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine


@dataclass(frozen=True, eq=False)
class Level:
    """A fixed point x is compared with the moving image at `affine(x + u(x))`."""

    grid: Grid  # isotropic, along L, P and S, of even size
    fixed: np.ndarray  # (channel, z, y, x), zero outside the region
    region: np.ndarray  # where the images are compared
    moving: Volume
    affine: Affine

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
        return np.stack([first, last], axis=2) * self.region.any(axis=2)[..., None]
