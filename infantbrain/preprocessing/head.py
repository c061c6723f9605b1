"""Telling a stripped brain from a head whose surroundings were set to zero."""

import numpy as np

from infantbrain.geometry.distance import signed_distance
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.resample import resample, sample
from infantbrain.io.labels.schemes import looks_like_labels
from infantbrain.preprocessing.outline import sphere

_VOXELS_ACROSS = 56
_RAY_STEPS, _SHELL_STEPS = 160, 24
# Each lies between what stripped brains and heads gave, real and simulated.
_SKULL_DIP, _SCALP_PEAK, _DARK_SHARE = 0.68, 1.25, 0.04


def shows_head(image: Volume, foreground: np.ndarray) -> bool:
    """Any of three signs will do: a dark skull, the bright scalp of T1w, or air or a face that is dark."""
    box = bounding_box(foreground)
    image, inside = image.cropped(box), Volume(foreground, image.grid).cropped(box)
    spacing = (np.count_nonzero(inside.values) * image.grid.voxel_volume) ** (1 / 3) / _VOXELS_ACROSS
    grid = image.grid.coarsened(spacing / image.grid.spacing)
    grid = grid.window([-1] * 3, grid.size + 2)
    values = resample(image, grid)
    depth = signed_distance(resample(inside, grid, interpolation="nearest"), 12)
    darkest, level, brightest = np.percentile(values[depth > 0.6 * depth.max()], [1, 50, 99])
    if np.percentile(values[depth > 0.5], 5) < 0 or level <= 0:  # z-scores, of which no ratio means anything
        return False

    shell = _shell(image, inside) / level
    outer = np.maximum.accumulate(shell, axis=1)
    inner = np.maximum.accumulate(shell[:, ::-1], axis=1)[:, ::-1]
    skull = np.median(((shell + 0.05) / (np.minimum(outer, inner) + 0.05)).min(axis=1))
    # A bright rim may also be CSF, but then the ventricles are as bright.
    scalp = np.median(outer[:, _SHELL_STEPS // 2]) * (brightest - level < level - darkest)
    core = signed_distance((values < 0.45 * level) & (depth > 0), 3) > 2
    dark = np.count_nonzero((signed_distance(core, 3) > -2) & (depth < 6)) / np.count_nonzero(depth > 0)
    signs = skull < _SKULL_DIP or scalp > _SCALP_PEAK or dark > _DARK_SHARE
    return bool(signs and not looks_like_labels(image.values * inside.values))


def _shell(image: Volume, inside: Volume) -> np.ndarray:
    """(ray, step): the intensities on the way in from the surface."""
    points, directions = inside.grid.points_in(inside.values, at_most=5000), sphere()[0].data
    steps = np.linspace(0, 2.6 * np.sqrt(points.var(axis=0).sum()), _RAY_STEPS)
    rays = points.mean(axis=0) + directions[:, None] * steps[:, None]
    values = sample(image, rays).reshape(len(rays), -1)
    within = sample(inside, rays, interpolation="nearest").reshape(len(rays), -1)
    ends = _RAY_STEPS - 1 - within[:, ::-1].argmax(axis=1)
    return np.take_along_axis(values, np.maximum(ends[:, None] - np.arange(_SHELL_STEPS), 0), axis=1).clip(0)
