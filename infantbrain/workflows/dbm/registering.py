"""The tasks that register: each scan to the subject's next, and to its time point's average."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output, write_outputs
from infantbrain.io.transforms.files import read_transform
from infantbrain.methods.automatic import segment_visit
from infantbrain.methods.dbm.average_space import anatomical_atlas, average_space
from infantbrain.methods.visits.witness import Witness
from infantbrain.parameters import EngineParameters, RegistrationParameters
from infantbrain.preprocessing.loading import check_series, check_shared, inputs_of, load
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import read_scan
from infantbrain.progress import Progress
from infantbrain.registration.invertible import faded, rounded
from infantbrain.registration.pairwise import Registration, align, deform
from infantbrain.registration.quality import assess
from infantbrain.runner.record import Run, file_names
from infantbrain.segmentation.builtin.storing import read_segmented, write_segmented
from infantbrain.workflows.dbm.measuring import own_tissues
from infantbrain.workflows.growth import measure_growth
from infantbrain.workflows.prepare import stripped
from infantbrain.workflows.result import contents_of

_DRAFT_VOXELS = 2.0  # times the finest
_GROWTH_ROLES = ("transform", "inverse_transform", "jacobian", "jacobian_per_year", "warped", "warped_2")


def register_over_time(
    stage: Path,
    *,
    earlier: Session,
    later: Session,
    segmented: Sequence[Path],
    scheme: Scheme | None,
    symmetric: bool,
    parameters: EngineParameters,
    progress: Progress,
) -> dict[str, Any]:
    """The tissues that guide it are those of the two `segmented` files, or else any labels of both scans."""
    visits = [
        Witness.of(read_segmented(path), each.age)
        for path, each in zip(segmented, (earlier, later), strict=False)
    ]
    if not visits and earlier.labels is not None and later.labels is not None:
        visits = [
            Witness(tissues, each.age)
            for each in (earlier, later)
            if (tissues := own_tissues(load(each, scheme)))
        ]
    check_series([earlier, later])
    check_shared(earlier, later)
    shared = [modality for modality in earlier.images if modality in later.images]
    one, other = (
        replace(read_scan([each.images[m] for m in shared], each.name, each.mask), warnings=())
        for each in (earlier, later)
    )
    run = Run(earlier=inputs_of(earlier), later=inputs_of(later))
    result = measure_growth(
        run,
        RegistrationParameters(**asdict(parameters)),
        (one, other),
        (earlier.age, later.age),
        (visits[0], visits[1]) if visits else None,
        symmetric=symmetric,
        progress=progress,
    )
    naming = Naming.of(replace(earlier, images={m: earlier.images[m] for m in shared}), moving="next")
    made, page = contents_of(result)
    outputs = {role: output for role, output in made.items() if role in _GROWTH_ROLES} | {
        "growth_report": page
    }
    files = file_names(outputs, naming)
    write_outputs({stage / earlier.folder / files[role]: output for role, output in outputs.items()})
    return {"measures": result.measures, "warnings": result.warnings, "files": files}


def prepare_scan(
    stage: Path, *, session: Session, scheme: Scheme | None, preparation: Preparation, progress: Progress
) -> dict[str, Any]:
    """Finds a bad file before it can become a reference. If the scan needs changes, it writes the new one."""
    loaded = load(session, scheme, preparation, progress, need_tissues=False)
    tissues, given, warnings = loaded.tissues, loaded, list(loaded.warnings)
    has_tissues = tissues is not None and bool(tissues.shares[0].any())
    if loaded.labels is not None and not has_tissues:
        warnings.append("Its labels were used as regions only: if they are tissues, give --label-scheme.")
    files = {}
    if given.steps:
        outputs = dict(zip(session.images, stripped(given), strict=True)) | {
            "mask": Volume(given.mask, given.grid)
        }
        files = file_names(outputs, Naming.of(session))
        write_outputs({stage / session.folder / files[role]: image for role, image in outputs.items()})
    return {"has_tissues": has_tissues, "warnings": warnings, "files": files, "steps": dict(given.steps)}


def segment_scan(
    stage: Path, *, session: Session, method: str, file: str, progress: Progress
) -> dict[str, Any]:
    """It writes the `file` unless EM is to segment the scan."""
    found = segment_visit(load(session), method, session.name, progress=progress)
    if found.segmented is not None:
        write_segmented(found.segmented, stage / file)
    return {"file": file if found.segmented else None, "warnings": found.warnings}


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
    deformation = deform(pair, parameters, progress=deforming)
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
