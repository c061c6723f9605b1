"""Voxel grids in RAS, and their LPS form in SimpleITK. Only this file changes between the two."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import SimpleITK as sitk

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def to_lps(points: np.ndarray) -> np.ndarray:
    """RAS points (n x 3) in LPS."""
    return points @ _RAS_TO_LPS[:3, :3]


def to_ras(points: np.ndarray) -> np.ndarray:
    return to_lps(points)  # the change is its own inverse


@dataclass(frozen=True, eq=False)
class Grid:
    size: tuple[int, ...]  # along i, j and k
    ijk_to_ras: np.ndarray  # 4 x 4

    @classmethod
    def of_image(cls, image: sitk.Image) -> Self:
        ijk_to_lps = np.eye(4)
        ijk_to_lps[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
        ijk_to_lps[:3, 3] = image.GetOrigin()
        return cls(image.GetSize(), _RAS_TO_LPS @ ijk_to_lps)

    @classmethod
    def around(cls, points: np.ndarray, axes: np.ndarray) -> Self:
        """The grid that holds `points` (n x 3), with the perpendicular axes nearest to `axes` (3 x 3)."""
        spacing = np.linalg.norm(axes, axis=0)
        left, _, right = np.linalg.svd(axes / spacing)
        ijk_to_ras = np.eye(4)
        ijk_to_ras[:3, :3] = left @ right * spacing
        ijk = np.linalg.solve(ijk_to_ras[:3, :3], points.T)
        ijk_to_ras[:3, 3] = ijk_to_ras[:3, :3] @ ijk.min(axis=1)
        return cls(tuple(int(np.ceil(length - 1e-3)) + 1 for length in np.ptp(ijk, axis=1)), ijk_to_ras)

    @property
    def is_sheared(self) -> bool:
        directions = self.ijk_to_ras[:3, :3] / np.linalg.norm(self.ijk_to_ras[:3, :3], axis=0)
        return not np.allclose(directions.T @ directions, np.eye(3), atol=1e-5)

    def matches(self, other: "Grid") -> bool:
        return self.size == other.size and np.allclose(self.ijk_to_ras, other.ijk_to_ras, rtol=0, atol=1e-6)

    def image(self, voxels: np.ndarray) -> sitk.Image:
        """`voxels`, indexed [k, j, i], as an image on this grid."""
        ijk_to_lps = _RAS_TO_LPS @ self.ijk_to_ras
        spacing = np.linalg.norm(ijk_to_lps[:3, :3], axis=0)
        image = sitk.GetImageFromArray(voxels)
        image.SetSpacing(spacing.tolist())
        image.SetDirection((ijk_to_lps[:3, :3] / spacing).ravel().tolist())
        image.SetOrigin(ijk_to_lps[:3, 3].tolist())
        return image
