"""The tasks that build a library."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.ages import age_gap, since_conception
from infantbrain.domain.modalities import modalities_in
from infantbrain.domain.structures import STRUCTURES
from infantbrain.domain.tissues import CSF, GM, TISSUES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Affine, Transform
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.images.reading import ImageSource, describe, read_channels, read_volume
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.results.outputs import LabelMap, Output, write_outputs
from infantbrain.library.files import load_transform, save_transform, stored_images
from infantbrain.methods.automatic import segment_visit
from infantbrain.methods.labelling import completed, routes_to
from infantbrain.methods.ssr.anatomy import CLEAR_CONTRAST_MONTHS
from infantbrain.preprocessing.loading import check_series, inputs_of, load
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.groupwise import register_groupwise
from infantbrain.registration.invertible import with_inverse
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import align
from infantbrain.registration.tissue_maps import TWO_CHILDREN, register_tissue_maps
from infantbrain.report.maps import tissue_map
from infantbrain.runner.record import write_record
from infantbrain.segmentation.em import segment_em
from infantbrain.segmentation.tissues import Tissues

_ANCHOR_MONTHS = 12.0
_ISOINTENSE_MONTHS = (3.5, 8.5)


@dataclass(frozen=True, eq=False)
class _Labels:
    tissues: np.ndarray
    structures: np.ndarray | None
    scheme: Scheme | None


def prepare_subject(
    stage: Path,
    *,
    sessions: list[Session],
    schemes: list[Scheme | None],
    preparations: list[Preparation | None],
    polish: bool,
    segmentation: str,
    progress: Progress,
) -> dict[str, Any]:
    """Labels for every scan, and the trajectories through them."""
    labelling, following = progress.stages(
        labelling=1 if all(s.labels is not None for s in sessions) else 10, following=8
    )
    labelling.report(0.0, "Reading the scans")
    if len(sessions) > 1:
        check_series(sessions)
    scans = [
        load(*each, labelling, by_labels=True) for each in zip(sessions, schemes, preparations, strict=True)
    ]
    warnings: list[str] = []
    labels = _labels(scans, segmentation, warnings, labelling)
    maps = [
        Tissues.of_labels(each.tissues, scan.image.grid).image
        for scan, each in zip(scans, labels, strict=True)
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
    for scan, each, (from_mean, to_mean) in zip(scans, labels, ways, strict=True):
        session, grid = scan.session, scan.image.grid
        images: dict[str, Output] = dict(zip(scan.modalities, stored_images(scan.image), strict=True))
        images["tissues"] = tissues = LabelMap(each.tissues, grid)
        finer = _structures(each)
        if finer and each.structures is not None:
            images["structures"] = Volume(each.structures, grid)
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
        parameters={"polish": polish, "segmentation": segmentation},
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


def _labels(scans: list[Scan], segmentation: str, warnings: list[str], progress: Progress) -> list[_Labels]:
    """Each scan's own; or else those of the nearest scan that has any, carried to it."""
    known = {scan: _given(scan) for scan in scans if scan.labels is not None}
    segmenting, carrying = progress.stages(segmenting=1e-3 if known else 1, carrying=1)
    known = known or _automatic(scans, segmentation, warnings, segmenting)
    nearest = {
        scan: min(known, key=lambda source: age_gap(source.age, scan.age))
        for scan in scans
        if scan not in known
    }
    sources = list(dict.fromkeys(nearest.values()))
    for source, part in zip(sources, carrying.split([1] * len(sources)) if sources else [], strict=True):
        labels, grid = known[source], source.image.grid
        tissues, others = (
            Tissues.of_labels(labels.tissues, grid),
            [scan for scan in nearest if nearest[scan] is source],
        )
        routes = routes_to(replace(source, tissues=tissues), others, progress=part)
        for scan, route in zip(others, routes, strict=True):
            onto, structures = scan.image, labels.structures
            if structures is not None:
                structures = resample(
                    Volume(structures, grid), onto.grid, route, interpolation="label", where=onto.mask
                )
            carried = tissues.onto(onto.grid, route).labels
            if labels.tissues[source.image.mask].all():
                carried[carried == 0] = CSF
            known[scan] = _Labels(carried * onto.mask, structures, labels.scheme)
    return [known[scan] for scan in scans]


def _automatic(
    scans: list[Scan], segmentation: str, warnings: list[str], progress: Progress
) -> dict[Scan, _Labels]:
    """The network's labels, except for an isointense scan with a clear later one. Or EM's of the oldest."""
    oldest, found = scans[-1], dict[Scan, _Labels]()
    start, end = _ISOINTENSE_MONTHS
    chosen = [scan for scan in scans[::-1] if oldest.age < end or not start < scan.age < end]
    for scan, part in zip(chosen, progress.split([1] * len(chosen)), strict=True):
        automatic = segment_visit(scan, segmentation, scan.session.name, progress=part)
        if automatic.segmented is None:
            warnings += automatic.warnings if not found else []
            break
        named = automatic.segmented.named
        warnings += automatic.warnings
        scheme = Scheme(named.names, {code: TISSUES[STRUCTURES[code].tissue] for code in named.names})
        found[scan] = _Labels(named.tissues.labels, named.structures, scheme)
    if found:
        return found
    if oldest.age < CLEAR_CONTRAST_MONTHS - 3:
        warnings.append(
            f"Its automatic labels come from a scan at {oldest.age:.3g} months, "
            "when contrast is weak: check them."
        )
    tissues = segment_em(oldest.image, oldest.modalities, progress=progress).tissues
    return {scans[-1]: _Labels(tissues.labels, None, None)}


def _given(scan: Scan) -> _Labels:
    assert scan.labels is not None and scan.scheme is not None and scan.session.labels is not None
    tissues = scan.scheme.to_tissues(scan.labels)
    if not (tissues == GM).any():
        raise InputError(
            f"Cannot use {describe(scan.session.labels, 'label map')}: it has no grey matter. "
            "Check --label-scheme."
        )
    unknown = (scan.labels > 0) & ~np.isin(scan.labels, list(scan.scheme.tissues))
    return _Labels(completed(tissues, unknown, scan.image.mask), scan.labels, scan.scheme)


def _structures(labels: _Labels) -> list[dict[str, Any]]:
    """The table of the labels that are present, if they say more than the tissues do."""
    if labels.structures is None or labels.scheme is None:
        return []
    present, scheme = np.flatnonzero(np.bincount(labels.structures.ravel()))[1:].tolist(), labels.scheme
    rows = [
        {
            "index": value,
            "name": scheme.names.get(value, f"label {value}"),
            "tissue": scheme.tissues.get(value, 0),
        }
        for value in present
        if scheme.tissues.get(value) != 0
    ]
    return rows if len(rows) > len({row["tissue"] for row in rows} - {0}) else []
