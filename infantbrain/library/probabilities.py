"""From an average brain and its tissue probability maps to a labelled scan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from infantbrain.domain.tissues import CSF, GM, TISSUES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import read_volume, to_image
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.segmentation.em import segment_em
from infantbrain.segmentation.tissues import Tissues

_FRINGE_MM = 3.0  # an average of many brains fades out over about this far
_UNMAPPED = (0.6, 0.25, 0.15)  # the prior of GM, WM and CSF in the cerebellum and brainstem


def labelled_average(files: Mapping[str, Path], progress: Progress) -> dict[str, Any]:
    """A cohort's columns, from a stripped `image` and the maps `GM`, `WM` and `CSF`, on any scale.

    The maps may leave out the cerebellum and brainstem, which are then segmented by EM. The image is
    filed under the contrast that it shows, since a neonatal atlas named T1w may be a T2w.
    """
    whole = read_volume(files["image"])
    if not (whole.values > 0).any():
        raise InputError(f"Cannot use {files['image']}: it is blank. Remove it, and run this again.")
    image = whole.cropped(bounding_box(whole.values > 0, 2))
    values, grid = image.values.astype(np.float32), image.grid
    shares = np.array([resample(read_volume(files[name]), grid) for name in TISSUES], np.float32)
    total = shares.sum(axis=0)
    shares /= np.median(total[total >= 0.5 * total.max()]) or 1
    labels = Tissues(shares, grid).labels
    for name, code in TISSUES.items():
        if not (labels == code).any():
            raise InputError(
                f"Cannot use {files[name]}: it shows no {name} in {files['image'].name}. "
                "Remove both, and run this again."
            )

    steps = max(round(_FRINGE_MM / grid.spacing.mean()), 1)
    grey = np.median(values[labels == GM])
    unmapped = ndimage.binary_opening((labels == 0) & (values > 0.5 * grey), iterations=steps)
    mask = ndimage.binary_fill_holes(ndimage.binary_closing(unmapped | (labels > 0)) | (labels > 0))
    fluid = labels == CSF
    inner = fluid & ndimage.binary_erosion(mask, iterations=2 * steps)
    modality = "t2w" if np.median(values[inner if inner.any() else fluid]) > grey else "t1w"
    if unmapped.any():
        intensities = (
            np.clip(values / np.percentile(values[mask], 99.8), 0, 1).astype(np.float32)[None] * mask
        )
        shares[:, labels == 0] = np.array(_UNMAPPED, np.float32)[:, None]
        scan = MaskedImage(intensities, mask, grid).showing(intensities)
        found = segment_em(scan, [modality], Tissues(shares, grid), progress=progress).tissues.labels
        labels = np.where(ndimage.binary_dilation(unmapped, iterations=steps) & (labels == 0), found, labels)
    labels[mask & (labels == 0)] = CSF
    return {
        modality: files["image"],
        "labels": to_image(Volume(labels, grid).placed_on(whole.grid)),
        "mask": to_image(Volume(mask, grid).placed_on(whole.grid)),
    }
