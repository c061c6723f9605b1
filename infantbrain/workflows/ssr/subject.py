"""One subject's part of `ssr`: from its files to its folder of results."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import WM
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.labels.landmarks import paired, read_landmarks
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.intensity_model import TERMS
from infantbrain.io.results.outputs import Output
from infantbrain.io.tables import Row
from infantbrain.methods.automatic import locate_visit, segment_visit
from infantbrain.methods.ssr.anatomy import CLEAR_CONTRAST_MONTHS, needs_segmenting, tissue_source
from infantbrain.methods.ssr.model import FEWEST_SCANS
from infantbrain.methods.ssr.onset import lobe_rows, onset_unknown, onset_warnings
from infantbrain.methods.ssr.series import RegisteredSeries, register_series
from infantbrain.morphometry.parcels import Parcellation
from infantbrain.parameters import SSRParameters
from infantbrain.preprocessing.loading import check_series, check_shared, inputs_of, load
from infantbrain.preprocessing.plausibility import growth_warnings
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import Pair
from infantbrain.report.myelination import curve_rows, myelination_sections, onset_sections
from infantbrain.report.page import Table
from infantbrain.runner.record import Run, write_record
from infantbrain.segmentation.builtin.segmenting import Segmented
from infantbrain.workflows.register import RegistrationResult
from infantbrain.workflows.result import write_result

_Landmarks = dict[
    str, tuple[list[str], np.ndarray, np.ndarray]
]  # by session: names, target's points, its own


class _ScanResult(RegistrationResult):
    _command = "ssr"
    _roles = ("target", "scan")
    more: dict[str, Output]

    def _outputs(self) -> dict[str, Output]:
        return super()._outputs() | self.more

    @property
    def volume_ratio(self) -> float:
        return float(self._jacobian.values[self._brain].mean())


def register_subject(
    stage: Path,
    *,
    sessions: list[Session],
    target_age: float,
    scheme: Scheme | None,
    predict_ages: Sequence[float],
    preparation: Preparation,
    parameters: SSRParameters,
    progress: Progress,
) -> dict[str, Any]:
    started = time.perf_counter()
    warnings: list[str] = []
    reading, segmenting, registering, writing = progress.stages(
        reading=1, segmenting=10, registering=10, writing=3
    )
    reading.report(0.0, f"Reading {sessions[0].subject}")
    check_series(sessions)
    chosen = min(reversed(sessions), key=lambda session: abs(session.age - target_age))
    sessions = _with_shared_modalities(sessions, chosen, warnings)
    chosen = next(session for session in sessions if session.age == chosen.age)
    landmarks = _landmarks(sessions, chosen, warnings)
    labelled = min(
        (s for s in sessions if s.labels is not None), key=lambda s: abs(s.age - chosen.age), default=None
    )
    scans = [
        load(s if s is labelled else replace(s, labels=None), scheme, preparation, reading) for s in sessions
    ]
    target = next(scan for scan in scans if scan.session.age == chosen.age)
    others = [scan for scan in scans if scan is not target]
    if len(sessions) < FEWEST_SCANS[parameters.model]:
        warnings.append(f"Two scans are too few for the {parameters.model} model: the linear one was used.")
        parameters = replace(parameters, model="linear")
    source, found = tissue_source(target, others), dict[Scan, Segmented]()
    wanted = [] if not needs_segmenting(source) else scans if labelled is None else [source]
    for scan, part in zip(wanted, segmenting.split([1] * len(wanted)), strict=True):
        instead = "EM found its tissues: check them" if scan is source else "its images alone were used"
        automatic = segment_visit(
            scan, parameters.segmentation, scan.session.name, instead=instead, progress=part
        )
        found |= {scan: automatic.segmented} if automatic.segmented else {}
        warnings += automatic.warnings
    if labelled is None and source not in found and source.age < CLEAR_CONTRAST_MONTHS - 3:
        warnings.append(
            f"White matter was found in the scan at {source.age:.3g} months, when its contrast is weak: "
            "check the tissue map, or give labels."
        )

    series = register_series(target, others, parameters, found=found, progress=registering)

    for number, scan in enumerate(scans):
        writing.report(number / (len(scans) + 1), f"Writing {scan.session.name}")
        result = _scan_result(scan, target, series, parameters)
        write_result(result, stage / scan.session.folder, Naming.of(scan.session, fixed="target"))
        warnings += [f"{scan.session.session}: {text}" for text in result.warnings]
    errors = [row for session in sessions for row in _landmark_errors(session, landmarks, series)]
    white = series.tissues.share(WM) > 0.5
    outputs = dict(_maps(target, series, predict_ages))
    outputs["curves"] = curves = curve_rows(series, white)
    sections = myelination_sections(
        series, target.image, white, curves, logistic=parameters.model == "logistic"
    )
    lobes: list[Row] = []
    if parameters.model == "logistic":
        ages, terms = [scan.age for scan in scans], series.model.stored(target.modalities[0])
        onset, rate = (terms[TERMS.index(name)] * white for name in ("onset", "rate"))
        unknown = onset_unknown(onset, rate, ages) & white
        outputs |= {
            "onset": target.restored(onset),
            "rate": target.restored(rate),
            "onset_unknown": target.restored(unknown),
        }
        warnings += onset_warnings(ages)
        if atlas := _parcellation(target, series, found.get(target), parameters.segmentation, writing):
            lobes = list(lobe_rows(onset, rate, unknown, white, target.image.grid, atlas))
        outputs |= {"lobes": lobes} if lobes else {}
        sections[2:2] = onset_sections(unknown, white, lobes, target.image)
    if errors:
        outputs["landmark_errors"] = errors
        sections.insert(0, Table("Landmark errors", "In millimetres, in the target scan.", errors))
    summary = {
        "scans": len(sessions),
        "target_session": chosen.session,
        "target_age_months": chosen.age,
        "model": parameters.model,
        "rounds": len(series.energies) - 2,
    }
    write_record(
        stage / chosen.folder.parent,
        command="ssr",
        parameters=parameters,
        inputs={session.session: inputs_of(session) for session in sessions},
        measures={**summary, "modalities": list(chosen.images), "energies": series.energies},
        warnings=warnings,
        seconds=time.perf_counter() - started,
        outputs=outputs,
        title=f"Myelination of {chosen.subject}",
        sections=sections,
        naming=Naming.of_subject(chosen, "target"),
    )
    return {"summary": summary, "errors": errors, "lobes": lobes, "warnings": warnings}


def _with_shared_modalities(sessions: list[Session], target: Session, warnings: list[str]) -> list[Session]:
    others = [session for session in sessions if session is not target]
    for session in others:
        check_shared(target, session)
    used = [modality for modality in target.images if any(modality in other.images for other in others)]
    for modality, name in MODALITY_NAMES.items():
        if modality not in used and any(modality in session.images for session in sessions):
            warnings.append(f"{name} was left out: the target scan and at least one other must have it.")
    return [replace(s, images={m: image for m, image in s.images.items() if m in used}) for s in sessions]


def _landmarks(sessions: list[Session], target: Session, warnings: list[str]) -> _Landmarks:
    marked = [session for session in sessions if session.landmarks is not None and session is not target]
    if target.landmarks is None:
        if marked:
            warnings.append(f"The landmarks were left out: the target scan, {target.session}, has none.")
        return {}
    fixed = read_landmarks(target.landmarks)
    return {s.session: paired(fixed, read_landmarks(s.landmarks)) for s in marked if s.landmarks is not None}


def _landmark_errors(session: Session, landmarks: _Landmarks, series: RegisteredSeries) -> Iterator[Row]:
    if session.session not in landmarks:
        return
    _, fixed, moving = landmarks[session.session]
    found = series.registrations[session.age]
    for stage, transform in (
        ("before", Affine()),
        ("affine", found.pair.affine.inverse()),
        ("after", found.moving_to_fixed),
    ):
        distances = np.linalg.norm(transform.map_points(moving) - fixed, axis=1)
        yield {
            "session": session.session,
            "age_months": session.age,
            "stage": stage,
            "landmarks": len(distances),
            "mean_mm": float(distances.mean()),
            "sd_mm": float(distances.std(ddof=1)) if len(distances) > 1 else None,
            "median_mm": float(np.median(distances)),
            "p90_mm": float(np.percentile(distances, 90)),
        }


def _scan_result(
    scan: Scan, target: Scan, series: RegisteredSeries, parameters: SSRParameters
) -> _ScanResult:
    age, fixed = scan.session.age, target.image
    registration = series.registrations.get(age) or Registration.of(Pair(fixed, fixed, Affine()), None)
    run = Run(fixed=inputs_of(target.session), moving=inputs_of(scan.session))
    # What there is to say of the target is said once, in its own result.
    result = _ScanResult(run, parameters, replace(target, warnings=(), steps={}), scan, registration)
    if scan is not target:
        ratio, younger = result.volume_ratio, age < target.session.age
        result.warnings += growth_warnings(
            1 / ratio if younger else ratio, *sorted((age, target.session.age))
        )
    result.measures["age_months"] = age
    result.more = {}
    for modality in scan.modalities:
        result.more[f"normalised_{modality}"] = target.restored(series.images[modality][age])
        result.more[f"predicted_{modality}"] = target.restored(series.model.at(modality, age))
    return result


def _maps(target: Scan, series: RegisteredSeries, ages: Sequence[float]) -> Iterator[tuple[str, Output]]:
    white = series.tissues.share(WM) > 0.5
    yield "white_matter", target.restored(white)
    yield "labels", target.label_map(series.tissues.labels)
    for modality in series.images:
        terms = series.model.stored(modality)
        yield f"model_{modality}", target.restored(terms)
        for age in ages:
            yield f"predicted_{modality}_{age:.4g}mo", target.restored(series.model.at(modality, age))


def _parcellation(
    target: Scan, series: RegisteredSeries, found: Segmented | None, method: str, progress: Progress
) -> Parcellation | None:
    """None if the built-in atlas does not apply."""
    if found is not None:
        return Parcellation.of(series.tissues, found.to_frame, hindbrain=found.evidence.has_hindbrain)
    location = locate_visit(target, method, progress=progress)
    if location is None:
        return None
    return Parcellation.of(series.tissues, location.to_frame, hindbrain=location.has_hindbrain)
