"""Complete tissue labels for each of one child's scans, from whatever labels there are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from infantbrain.domain.tissues import CSF
from infantbrain.geometry.transforms import Transform
from infantbrain.methods.ssr.model import FEWEST_SCANS
from infantbrain.methods.ssr.series import register_series
from infantbrain.parameters import EngineParameters, SSRParameters
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import register_scans

_BARE = 0.3  # with less of the outline in CSF than this, the labels leave out the CSF around the brain


def completed(tissues: np.ndarray, labelled: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Structures of no known tissue take the nearest one, and CSF is added around labels that have none."""
    tissues = tissues * mask
    if (unknown := labelled & mask & (tissues == 0)).any():
        nearest = ndimage.distance_transform_edt(tissues == 0, return_distances=False, return_indices=True)
        tissues = np.where(unknown, tissues[tuple(nearest)], tissues)
    inside = tissues > 0
    outline = tissues[inside & ~ndimage.binary_erosion(inside)]
    return np.where(mask & ~inside, np.uint8(CSF), tissues) if np.mean(outline == CSF) < _BARE else tissues


def routes_to(source: Scan, others: Sequence[Scan], *, progress: Progress) -> list[Transform]:
    """From each other visit's points to the labelled source's: by SSR where they share a modality."""
    alike = [visit for visit in others if visit.shared_with(source)]
    together, *apart = progress.split([len(alike) + 1e-3, *(float(visit not in alike) for visit in others)])
    found = {}
    if alike:
        used = tuple(m for m in source.modalities if any(m in visit.modalities for visit in alike))
        model = "logistic" if len(alike) + 1 >= FEWEST_SCANS["logistic"] else "linear"
        target = replace(source.keeping(used), tissues=source.tissues)
        found = dict(
            register_series(target, alike, SSRParameters(model=model), progress=together).registrations
        )
    for visit, part in zip(others, apart, strict=True):
        if visit not in alike:
            found[visit.age] = register_scans(
                source.image, visit.image, EngineParameters(), same_subject=True, progress=part
            )
    return [found[visit.age].moving_to_fixed for visit in others]
