"""Folded shapes whose areas and thickness are known: stacks of discs on a stem, turned obliquely."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from infantbrain.geometry.grid import Grid
from infantbrain.geometry.transforms import Affine
from infantbrain.segmentation.tissues import Tissues
from infantbrain.surface.mantle import mantle_of

TURN = Rotation.from_rotvec([0.5, 0.3, 0.2]).as_matrix()
_STEP, _FINE = 0.02, 4


@dataclass(frozen=True)
class Discs:
    """In millimetres. With a `gap` of 0, the banks of each sulcus touch."""

    thickness: float
    gap: float
    blade: float = 3.0
    voxel: float = 1.0
    radius: float = 19.0
    stem: float = 8.0
    count: int = 3

    def profile(self):
        """The white surface's radii and heights, from the top of the axis, with their normals."""
        crown, fundus, flank = self.blade / 2, self.thickness + self.gap / 2, self.radius - self.stem
        pieces = [(self.radius, 0), (np.pi * crown, -np.pi)]
        pieces += [(flank, 0), (np.pi * fundus, np.pi), (flank, 0), pieces[1]] * (self.count - 1)
        lengths, turns = np.array([(0, 0), *pieces, (self.radius, 0)]).cumsum(axis=0).T
        heading = np.interp(np.arange(_STEP / 2, lengths[-1], _STEP), lengths, turns)
        points = _STEP * np.column_stack([np.cos(heading), np.sin(heading)]).cumsum(axis=0)
        return points - [0, points[-1, 1] / 2], np.column_stack([-np.sin(heading), np.cos(heading)])

    def area(self, offset):
        """By Pappus's theorem, of the surface that lies `offset` outside the white one."""
        points, normals = self.profile()
        points = points + offset * normals
        return 2 * np.pi * (np.linalg.norm(np.diff(points, axis=0), axis=1) * points[1:, 0]).sum()

    def distance(self, places):
        """From the white surface, positive outside."""
        points, normals = self.profile()
        lattice = np.stack(np.meshgrid(*[np.arange(0, 32, 0.2)] * 2, indexing="ij"), axis=-1)
        far, nearest = KDTree(points).query(lattice)
        table = far * np.sign(((lattice - points[nearest]) * normals[nearest]).sum(axis=-1))
        x, y, z = np.moveaxis(places @ TURN, -1, 0)
        return ndimage.map_coordinates(
            table, [np.hypot(x, y) / 0.2, np.abs(z) / 0.2], order=1, mode="nearest"
        )

    def segmentation(self):
        """Its tissues with their partial volumes, and its structures, as a left hemisphere."""
        size = round(62 / self.voxel)
        grid = Grid.of([size] * 3, [self.voxel] * 3, [-30.3] * 3)
        centres = grid.points_in(np.ones(grid.shape, bool))
        away = self.distance(centres)
        shares = np.array([away < 0, away < self.thickness], np.float32)
        near = np.minimum(np.abs(away), np.abs(away - self.thickness)) < 0.9 * self.voxel
        offsets = (np.argwhere(np.ones([_FINE] * 3)) + 0.5) / _FINE - 0.5
        within = self.distance(centres[near, None] + self.voxel * offsets)
        shares[:, near] = (within < 0).mean(axis=1), (within < self.thickness + 1e-2).mean(axis=1)
        white, both = shares.reshape(2, *grid.shape)
        tissues = Tissues(np.array([both - white, white, 1 - both]), grid)
        return tissues, np.array([0, 3, 2, 24], np.uint8)[tissues.labels]

    def mantle(self):
        return mantle_of(*self.segmentation(), Affine(), "L")
