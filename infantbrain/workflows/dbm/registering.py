"""The tasks that register each scan to its time point's average, and that average them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.cohorts.sessions import check_shared
from infantbrain.io.results.outputs import Output, write_outputs
from infantbrain.io.transforms.files import read_transform
from infantbrain.methods.dbm.average_space import anatomical_atlas, average_space
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.loading import load
from infantbrain.progress import Progress
from infantbrain.registration.invertible import faded, rounded
from infantbrain.registration.pairwise import Registration, align, deform
from infantbrain.registration.quality import assess
from infantbrain.registration.recipes import TWO_CHILDREN

_DRAFT_VOXELS = 2.0  # times the finest


def register_to_reference(
    stage: Path,
    *,
    reference: Session,
    session: Session,
    parameters: EngineParameters,
    draft: bool,
    folder: str,
    progress: Progress,
) -> dict[str, Any]:
    """A `draft` serves only to move the average, so it works on larger voxels and is not inverted."""
    if session.name == reference.name:
        write_outputs({stage / folder / name: Affine() for name in ("transform.h5", "inverse_transform.h5")})
        return {}
    check_shared(reference, session)
    aligning, deforming, checking = progress.stages(aligning=1, deforming=6, checking=1)
    fixed, moving = load(reference), load(session)
    shared = fixed.shared_with(moving)
    pair = align(fixed.only(shared), moving.only(shared), progress=aligning)
    if draft:
        pair = replace(pair, least_spacing=_DRAFT_VOXELS * pair.finest_spacing)
        parameters = replace(
            parameters, control_spacing=min(_DRAFT_VOXELS * parameters.control_spacing, 40.0)
        )
    deformation, _ = deform(pair, parameters, recipe=TWO_CHILDREN, progress=deforming)
    if draft:
        transform = pair.affine if deformation is None else rounded(faded(deformation)).then(pair.affine)
        write_outputs({stage / folder / "transform.h5": transform})
        return {}
    checking.report(0.0, "Inverting the transform")
    found = Registration.of(pair, deformation)
    transforms = {"transform.h5": found.fixed_to_moving, "inverse_transform.h5": found.moving_to_fixed}
    write_outputs({stage / folder / name: transform for name, transform in transforms.items()})
    quality = assess(found, found.fixed_to_moving.jacobian_at(pair.fixed.points))
    return {
        "similarity": quality.similarity,
        "folded_percent": quality.folded_percent,
        "warnings": quality.warnings(),
    }


def average_scans(
    stage: Path,
    *,
    reference: Session,
    sessions: Sequence[Session],
    transforms: Sequence[Path],
    control_spacing: float,
    transforms_folder: str,
    images_folder: str,
    progress: Progress,
) -> dict[str, Any]:
    progress.report(0.0, "Averaging the transforms")
    scan = load(reference).image
    space = average_space(scan, map(read_transform, transforms), control_spacing)

    def placed(number: int) -> tuple[Any, Transform]:
        progress.report((number + 1) / (len(sessions) + 1), "Averaging the scans")
        return load(sessions[number]), space.to_reference.then(read_transform(transforms[number]))

    modalities = [m for m in MODALITY_NAMES if any(m in session.images for session in sessions)]
    images, mask = anatomical_atlas(map(placed, range(len(sessions))), space.grid, modalities)
    outputs: dict[str, Output] = {
        f"{transforms_folder}/from_reference.h5": space.from_reference,
        f"{transforms_folder}/to_reference.h5": space.to_reference,
        f"{images_folder}/mask.nii.gz": Volume(mask, space.grid),
        **{f"{images_folder}/anatomy_{m}.nii.gz": Volume(image, space.grid) for m, image in images.items()},
    }
    write_outputs({stage / name: output for name, output in outputs.items()})
    folded = 100 * float(np.mean(space.from_reference.jacobian_at(scan.points) <= 0))
    return {"modalities": modalities, "folded_percent": folded}
