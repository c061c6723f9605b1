"""The tasks that build a library."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.anatomy.child import Settings, anatomy_of
from infantbrain.domain.ages import age_gap, since_conception
from infantbrain.domain.modalities import modalities_in
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.cohorts.sessions import check_series, inputs_of
from infantbrain.io.images.reading import ImageSource, read_channels, read_volume
from infantbrain.io.results.outputs import LabelMap, Output, write_outputs
from infantbrain.library.files import load_transform, save_transform, stored_images
from infantbrain.methods.labelling import label_visits
from infantbrain.preprocessing.labels import Labels
from infantbrain.progress import Progress
from infantbrain.registration.groupwise import register_groupwise
from infantbrain.registration.invertible import with_inverse
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import align
from infantbrain.registration.tissue_maps import TWO_CHILDREN, register_tissue_maps
from infantbrain.report.maps import tissue_map
from infantbrain.runner.record import write_record
from infantbrain.segmentation.tissues import Tissues

_ANCHOR_MONTHS = 12.0


def prepare_subject(
    stage: Path, *, sessions: list[Session], settings: Settings, polish: bool, progress: Progress
) -> dict[str, Any]:
    """Labels for every scan, and the trajectories through them."""
    unlabelled = 5 * any(session.labels is None for session in sessions)
    reading, labelling, following = progress.stages(reading=1 + unlabelled, labelling=unlabelled, following=8)
    check_series(sessions)
    scans = anatomy_of(sessions, settings, reading).visits
    labels, warnings = label_visits(scans, labelling)
    maps = [
        Tissues.of_labels(tissues, scan.image.grid).image
        for scan, (tissues, _) in zip(scans, labels, strict=True)
    ]
    anchor = int(np.argmin([age_gap(session.age, _ANCHOR_MONTHS) for session in sessions]))
    mean, ways = maps[0], list[tuple[Transform, Transform]]([(Affine(), Affine())])
    if len(scans) > 1:
        times = np.log([since_conception(session.age) for session in sessions])
        mean, found = register_groupwise(maps, times, anchor, polish=polish, progress=following)
        inverted = [(*with_inverse(spline, mean.points, refine=False), affine) for spline, affine in found]
        ways = [
            (forward.then(affine), affine.inverse().then(inverse)) for forward, inverse, affine in inverted
        ]

    entries, pictures = [], []
    for session, scan, (values, own), (from_mean, to_mean) in zip(sessions, scans, labels, ways, strict=True):
        images: dict[str, Output] = dict(zip(scan.modalities, stored_images(scan.image), strict=True))
        images["tissues"] = tissues = LabelMap(values, scan.image.grid)
        if (finer := _structures(own)) and own is not None:
            images["structures"] = own.volume.placed_on(scan.image.grid)
        files = {role: (session.folder / f"{role}.nii.gz").as_posix() for role in images}
        write_outputs({stage / files[role]: image for role, image in images.items()})
        for role, transform in (("from_mean", from_mean), ("to_mean", to_mean)):
            files[role] = (session.folder / f"{role}.npz").as_posix()
            save_transform(stage / files[role], transform)
        entry = {
            "subject": session.subject,
            "session": session.session,
            "age_months": session.age,
            "files": files,
        }
        entries.append({"entry": {**entry, "automatic": session.labels is None}, "structures": finer})
        caption = "The labels are automatic." if session.labels is None else "The labels were given."
        pictures.append(
            tissue_map(f"{session.session}, {session.age:.3g} months", caption, tissues, scan.image)
        )
        warnings += scan.warnings
    write_record(
        stage / sessions[0].folder.parent,
        command="library build",
        parameters={"polish": polish, "segmentation": settings.method},
        inputs={session.session: inputs_of(session) for session in sessions},
        measures={},
        warnings=warnings,
        seconds=0.0,
        outputs={"mean": Volume(np.rint(255 * mean.channels).astype(np.uint8), mean.grid)},
        title=sessions[0].subject,
        sections=pictures,
    )
    return {"scans": entries, "warnings": warnings}


def map_to_template(
    stage: Path,
    *,
    template: Path,
    mean: Path,
    own: Sequence[Path],
    folder: str,
    polish: bool,
    progress: Progress,
) -> dict[str, str]:
    """If the template is one of this subject's scans, `own` are its transforms to and from the mean."""
    if own:
        to_mean, to_template = map(load_transform, own)
    else:
        aligning, deforming = progress.stages(aligning=1, deforming=8)
        labels, shares = read_volume(template), read_channels(mean)
        moving = MaskedImage.of_shares(Volume(shares.values / np.float32(255), shares.grid))
        pair = align(Tissues.of_labels(labels.values, labels.grid).image, moving, progress=aligning)
        spline = register_tissue_maps(pair, polish=TWO_CHILDREN if polish else None, progress=deforming)
        forward, inverse = with_inverse(spline, pair.fixed.points, refine=False)
        to_mean, to_template = forward.then(pair.affine), pair.affine.inverse().then(inverse)
    files = {role: f"{folder}/{role}.npz" for role in ("template_to_mean", "mean_to_template")}
    for name, transform in zip(files.values(), (to_mean, to_template), strict=True):
        save_transform(stage / name, transform)
    return files


def copy_template(
    stage: Path, *, given: ImageSource, files: Mapping[str, Path], progress: Progress
) -> dict[str, str]:
    """A stored scan on the grid of the image `given`, as every result in the template's space will be."""
    grid = read_volume(given).grid
    images = {modality: read_volume(files[modality]).placed_on(grid) for modality in modalities_in(files)}
    images["mask"] = Volume(next(iter(images.values())).values > 0, grid)
    images["labels"] = LabelMap(read_volume(files["tissues"]).placed_on(grid).values, grid)
    write_outputs({stage / f"atlas/{role}.nii.gz": image for role, image in images.items()})
    return {role: f"atlas/{role}.nii.gz" for role in images}


def copy_files(stage: Path, *, files: Mapping[str, Path], value: Any, progress: Progress) -> Any:
    """In place of a task that another library has done, and for which it returned `value`."""
    for name, path in files.items():
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, stage / name)
    return value


def write_text(stage: Path, *, name: str, text: str, progress: Progress) -> None:
    (stage / name).write_text(text, encoding="utf-8")


def _structures(labels: Labels | None) -> list[dict[str, Any]]:
    """The table of the labels that are present, if they say more than the tissues do."""
    if labels is None:
        return []
    names, tissues = labels.scheme.names, labels.scheme.tissues
    rows = [
        {"index": value, "name": names.get(value, f"label {value}"), "tissue": tissues.get(value, 0)}
        for value in labels.present
        if tissues.get(value) != 0
    ]
    return rows if len(rows) > len({row["tissue"] for row in rows} - {0}) else []
