"""Registering two scans that are tissue label maps."""

import numpy as np

from infantbrain.domain.tissues import GM, WM
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.io.cohorts.sessions import ScanFiles
from infantbrain.io.images.reading import to_image
from infantbrain.io.labels.codings import guess_scheme
from infantbrain.io.labels.schemes import Scheme, looks_like_labels, read_labels
from infantbrain.preprocessing.loading import load
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration, align
from infantbrain.registration.tissue_maps import ONE_CHILD, TWO_CHILDREN, register_tissue_maps
from infantbrain.segmentation.tissues import Tissues


def register_label_maps(
    pair: list[ScanFiles], scheme: Scheme | None, *, polish: bool, same_subject: bool, progress: Progress
) -> tuple[Scan, Scan, Registration]:
    """By HAMMER. The fixed scan comes first."""
    aligning, matching = progress.stages(aligning=1, matching=8)
    fixed, moving = (load(files, scheme, progress=aligning, labels="regions") for files in pair)
    maps = align(_tissue_map(fixed, pair[0], scheme), _tissue_map(moving, pair[1], scheme), progress=aligning)
    finish = (ONE_CHILD if same_subject else TWO_CHILDREN) if polish else None
    return fixed, moving, Registration.of(maps, register_tissue_maps(maps, polish=finish, progress=matching))


def _tissue_map(given: Scan, files: ScanFiles, scheme: Scheme | None) -> MaskedImage:
    volume, name = given.volumes[0], given.names[0]
    if len(given.volumes) > 1 or volume.values.min() < 0 or not looks_like_labels(volume.values):
        raise InputError(
            f"Cannot use {name}: hammer takes one tissue label map for each scan. Use ffd for images."
        )
    labels = read_labels(to_image(volume), volume.grid, given.mask)
    tissues = (scheme or guess_scheme(labels, next(iter(files.images.values())))).to_tissues(
        labels
    ) * given.mask
    if not np.isin([GM, WM], tissues).all():
        raise InputError(f"Cannot use {name}: it lacks grey or white matter. Check --label-scheme.")
    cropped = Volume(tissues, volume.grid).cropped(bounding_box(tissues > 0, 4))
    return Tissues.of_labels(cropped.values, cropped.grid).image
