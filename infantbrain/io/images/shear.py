"""Grids whose axes are not at right angles, which neither the methods nor ITK's files allow."""

import numpy as np

from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.resample import resample

_ROUNDING = 1e-5  # as a cosine between two axes
_SLIGHT = np.sin(np.radians(1.0))
_HARMLESS = 0.25  # voxels
_MOST_LABELS = 250


def shear_of(grid: Grid) -> float:
    """The largest cosine between two axes."""
    return float(np.abs(grid.direction.T @ grid.direction - np.eye(3)).max())


def square_grid(grid: Grid) -> Grid:
    """The nearest grid with right angles and the same centre. It covers one that is strongly sheared."""
    if shear_of(grid) < _ROUNDING:
        return grid
    left, _, right = np.linalg.svd(grid.direction)
    axes, size = left @ right, grid.size
    if shear_of(grid) > _SLIGHT:
        size = np.ceil(np.ptp(grid.corners() @ axes, axis=0) / grid.spacing - 1e-3).astype(int) + 1
    origin = grid.points_at((grid.size - 1) / 2) - axes @ (grid.spacing * (size - 1) / 2)
    return Grid.of(size, grid.spacing, origin, axes)


def squared(volume: Volume) -> tuple[Volume, list[str]]:
    """The volume on its `square_grid`, and the doubts about that."""
    grid, shear = square_grid(volume.grid), shear_of(volume.grid)
    cause = f"its axes are {np.degrees(np.arcsin(min(shear, 1))):.2g}° off right angles"
    if shear > _SLIGHT:
        few = len(np.unique(volume.values)) <= _MOST_LABELS
        values = resample(volume, grid, interpolation="nearest" if few else "linear")
        return Volume(values, grid), [
            f"{cause}, so it was resampled onto a square grid, which results have too."
        ]
    shift = np.linalg.norm(grid.corners() - volume.grid.corners(), axis=1).max()
    doubt = f"{cause}. They were set square, which moves its corners by up to {shift:.2g} mm."
    return Volume(volume.values, grid), [doubt] if shift > _HARMLESS * grid.spacing.min() else []
