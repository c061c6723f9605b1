"""One subject's part of `ssr`: from its files to its folder of results."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.anatomy.child import Settings, anatomy_of
from infantbrain.anatomy.measuring import surfaces_of
from infantbrain.anatomy.thickening import NOT_THICKENED
from infantbrain.anatomy.visit import Visit, steps_of
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import WM
from infantbrain.errors import InputError
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.cohorts.sessions import check_series, check_shared, inputs_of
from infantbrain.io.labels.landmarks import paired, read_landmarks
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.surfaces import VertexMap
from infantbrain.io.tables import Row
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.ssr.anatomy import parcellation_of, tissue_source, weak_contrast_warnings
from infantbrain.methods.ssr.model import FEWEST_SCANS
from infantbrain.methods.ssr.onset import Onset, onset_warnings, region_rows
from infantbrain.methods.ssr.series import RegisteredSeries, register_series
from infantbrain.methods.ssr.under_surface import onset_under
from infantbrain.parameters import SSRParameters
from infantbrain.preprocessing.plausibility import growth_warnings
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.quality import landmark_errors
from infantbrain.report.myelination import curve_rows, myelination_sections, onset_sections
from infantbrain.report.page import Table
from infantbrain.report.surfaces import inflated_map
from infantbrain.runner.record import Run, write_record
from infantbrain.workflows.register import RegistrationResult
from infantbrain.workflows.result import write_result


class _ScanResult(RegistrationResult):
    _command = "ssr"
    _roles = ("target", "scan")


def register_subject(
    stage: Path,
    *,
    sessions: list[Session],
    target_age: float,
    predict_ages: Sequence[float],
    settings: Settings,
    parameters: SSRParameters,
    progress: Progress,
) -> dict[str, Any]:
    started, warnings = time.perf_counter(), list[str]()
    reading, registering, meshing, writing = progress.stages(
        reading=11, registering=10, meshing=2 * parameters.surfaces, writing=3
    )
    if len(sessions) < 2:
        raise InputError(
            f"{sessions[0].subject} has a single scan: give two or more of each child, at different ages."
        )
    check_series(sessions)
    place = min(reversed(range(len(sessions))), key=lambda n: abs(sessions[n].age - target_age))
    chosen = sessions[place]
    used, landmarks = _shared_modalities(sessions, chosen, warnings), _landmarks(sessions, chosen, warnings)
    labelled = min(
        (s for s in sessions if s.labels is not None), key=lambda s: abs(s.age - chosen.age), default=None
    )
    child = [s if s is labelled else replace(s, labels=None) for s in sessions]
    scans = [visit.limited_to(used) for visit in anatomy_of(child, settings, reading).visits]
    sessions = [
        replace(s, images={m: s.images[m] for m in scan.modalities})
        for s, scan in zip(sessions, scans, strict=True)
    ]
    chosen, target, others = sessions[place], scans[place], [*scans[:place], *scans[place + 1 :]]
    if len(sessions) < FEWEST_SCANS[parameters.model]:
        warnings.append(f"Two scans are too few for the {parameters.model} model: the linear one was used.")
        parameters = replace(parameters, model="linear")
    source = tissue_source(target, others)
    for scan in scans:
        warnings += scan.unrecognised(
            "EM found its tissues: check them" if scan is source else "its images alone were used"
        )
    warnings += weak_contrast_warnings(source)

    series = register_series(target, others, parameters, progress=registering)
    thickened = any(each.thickened for each in series.registrations.values())
    warnings += [NOT_THICKENED] * (parameters.thickening and not thickened)
    surfaces = surfaces_of(target, warnings, meshing) if parameters.surfaces else None

    for number, (session, scan) in enumerate(zip(sessions, scans, strict=True)):
        writing.report(number / (len(scans) + 1), f"Writing {session.name}")
        run = Run(fixed=inputs_of(chosen), moving=inputs_of(session))
        result = _scan_result(run, scan, target, series, parameters)
        write_result(result, stage / session.folder, Naming.of(session, fixed="target"))
        warnings += [f"{session.session}: {text}" for text in result.warnings]
    errors = [
        {"session": s.session, "age_months": s.age, **row}
        for s in sessions
        if s.session in landmarks
        for row in landmark_errors(*landmarks[s.session], series.registrations[s.age])
    ]
    white = series.tissues.share(WM) > 0.5
    outputs = dict(_maps(target, series, predict_ages))
    outputs |= surfaces.outputs() if surfaces else {}
    outputs["curves"] = curves = curve_rows(series, white)
    sections = myelination_sections(series, target.image, white, curves)
    lobes: list[Row] = []
    summary: dict[str, Any] = {
        "scans": len(sessions),
        "target_session": chosen.session,
        "target_age_months": chosen.age,
        "model": parameters.model,
        "rounds": len(series.energies) - 2,
    }
    if parameters.model == "logistic":
        onsets = {modality: Onset.of(series, modality, white) for modality in target.modalities}
        first, name = onsets[target.modalities[0]], MODALITY_NAMES[target.modalities[0]]
        outputs |= {role: target.restored(each) for role, each in _onset_maps(onsets)}
        summary["onset_modality"] = name
        if len(onsets) > 1:
            summary["t2w_lag_months"] = float(np.median((onsets["t2w"].months - first.months)[white]))
        warnings += onset_warnings([scan.age for scan in scans])
        if atlas := parcellation_of(target, series.tissues, parameters.segmentation, writing):
            lobes = list(region_rows(onsets, white, target.image.grid, atlas))
        outputs |= {"lobes": lobes} if lobes else {}
        sections[:0] = onset_sections(onsets, white, lobes, target.image)
        if surfaces is not None:
            under = {
                side: onset_under(each, first.months, white & ~first.unknown, target.image.grid)
                for side, each in surfaces.hemispheres.items()
            }
            outputs |= {f"onset_{side}": VertexMap(side, "onset", each) for side, each in under.items()}
            caption = f"In months, on {name}, of the white matter within 2 mm. Grey is unknown."
            sections.insert(2, inflated_map("Onset under the cortex", caption, surfaces, under, "viridis"))
    if errors:
        outputs["landmark_errors"] = errors
        sections.insert(0, Table("Landmark errors", "In millimetres, in the target scan.", errors))
    write_record(
        stage / chosen.folder.parent,
        command="ssr",
        parameters=parameters,
        inputs={session.session: inputs_of(session) for session in sessions},
        measures={
            **summary,
            "modalities": list(chosen.images),
            "energies": series.energies,
            "steps": steps_of(*scans) + ["thickening"] * thickened,
        },
        warnings=warnings,
        seconds=time.perf_counter() - started,
        outputs=outputs,
        title=f"Myelination of {chosen.subject}",
        sections=sections,
        naming=Naming.of_subject(chosen, "target"),
    )
    return {"summary": summary, "errors": errors, "lobes": lobes, "warnings": warnings}


def _shared_modalities(sessions: list[Session], target: Session, warnings: list[str]) -> list[str]:
    others = [session for session in sessions if session is not target]
    for session in others:
        check_shared(target, session)
    used = [modality for modality in target.images if any(modality in other.images for other in others)]
    for modality, name in MODALITY_NAMES.items():
        if modality not in used and any(modality in session.images for session in sessions):
            warnings.append(f"{name} was left out: the target scan and at least one other must have it.")
    return used


def _landmarks(
    sessions: list[Session], target: Session, warnings: list[str]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By session: the target's points, and its own."""
    marked = [session for session in sessions if session.landmarks is not None and session is not target]
    if target.landmarks is None:
        if marked:
            warnings.append(f"The landmarks were left out: the target scan, {target.session}, has none.")
        return {}
    fixed = read_landmarks(target.landmarks)
    return {
        s.session: paired(fixed, read_landmarks(s.landmarks))[1:] for s in marked if s.landmarks is not None
    }


def _scan_result(
    run: Run, scan: Visit, target: Visit, series: RegisteredSeries, parameters: SSRParameters
) -> _ScanResult:
    age, fixed, warnings = scan.age, target.image, list[str]()
    registration = series.registrations.get(age) or Registration.of(Pair(fixed, fixed, Affine()), None)
    # What there is to say of the target is said once, in its own result.
    alignment = Alignment.of(replace(target, warnings=(), steps={}), scan, registration)
    if scan is not target:
        factor = alignment.volume_ratio ** (1 if age > target.age else -1)
        warnings += growth_warnings(factor, *sorted((age, target.age)))
    outputs = {}
    for modality in scan.modalities:
        outputs[f"normalised_{modality}"] = target.restored(series.images[modality][age])
        outputs[f"predicted_{modality}"] = target.restored(series.model.at(modality, age))
    return _ScanResult(run, parameters, alignment, {"age_months": age}, warnings, outputs)


def _onset_maps(onsets: Mapping[str, Onset]) -> Iterator[tuple[str, np.ndarray]]:
    """The first modality's have plain names."""
    for suffix, each in zip(("", "_t2w"), onsets.values(), strict=False):
        yield from (
            (f"onset{suffix}", each.months),
            (f"rate{suffix}", each.rate),
            (f"onset_unknown{suffix}", each.unknown),
        )


def _maps(target: Scan, series: RegisteredSeries, ages: Sequence[float]) -> Iterator[tuple[str, Output]]:
    white = series.tissues.share(WM) > 0.5
    yield "white_matter", target.restored(white)
    yield "labels", target.label_map(series.tissues.labels)
    for modality in series.images:
        terms = series.model.stored(modality)
        yield f"model_{modality}", target.restored(terms)
        for age in ages:
            yield f"predicted_{modality}_{age:.4g}mo", target.restored(series.model.at(modality, age))
