"""Rigid, then 12-parameter affine registration by normalised mutual information."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.separable import blurred
from infantbrain.geometry.transforms import Affine
from infantbrain.progress import Progress
from infantbrain.registration.level import Level
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.metrics import Metric, MutualInformation
from infantbrain.registration.optimiser import minimise
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.warp import Warp

_BRAIN_VOXELS = (6_000, 30_000, 150_000)  # at each resolution
_SEARCH_STEP, _SEARCH_RADIUS = np.radians(22.5), np.radians(65)
_CANDIDATES = 5
_SLAB, _SLAB_EDGE_MM = (0.1, 0.85), 2.0  # the share of a brain that a slab shows


def register_affine(
    fixed: MaskedImage, moving: MaskedImage, *, inside_head: bool = False, progress: Progress
) -> Affine:
    """Align the masks' centres and volumes, search over rotations, and then fit all 12 parameters.

    With `inside_head`, the fixed mask is a brain and the moving one a whole head.
    """
    progress.report(0.0, "Affine registration")
    size = (moving.volume / fixed.volume) ** (1 / 3)
    centres = fixed.points.mean(axis=0), moving.points.mean(axis=0)
    pair = Pair(fixed, moving, Affine.of(size * np.eye(3), *centres))
    coarse = AffineCost(_level(pair, _BRAIN_VOXELS[0]))
    poses = [Affine.of(size * rotation, *centres) for rotation in _rotations(fixed, moving)]
    if inside_head:
        # The head's size and centre say little of the brain's, which lies above the face and neck.
        guesses = product(poses, (0.7, 0.8, 0.9), (0.0, 0.25, 0.5))
        rise = np.array([0, 0, moving.volume ** (1 / 3) / 4])
        poses = [
            Affine.of(shrink * pose.linear, centres[0], centres[1] + up * rise)
            for pose, shrink, up in guesses
        ]
    poses.sort(key=coarse.cost)
    progress.report(0.2)
    rigid = [coarse.refine(pose, rigid=True)[0] for pose in poses[:_CANDIDATES]]
    affine, _ = min((coarse.refine(pose, rigid=False) for pose in rigid), key=lambda found: found[1])
    pair = replace(pair, affine=affine)
    if fixed.stripped and moving.stripped and _opposite(pair):
        # The blurred edge of bright CSF passes for dark CSF, and would inflate one brain.
        pair = Pair(_with_outline(fixed), _with_outline(moving), affine)
    return refine_affine(pair, progress=progress.stages(searched=1, refining=1)[1])


def register_rigid(fixed: MaskedImage, moving: MaskedImage, *, progress: Progress) -> Affine:
    """Align two images of one visit, starting both from where they lie and from their centres together."""
    progress.report(0.0, "Aligning the images")
    pair = Pair(fixed, moving, Affine())
    coarse = AffineCost(_level(pair, _BRAIN_VOXELS[0]))
    centres = fixed.points.mean(axis=0), moving.points.mean(axis=0)
    poses = sorted((Affine.of(turn, *centres) for turn in _rotations(fixed, moving)), key=coarse.cost)
    found = (coarse.refine(pose, rigid=True) for pose in (Affine(), *poses[:_CANDIDATES]))
    pair = replace(pair, affine=min(found, key=lambda each: each[1])[0])
    if (common := _within_slab(fixed, moving)) is not None:
        # Over the whole brain, a slab fits best where it covers most. So the two are judged within it.
        part = AffineCost(_level(Pair(common, moving, Affine()), _BRAIN_VOXELS[0]))
        found = (part.refine(pose, rigid=True) for pose in (Affine(), pair.affine))
        pair = Pair(common, moving, min(found, key=lambda each: each[1])[0])
    return refine_affine(pair, rigid=True, progress=progress.stages(searched=1, refining=1)[1])


def _within_slab(fixed: MaskedImage, moving: MaskedImage) -> MaskedImage | None:
    """The part of the fixed image that the other shows as they lie, if it shows only a part."""
    shown = Volume(moving.channels[0] > 0, moving.grid)
    if not _SLAB[0] < sample(shown, fixed.points, interpolation="nearest").mean() < _SLAB[1]:
        return None
    inside = fixed.mask & (resample(blurred(shown, _SLAB_EDGE_MM), fixed.grid) > 0.9)
    return replace(fixed, mask=inside) if np.count_nonzero(inside) > _BRAIN_VOXELS[0] / 4 else None


def refine_affine(pair: Pair, *, rigid: bool = False, progress: Progress) -> Affine:
    for number, voxels in enumerate(_BRAIN_VOXELS[1:]):
        progress.report(number / 2)
        pair = replace(pair, affine=AffineCost(_level(pair, voxels)).refine(pair.affine, rigid=rigid)[0])
    return pair.affine


class AffineCost:
    """The cost of small changes to a transform. Each unknown moves the brain by about its value in mm."""

    def __init__(self, level: Level, metric: type[Metric] = MutualInformation) -> None:
        self._level, self._warp, self._metric = level, Warp(level), metric(level)
        points = level.grid.points_in(level.region, at_most=5000)
        self._centre, self._radius = points.mean(axis=0), float(points.std(axis=0).mean())

    def cost(self, affine: Affine) -> float:
        return self._metric.cost(self._warp(affine=affine))

    def refine(self, start: Affine, *, rigid: bool) -> tuple[Affine, float]:
        best, cost = minimise(
            lambda unknowns: self.evaluate(start, unknowns),
            np.zeros(6 if rigid else 12),
            first_step=lambda gradient: 0.3 * self._level.spacing / float(np.linalg.norm(gradient)),
            iterations=40,
            tolerance=2e-6,
            memory=12,
        )
        return Affine(start.matrix @ self._change(best).matrix), cost

    def evaluate(self, start: Affine, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """The unknowns are a translation, then a rotation vector or a whole matrix."""
        change = self._change(unknowns)
        cost = self.cost(Affine(start.matrix @ change.matrix))
        # The warp's slopes are by a displacement that precedes the change, and in voxel indices.
        by_change = np.linalg.inv(change.linear).T @ self._warp.moments(self._metric.derivative)
        by_change = by_change @ self._level.grid.to_world.T
        by_shift = by_change[:, 3]
        by_linear = (by_change[:, :3] - np.outer(by_shift, self._centre)) / self._radius
        if len(unknowns) == 12:
            return cost, np.concatenate([by_shift, by_linear.ravel()]).astype(np.float32)
        turn = by_linear @ change.linear.T
        torque = np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]])
        by_rotation = _left_jacobian(unknowns[3:] / self._radius).T @ torque
        return cost, np.concatenate([by_shift, by_rotation]).astype(np.float32)

    def _change(self, unknowns: np.ndarray) -> Affine:
        rest = unknowns[3:].astype(float) / self._radius
        linear = Rotation.from_rotvec(rest).as_matrix() if len(rest) == 3 else np.eye(3) + rest.reshape(3, 3)
        return Affine.of(linear, self._centre, self._centre + unknowns[:3])


def _opposite(pair: Pair) -> bool:
    """Whether one is bright where the other is dark, as T1w and T2w are."""
    points = pair.fixed.points[::5]
    ours = sample(pair.fixed.first_channel, points, interpolation="nearest")
    theirs = sample(pair.moving.first_channel, pair.affine.map_points(points), interpolation="nearest")
    both = theirs > 0
    return bool(both.any() and np.dot(ours[both] - ours[both].mean(), theirs[both]) < 0)


def _with_outline(scan: MaskedImage) -> MaskedImage:
    return replace(scan, channels=np.concatenate([scan.channels, scan.mask[None]], dtype=np.float32))


def _level(pair: Pair, voxels: int) -> Level:
    return pair.level(max((pair.fixed.volume / voxels) ** (1 / 3), pair.finest_spacing))


def _rotations(fixed: MaskedImage, moving: MaskedImage) -> list[np.ndarray]:
    """A ball of rotations around none, and those that align the principal axes, for any other pose."""
    steps = _SEARCH_STEP * np.array(list(product(range(-2, 3), repeat=3)))
    rotations = list(Rotation.from_rotvec(steps[np.linalg.norm(steps, axis=1) <= _SEARCH_RADIUS]).as_matrix())
    here, there = (np.linalg.eigh(np.cov(scan.points.T))[1] for scan in (fixed, moving))
    for signs in product((1, -1), repeat=3):
        if np.linalg.det(rotation := there * signs @ here.T) > 0:
            rotations.append(rotation)
    return rotations


def _left_jacobian(vector: np.ndarray) -> np.ndarray:
    """How a rotation turns as its rotation vector changes."""
    angle = max(float(np.linalg.norm(vector)), 1e-4)
    cross = np.cross(np.eye(3), vector)
    return (
        np.eye(3)
        + (1 - np.cos(angle)) / angle**2 * cross
        + (angle - np.sin(angle)) / angle**3 * cross @ cross
    )
