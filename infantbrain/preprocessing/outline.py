"""Outlining the brain in a whole head with no reference.

In T1w and T2w alike, the brain ends in a dark layer of bone, or of bone and CSF. It is sought along
rays from the middle of the head, with neighbouring rays held to about the same length.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from infantbrain.geometry.distance import signed_distance
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.masks import solid
from infantbrain.geometry.resample import resample, sample
from infantbrain.geometry.separable import blurred

_VOXELS_ACROSS = 40
_RAYS, _NEIGHBOURS = 600, 6
_STEPS = np.geomspace(0.45, 1.9, 72)  # in radii of the largest ball that fits in the head
_DARK = 0.5  # of the brain's intensity
_SLOPE_COST, _CROSSING_COST, _LENGTH_COST = 0.05, 0.06, 0.001
_SCALP = 0.07  # the least that lies between the brain and the air, in those radii


def rough_brain(image: Volume, foreground: np.ndarray) -> np.ndarray:
    """A rough brain mask. It is star-shaped, so it bridges the hollows under the brain."""
    rays = _searched(image, foreground)
    part = Volume(foreground, image.grid).cropped(bounding_box(foreground))
    grid = part.grid.coarsened(np.maximum(rays.lengths.mean() / 16 / part.grid.spacing, 1))
    offsets = grid.points_in(np.ones(grid.shape, bool)) - rays.centre
    distances = np.linalg.norm(offsets, axis=1)
    angles, nearest = sphere()[0].query(offsets / np.maximum(distances, 1e-6)[:, None], 4)
    lengths = np.average(rays.lengths[nearest], axis=1, weights=np.exp(-((angles / 0.12) ** 2)) + 1e-9)
    depth = resample(Volume((lengths - distances).reshape(grid.shape), grid), part.grid)
    return Volume((depth > 0) & part.values, part.grid).placed_on(image.grid).values


@dataclass(frozen=True, eq=False)
class _Rays:
    centre: np.ndarray
    lengths: np.ndarray


def _searched(image: Volume, foreground: np.ndarray) -> _Rays:
    """From the deepest point of the head, and then again from the centre of what that found."""
    box = bounding_box(foreground)
    inside = Volume(foreground, image.grid).cropped(box)
    some = image.values[box][inside.values][::11]
    low, high = min(np.percentile(some, 1), 0), np.percentile(some, 99.5)
    image = Volume(np.clip(image.values[box] - np.float32(low), 0, high - low) * inside.values, inside.grid)
    depth = _depth(image, int(np.count_nonzero(inside.values)), 0.12 * (high - low))
    radius = float(depth.values.max())
    centre = depth.grid.points_in(depth.values > 0.95 * radius).mean(axis=0)
    image, directions = blurred(image, radius / 80, radius / 50), sphere()[0].data
    for _ in range(2):
        points = centre + directions[:, None] * radius * _STEPS[:, None]
        values, depths = (sample(each, points).reshape(_RAYS, -1) for each in (image, depth))
        # A plane through the middle's intensities takes out most of a bias field.
        basis = np.column_stack([np.ones(_RAYS), directions])
        plane = np.linalg.lstsq(basis, np.log(np.median(values[:, :24], axis=1) + 1e-6 * high))[0]
        values = values / np.exp(
            plane[0] + np.outer(directions @ plane[1:], _STEPS / _STEPS[8]).clip(-0.5, 0.5)
        )
        ends = _cheapest(_costs(values) + np.clip(2 - 2 * depths / (_SCALP * radius), 0, 1))
        lengths = radius * _STEPS[ends]
        lengths = (lengths + lengths[sphere()[1]].mean(axis=1)) / 2
        rays = _Rays(centre, lengths)
        centre = centre + 0.75 * lengths**4 @ directions / np.sum(lengths**3)
    return rays


def _depth(image: Volume, voxels: int, air: float) -> Volume:
    """Millimetres under the skin, on large voxels."""
    spacing = (voxels * image.grid.voxel_volume) ** (1 / 3) / _VOXELS_ACROSS
    grid = image.grid.coarsened(spacing / image.grid.spacing)
    head = Volume(resample(blurred(image, spacing / 3, spacing), grid) > air, grid).padded(2)
    head.values[...] = solid(ndimage.binary_closing(head.values))
    return Volume(
        np.maximum(signed_distance(head.values, _VOXELS_ACROSS * 2 // 3), 0.01) * spacing, head.grid
    )


def _costs(values: np.ndarray) -> np.ndarray:
    """Of ending each ray at each step: low in a dark valley, and higher for each dark stretch crossed."""
    valley = np.clip(values - ndimage.gaussian_filter1d(np.minimum(values, 1.5), 2.5, axis=1), -0.15, 0.15)
    crossed = np.cumsum(np.clip(1 - values / _DARK, 0, 0.5), axis=1)
    crossed = np.pad(crossed[:, :-1], [(0, 0), (1, 0)])
    return (
        np.clip(values, _DARK, 1.1)
        + valley * (values > _DARK)
        + _CROSSING_COST * crossed
        + _LENGTH_COST * np.arange(len(_STEPS))
    )


def _cheapest(costs: np.ndarray) -> np.ndarray:
    """Each ray's step, once its neighbours' cheapest ways of agreeing with it are counted in."""
    total, ramp = costs, _SLOPE_COST * np.arange(len(_STEPS))
    for _ in range(12):
        outwards = np.minimum.accumulate(total - ramp, axis=1) + ramp
        inwards = np.minimum.accumulate((total + ramp)[:, ::-1], axis=1)[:, ::-1] - ramp
        total = costs + 0.9 * np.minimum(outwards, inwards)[sphere()[1]].mean(axis=1)
    return total.argmin(axis=1)


@cache
def sphere() -> tuple[KDTree, np.ndarray]:
    """Evenly spread directions, and each one's neighbours."""
    height, turn = 1 - (2 * np.arange(_RAYS) + 1) / _RAYS, np.pi * (3 - np.sqrt(5)) * np.arange(_RAYS)
    across = np.sqrt(1 - height**2)
    tree = KDTree(np.column_stack([across * np.cos(turn), across * np.sin(turn), height]))
    return tree, tree.query(tree.data, _NEIGHBOURS + 1)[1][:, 1:]
