"""The task that makes one child's anatomy, and writes the growth from each visit to the next."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.anatomy.child import Settings, anatomy_of
from infantbrain.anatomy.measuring import surfaces_of
from infantbrain.anatomy.storing import write_segmentation
from infantbrain.anatomy.thickening import NOT_THICKENED, thickened
from infantbrain.anatomy.visit import steps_of
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.sessions import Session, check_series, check_shared, inputs_of
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output, write_outputs
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.child_growth import ChildGrowth
from infantbrain.methods.growth import bias_warnings, measure_growth
from infantbrain.parameters import RegistrationParameters
from infantbrain.progress import Progress
from infantbrain.runner.record import Run, file_names
from infantbrain.workflows.dbm.files import segmentation_file, surfaces_file
from infantbrain.workflows.dbm.on_surface import on_globe
from infantbrain.workflows.growth import GrowthResult
from infantbrain.workflows.result import contents_of

_GROWTH_ROLES = ("transform", "inverse_transform", "jacobian", "jacobian_per_year", "warped", "warped_2")


def follow_child(
    stage: Path,
    *,
    sessions: Sequence[Session],
    settings: Settings,
    surfaces: bool,
    thickening: bool,
    progress: Progress,
) -> dict[str, Any]:
    """For each session by its name: its files, and what the later steps need to know of it."""
    check_series(sessions)
    for visits in pairwise(sessions):
        check_shared(*visits)
    assert settings.engine is not None
    making, writing = progress.stages(making=10, writing=1 + 5 * surfaces)
    anatomy, done = anatomy_of(sessions, settings, making), {}
    parts, doubts = writing.split([1] * (len(sessions) + 1)), [list[str]() for _ in sessions]
    # Made one visit ahead, so that only two are held at a time.
    meshed = (
        surfaces_of(*each) if surfaces else None for each in zip(anatomy.visits, doubts, parts, strict=False)
    )
    following = next(meshed)
    for number, (session, visit) in enumerate(zip(sessions, anatomy.visits, strict=True)):
        own, following, on_surface = following, next(meshed, None), None
        parts[number + 1].report(1.0, f"Writing {session.name}")
        outputs: dict[str, Output] = {"mask": Volume(visit.mask, visit.grid)}
        outputs |= zip(visit.modalities, visit.stripped(), strict=True) if visit.steps else ()
        outputs |= own.outputs() if own else {}
        files, warnings = file_names(outputs, Naming.of(session)), [*visit.warnings, *doubts[number]]
        known: dict[str, Any] = {
            "source": visit.source,
            "steps": dict(visit.steps),
            "done": steps_of(visit),
            "cautions": [],
        }
        if visit.labels is not None and not visit.labels.has_tissues:
            warnings.append("Its labels were used as regions only: if they are tissues, give --label-scheme.")
        warnings += visit.unrecognised("EM found its tissues: check them")
        if visit.source == "network" and visit.segmentation:
            write_segmentation(visit.segmentation, stage / segmentation_file(session))
        if number < len(anatomy.steps):
            later = anatomy.visits[number + 1]
            run = Run(earlier=inputs_of(session), later=inputs_of(sessions[number + 1]))
            pair = [
                replace(each.limited_to(visit.shared_with(later)), warnings=(), labels=None)
                for each in (visit, later)
            ]
            step = anatomy.steps[number]
            if moved := thickened(step, visit, later) if thickening else None:
                known["by_images"] = measure_growth(visit, later, Alignment.of(visit, later, step)).factors
                known["done"].append("thickening")
            elif thickening:
                known["cautions"].append(NOT_THICKENED)
            measured = ChildGrowth.of(pair[0], pair[1], step, (own, following), moved)
            on_surface = measured.on_surface
            result = GrowthResult(run, RegistrationParameters(**asdict(settings.engine)), measured)
            made, page = contents_of(result)
            grown = {role: made[role] for role in _GROWTH_ROLES if role in made} | {"growth_report": page}
            grown |= on_surface.outputs() if on_surface else {}
            known["parcel_growth"] = result.parcel_growth
            shared = replace(
                session, images={modality: session.images[modality] for modality in pair[0].modalities}
            )
            outputs, files = outputs | grown, files | file_names(grown, Naming.of(shared, moving="next"))
            known["growth"], warnings = result.measures, warnings + result.warnings
            if (visit.source == "given") != (later.source == "given"):
                known["cautions"].append(
                    f"{session.subject} has your labels at one visit and ours at another. They draw the "
                    "tissues differently, so use its growth from registration, and not from segmentation."
                )
            if not (moved and visit.source == later.source == "given"):
                known["cautions"] += bias_warnings(result.growth_factor["brain"], thickened=bool(moved))
        if own is not None:
            (stage / surfaces_file(session)).parent.mkdir(parents=True, exist_ok=True)
            np.savez(stage / surfaces_file(session), **on_globe(own, on_surface))  # type: ignore[arg-type]
            known["surfaces"] = own.by_parcel()
        write_outputs({stage / session.folder / files[role]: output for role, output in outputs.items()})
        done[session.name] = {**known, "files": files, "warnings": warnings}
    return done
