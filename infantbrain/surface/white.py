"""The white surface: the skin of a solid without handles, moved to the boundary within a voxel."""

import numpy as np
from skimage.measure import marching_cubes

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.masks import filled
from infantbrain.geometry.mesh import Mesh, Triangles, dots
from infantbrain.geometry.resample import sample
from infantbrain.geometry.separable import smooth
from infantbrain.progress import Progress
from infantbrain.surface.crossings import untangled
from infantbrain.surface.mantle import Mantle, on_cubes
from infantbrain.surface.topology import ball_like

_STEPS = 14
_PROBE, _LONGEST_STEP = 0.25, 0.2  # in voxels
_PULL, _EVENING, _STIFFNESS = 0.6, 0.4, 0.28
_RIDGE_GAIN, _SURE = 1.0, 0.2


def white_mesh(mantle: Mantle, progress: Progress) -> tuple[Mesh, Volume]:
    """The surface, and the voxels on which its topology overruled the tissues."""
    grid, share = mantle.grid, on_cubes(mantle.inner, mantle.grid)
    # A blade that is thinner than a voxel never reaches a share of one half, so ridges are raised first.
    raised = np.clip(share + _RIDGE_GAIN * np.maximum(share - smooth(share, 0.8), 0), 0, 1)
    solid = ball_like(raised)
    progress.report(0.4)
    overruled = solid != (raised > 0.5)
    share = np.where(solid & (share < 0.5), raised, share)
    share[overruled] = np.where(solid[overruled], 0.5 + _SURE, 0.5 - _SURE)
    # Negated, so that the tables join the solid's voxels across their edges.
    corners, faces, *_ = marching_cubes(-solid.astype(np.float32), -0.5, method="lorensen")
    skin = Mesh(np.ascontiguousarray(grid.points_at(corners[:, ::-1])), Triangles(faces[:, ::-1]))
    progress.report(0.5)
    overruled &= ~filled(raised > 0.5) | ~solid  # a cavity that was filled does not bear on the surface
    return untangled(_fitted(skin, Volume(share, grid)), skin), Volume(overruled, grid)


def _fitted(mesh: Mesh, share: Volume) -> Mesh:
    """Each vertex goes along its normal to where the share is one half, while the mesh is kept smooth."""
    voxel, mean = float(share.grid.spacing[0]), mesh.triangles.mean
    for _ in range(_STEPS):
        points, normals = mesh.points, mesh.normals
        probe = _PROBE * voxel * normals
        within, beyond = (
            sample(share, each, interpolation="cubic") for each in (points - probe, points + probe)
        )
        excess, fall = (within + beyond) / 2 - 0.5, (within - beyond) / (2 * _PROBE)
        # Where the share no longer rises inwards, a vertex is at the middle of a blade, and goes no further.
        pull = (
            _PULL
            * excess
            / np.maximum(fall, 0.4)
            * np.clip(fall / 0.15 - 0.5, np.where(excess < 0, -1, 0.3), 1)
        )
        to_mean = mean @ points - points
        bulge = dots(to_mean, normals)
        outwards = voxel * np.clip(pull, -_LONGEST_STEP, _LONGEST_STEP) + _STIFFNESS * (bulge - mean @ bulge)
        mesh = mesh.at(points + _EVENING * to_mean + (outwards - _EVENING * bulge)[:, None] * normals)
    return mesh
