"""Whole heads, made by putting a skull, a scalp, a face and a neck around a stripped brain."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import read_volume, to_image

# As shares of the brain's median: bone, scalp, muscle and eyes.
_LEVELS = {"t1w": (0.15, 1.7, 0.8, 0.3), "t2w": (0.1, 0.7, 0.45, 1.8)}


def in_head(image, modality="t1w", *, air=0.04):
    """On a larger grid. Its air is noise of this size, or zero."""
    brain = read_volume(image)
    brain = brain.padded(int(24 / brain.grid.spacing.min()))
    grid, inside, random = brain.grid, brain.values > 0, np.random.default_rng(1)
    beyond = ndimage.distance_transform_edt(~inside, sampling=grid.spacing[::-1])
    own = grid.points_in(inside, at_most=5000)
    left, back, up = np.moveaxis(
        (grid.points_in(np.ones(grid.shape, bool)) - own.mean(axis=0)) / (2.2 * own.std(axis=0)), 1, 0
    ).reshape(3, *grid.shape)
    face = (left / 0.75) ** 2 + ((back + 0.5) / 0.55) ** 2 + ((up + 0.95) / 0.7) ** 2 < 1
    neck = (left**2 + (back - 0.2) ** 2 < 0.3) & (up < 0)
    eyes = (np.abs(left) - 0.35) ** 2 + (back + 0.8) ** 2 + (up + 0.85) ** 2 < 0.03
    bone, scalp, muscle, eye = _LEVELS[modality]
    texture = ndimage.gaussian_filter(random.normal(size=grid.shape), 3 / grid.spacing[::-1])
    flesh = muscle * (1 + 0.25 * texture / texture.std()).clip(0.1)
    thick = max(2.0, grid.spacing.max())
    around = np.select([beyond <= thick, eyes, face | neck, beyond < thick + 4], [bone, eye, flesh, scalp])
    level = np.median(brain.values[inside])
    noise = np.abs(random.normal(0, max(air, 0.04), grid.shape)) * ((around > 0) | (air > 0))
    return to_image(Volume(np.where(inside, brain.values, level * (around + noise)).astype(np.float32), grid))


def mask_dice(mask, truth):
    """Either may be a file or an image, and `truth` may be on another grid."""
    mask, truth = (
        each if isinstance(each, sitk.Image) else sitk.ReadImage(str(each)) for each in (mask, truth)
    )
    ours = sitk.GetArrayFromImage(mask) > 0
    theirs = sitk.GetArrayFromImage(sitk.Resample(sitk.Cast(truth > 0, sitk.sitkFloat32), mask)) >= 0.5
    return 2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum())
