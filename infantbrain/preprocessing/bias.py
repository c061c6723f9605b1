"""The bias field, by N4 (Tustison 2010) on large voxels."""

import numpy as np
import SimpleITK as sitk

from infantbrain.geometry.grid import Grid, Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import blurred
from infantbrain.io.labels.schemes import looks_like_labels

_BRAIN_VOXELS = 4000
# One and then two spans of the spline across the brain. With more, N4 takes myelination for bias.
_ITERATIONS = (40, 25)
_FIELD_WIDTH = 0.3  # in log intensity. With the usual 0.15, a strong field takes hundreds of iterations
_STRONG = 1.6  # from one side of the brain to the other


def is_strongly_biased(image: Volume, mask: np.ndarray) -> bool:
    """Whether a plane through the log intensities slopes more than anatomy makes it."""
    flat = np.flatnonzero(mask)
    flat = flat[:: max(len(flat) // _BRAIN_VOXELS, 1)]
    values = image.values.ravel()[flat].astype(float)
    if np.percentile(values, 5) <= 0:  # not a magnitude image, so no field multiplies it
        return False
    logs = np.log(np.clip(values, *np.percentile(values, [5, 99])))
    points = image.grid.points_of(flat)
    points -= points.mean(axis=0)
    plane = points @ np.linalg.lstsq(points, logs - logs.mean())[0]
    sloping = np.ptp(np.percentile(plane, [1, 99])) > np.log(_STRONG)
    return bool(sloping and not looks_like_labels(image.values * mask))


def bias_field(image: Volume, mask: np.ndarray) -> Volume | None:
    """On large voxels. It averages 1 in the brain. It is None if the brain is too small or too even."""
    box = bounding_box(mask)
    part, inside = image.cropped(box), mask[box]
    spacing = (np.count_nonzero(inside) * image.grid.voxel_volume / _BRAIN_VOXELS) ** (1 / 3)
    values = np.clip(part.values, 0, np.percentile(part.values[inside][::7], 99.8)) * inside
    coarse = blurred(Volume(np.array([inside, values], np.float32), part.grid), spacing / 4, spacing)
    shares, means = coarse.values[0], coarse.values[1] / np.maximum(coarse.values[0], 1e-3)
    usable = (shares > 0.8) & (means > 0)
    if np.count_nonzero(usable) < 100 or np.ptp(means[usable]) == 0:
        return None
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations(_ITERATIONS)
    n4.SetBiasFieldFullWidthAtHalfMaximum(_FIELD_WIDTH)
    n4.SetConvergenceThreshold(5e-4)
    n4.SetNumberOfThreads(1)  # its sums depend on how the work is divided
    n4.SetNumberOfWorkUnits(1)
    small, where = (sitk.GetImageFromArray(each) for each in (means, usable.astype(np.uint8)))
    n4.Execute(small, where)
    logs = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(small))
    logs = np.clip(logs, logs[usable].min() - 0.1, logs[usable].max() + 0.1) - logs[usable].mean()
    return Volume(np.exp(logs), coarse.grid)


def spread(field: Volume, grid: Grid) -> np.ndarray:
    """What an image on `grid` is to be divided by. It levels off beyond the brain."""
    reach = int(np.ceil(np.max(grid.size * grid.spacing / field.grid.spacing)))
    return resample(Volume(np.pad(field.values, reach, "edge"), field.padded(reach).grid), grid)
