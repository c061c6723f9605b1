"""Cubic cells around a mesh, by which kernels find what lies near a place."""

import numpy as np


def in_cells(points: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The points in units of cells, with a spare cell on each side, and the count of cells on each axis."""
    scaled = points / width
    scaled -= [axis.min() - 1 for axis in scaled.T]
    return scaled, np.array([int(axis.max()) + 2 for axis in scaled.T], np.int64)
