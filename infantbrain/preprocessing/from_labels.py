"""The brain mask of a whole head, from its labels."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.masks import filled
from infantbrain.geometry.resample import resample

_CLOSING_MM = 8.0
_BRIGHT_FLUID_MM = 4.5  # on T2w the dark skull ends the fluid
_DARK_FLUID_MM = 2.0  # on T1w the two look alike
_FURROWED = 0.02  # closing adds less than this share to labels that hold the outer CSF already


def brain_of_labels(labels: Volume, image: Volume) -> np.ndarray:
    """The labels closed and filled, with the CSF around them if they lack it. It is on the labels' grid.

    Every label above 0 is brain, and together they cover its grey and white matter. `image` may be
    T1w, but T2w shows better where the CSF ends.
    """
    labelled = labels.values > 0.5
    if not labelled.any():
        raise InputError("The label map is empty, so it gives no brain mask: give the labels of that scan.")
    box = bounding_box(labelled, np.ceil(_BRIGHT_FLUID_MM / labels.grid.spacing) + 1)
    part = Volume(labelled, labels.grid).cropped(box)
    beyond = _beyond_closed(part.values, part.grid)
    brain = _largest(beyond < 0)
    tissue, gaps = brain & part.values, brain & ~part.values
    if np.count_nonzero(gaps) > _FURROWED * np.count_nonzero(tissue):
        values = image.values[box] if image.grid.matches(labels.grid) else resample(image, part.grid)
        brain = _with_fluid(brain, values, beyond, values[tissue], values[gaps])
    return Volume(brain, part.grid).placed_on(labels.grid).values


def _with_fluid(
    brain: np.ndarray, values: np.ndarray, beyond: np.ndarray, tissue: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """The `gaps` between the gyri show what CSF looks like."""
    solid = np.median(tissue)
    if np.median(gaps) > solid:
        fluid = (values > solid) & (beyond < _BRIGHT_FLUID_MM)
        # The pial surface is often a dark line, which must not part the fluid from the brain.
        fluid |= (values > 0.5 * solid) & (beyond < 0.5 * _DARK_FLUID_MM)
    else:
        fluid = (values < solid) & (values > 0.5 * np.percentile(gaps, 10)) & (beyond < _DARK_FLUID_MM)
    return filled(_largest(ndimage.binary_opening(brain | fluid) | brain))


def _beyond_closed(labelled: np.ndarray, grid: Grid) -> np.ndarray:
    """Millimetres outside the closed and filled region: negative within it, and right up to `_CLOSING_MM`."""
    widths = np.ceil(_CLOSING_MM / grid.spacing[::-1]).astype(int) + 1
    padded = np.pad(labelled, [(n, n) for n in widths])
    swollen = filled(_distance_to(padded, grid) <= _CLOSING_MM)
    depth = _distance_to(~swollen, grid)[tuple(slice(n, -n) for n in widths)]
    return np.where(labelled, np.float32(-1), np.float32(_CLOSING_MM + 1e-3) - depth)


def _distance_to(region: np.ndarray, grid: Grid) -> np.ndarray:
    """Each voxel's distance to the region. ITK's filter is much faster and lighter than SciPy's."""
    image = sitk.GetImageFromArray(region.astype(np.uint8))
    image.SetSpacing(grid.spacing.tolist())
    distances = sitk.SignedMaurerDistanceMap(image, squaredDistance=False, useImageSpacing=True)
    return np.maximum(sitk.GetArrayFromImage(distances), 0)


def _largest(mask: np.ndarray) -> np.ndarray:
    pieces, _ = ndimage.label(mask)
    return pieces == 1 + np.bincount(pieces[mask])[1:].argmax()
