"""What NiBabies and FreeSurfer's tools want beside a segmentation."""

import numpy as np

from infantbrain.domain.parcels import PARCELS
from infantbrain.domain.structures import STRUCTURES
from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.preprocessing.preparation import bias_corrected
from infantbrain.progress import Progress
from infantbrain.segmentation.tissues import in_steps
from infantbrain.workflows.result import Extras
from infantbrain.workflows.segment import SegmentationResult


def for_other_programs(result: SegmentationResult, session: Session, progress: Progress) -> Extras:
    """The even images and an aparc+aseg. A T2w beside a T1w gets the labels on its own voxels too."""
    visit, found, parcels = result._visit, result._found, result._cortex.parcels
    correcting = not visit.bias and getattr(result.parameters, "bias_correction", "") != "no"
    images = (bias_corrected(visit, True, progress) if correcting else visit).volumes
    both = np.where(parcels > 0, parcels, found.structures)
    names = {code: PARCELS.get(code) or found.names[code] for code in np.unique(both).tolist() if code}
    outputs: dict[str, Output] = {
        visit.modalities[0]: images[0],
        "aparc_aseg": LabelMap(visit.restored(both).values, visit.grid, names),
    }
    if len(images) > 1:
        aligned, own = images[1].grid, read_volume(session.images["t2w"]).grid
        structures = resample(Volume(found.structures, found.grid), aligned, interpolation="label")
        shares = resample(Volume(found.tissues.shares, found.grid), aligned, where=structures > 0)
        shares = in_steps(shares / np.maximum(shares.sum(axis=0), 1e-6)).astype(np.float32)
        tissues = np.zeros(max(found.names) + 1, np.uint8)
        tissues[list(found.names)] = [TISSUES[STRUCTURES[code].tissue] for code in found.names]
        to_t2w = Affine(own.to_world @ np.linalg.inv(aligned.to_world))
        outputs |= {
            "t2w": Volume(images[1].values, own),
            "t2w_mask": Volume(structures > 0, own),
            "t2w_labels": LabelMap(tissues[structures], own),
            "t2w_structures": LabelMap(structures, own, found.names),
            **{f"t2w_probability_{name}": Volume(shares[code - 1], own) for name, code in TISSUES.items()},
            "t2w_transform": to_t2w,
            "inverse_t2w_transform": to_t2w.inverse(),
        }
    return Extras(outputs)
