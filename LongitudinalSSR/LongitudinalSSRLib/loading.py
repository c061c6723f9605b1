"""From the worker's folders to the nodes of a result."""

import json
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import slicer
import vtk

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import TISSUES
from infantbrain.io.results.intensity_model import TERMS
from InfantBrainLib.scene.cortex import READERS, add_surfaces, cortical_models
from InfantBrainLib.scene.display import (
    MASK_LABELS,
    PLASMA,
    TISSUE_LABELS,
    VIRIDIS,
    show_as_labels,
    show_as_scale,
    show_in_grey,
)
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import (
    fill_outside,
    read_components,
    read_labels,
    read_report,
    read_table,
    read_transform,
    read_volume,
)
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.scene.sequences import add_played, new_sequence
from InfantBrainLib.scene.surfaces import surface_of
from InfantBrainLib.worker.job import Steps
from LongitudinalSSRLib.probe import add_probe
from LongitudinalSSRLib.ssr_nodes import FACTS, SSRNodes, model_image

SUBJECT = "child"

# The legend, the colours, and the value outside white matter. An onset may well be 0 or negative.
_MAPS = {"onset": ("Onset (months)", VIRIDIS, -100.0), "rate": ("Rate (per month)", PLASMA, 0.0)}
_MAPS |= {f"{role}_t2w": look for role, look in _MAPS.items()}  # beside those of a T1w
_LABELS = {
    "labels": TISSUE_LABELS,
    "white_matter": {1: TISSUE_LABELS[2]},
    "onset_unknown": {1: ("onset unknown", (0.6, 0.6, 0.6))},
}
_NAMES = {"labels": "tissues", "onset_t2w": "onset on T2w", "rate_t2w": "rate on T2w"}
_COLUMN_TITLES = {
    "session": "Scan",
    "age_months": "Months",
    "brain_ml": "Brain (ml)",
    **{f"{tissue}_ml": f"{tissue} (ml)" for tissue in TISSUES},
    **{f"WM_{key}": f"WM {name}" for key, name in MODALITY_NAMES.items()},
    **{f"WM_{key}_fitted": f"WM {name}, fitted" for key, name in MODALITY_NAMES.items()},
    "lobe": "Region",
    "modality": "On",
    "t2w_onset_months": "On T2w (months)",
    "t2w_lag_months": "Lag of T2w (months)",
    "onset_months": "Onset (months)",
    "onset_sd_months": "SD (months)",
    "rate_per_month": "Rate (per month)",
    "unknown_percent": "Unknown (%)",
    "stage": "Stage",
    "landmarks": "Points",
    "mean_mm": "Mean (mm)",
    "sd_mm": "SD (mm)",
    "median_mm": "Median (mm)",
    "p90_mm": "90% (mm)",
}


def ssr_readers(from_world: Mapping[str, vtk.vtkAbstractTransform]) -> Readers:
    """`from_world` has each session's parent transforms, whose work its own transform takes over."""
    readers: Readers = {
        **{
            f"{session}/transform": partial(read_transform, then=then) for session, then in from_world.items()
        },
        **dict.fromkeys(("*/warped", "*/normalised_*", *_MAPS), read_volume),
        "model_*": partial(read_components, names=TERMS),
        **dict.fromkeys((*_LABELS, "*/mask"), read_labels),
        "curves": partial(read_table, text_columns=(), titles=_COLUMN_TITLES),
        "lobes": partial(read_table, text_columns=("lobe", "modality"), titles=_COLUMN_TITLES),
        "landmark_errors": partial(read_table, text_columns=("session", "stage"), titles=_COLUMN_TITLES),
        **READERS,
        "report": read_report,
    }
    return {f"{SUBJECT}/{role}": read for role, read in readers.items()}


def derive_surface(loaded: ReadResult) -> Iterator[None]:
    """Given a map of the onset, adds the target's cortical surfaces, or else its white matter's surface."""
    outputs = loaded.folders[SUBJECT].outputs
    if "onset_L" in outputs or "onset_R" in outputs:
        outputs.update((yield from cortical_models(outputs, "Onset")))
    elif "onset" in outputs and (white := slicer.util.arrayFromVolume(outputs["white_matter"]) > 0).any():
        outputs["white_surface"] = yield from surface_of(white, outputs["onset"], "Onset", white)


def add_ssr_nodes(loaded: ReadResult, *, scene: slicer.vtkMRMLScene, name: str) -> Steps[SSRNodes]:
    child = loaded.folders[SUBJECT]
    sessions = sorted(child.folders.items(), key=lambda item: item[1].record.measures["age_months"])
    scans = {scan.record.measures["age_months"]: scan.outputs for _, scan in sessions}
    normalised = [
        node for scan in scans.values() for role, node in scan.items() if role.startswith("normalised")
    ]
    facts = {
        "ages": list(scans),
        "target_age": child.record.measures["target_age_months"],
        "model": child.record.measures["model"],
        "warnings": loaded.record.warnings,
        "brightest": 1.1 * max(map(_high_value, normalised)),
    }
    browser = slicer.vtkMRMLSequenceBrowserNode()
    browser.SetAttribute(FACTS, json.dumps(facts))
    browser.SetPlaybackRateFps(2)
    browser.SetPlaybackItemSkippingEnabled(False)

    with Folder.filling(scene, name) as folder:
        result = SSRNodes(folder.add("browser", browser))
        yield from _add_sequences(result, folder, scans, child.outputs)
        yield from _add_maps(result, folder, child.outputs)
        transforms = folder.subfolder("Transforms")
        for number, (session, scan) in enumerate(sessions):
            yield
            transform = transforms.add(f"transform {session}", scan.outputs["transform"])
            result.keep(f"transform_{number}", transform)
            if (mask := scan.outputs.get("mask")) is not None:
                result.keep(f"mask_{number}", folder.add(f"brain mask {session}", mask))
                show_as_labels(mask, MASK_LABELS)
        yield
        add_probe(result, folder)
        yield
    return result


def _high_value(volume: slicer.vtkMRMLScalarVolumeNode) -> float:
    values = slicer.util.arrayFromVolume(volume)[::2, ::2, ::2]
    return float(np.percentile(values[values > 0], 99.5))


def _add_sequences(
    result: SSRNodes,
    folder: Folder,
    scans: Mapping[float, Mapping[str, slicer.vtkMRMLNode]],
    outputs: Mapping[str, slicer.vtkMRMLNode],
) -> Iterator[None]:
    def add(role: str, name: str, frames: Mapping[float, slicer.vtkMRMLNode]) -> slicer.vtkMRMLNode:
        proxy = add_played(result.browser, sequence := new_sequence(frames), folder, name)
        result.keep(role, sequence)
        return proxy

    yield
    # Each age has intensities of its own, so Slicer's window must follow the one that is shown.
    add(
        "registered", "registered scans", {age: scan["warped"] for age, scan in scans.items()}
    ).CreateDefaultDisplayNodes()
    for key, modality in MODALITY_NAMES.items():
        if (terms := outputs.get(f"model_{key}")) is None:
            continue
        yield
        role = f"normalised_{key}"
        measured = {age: scan[role] for age, scan in scans.items() if role in scan}
        show_in_grey(add(role, f"{modality} normalised", measured), result.brightest)
        fitted = {}
        for age in scans:
            yield
            fitted[age] = model_image(terms, age)
        show_in_grey(add(f"fitted_{key}", f"{modality} model", fitted), result.brightest)
        result.keep(f"terms_{key}", folder.add(f"{modality} model terms", terms))
    result.browser.SetSelectedItemNumber(result.ages.index(result.target_age))


def _add_maps(result: SSRNodes, folder: Folder, outputs: Mapping[str, slicer.vtkMRMLNode]) -> Iterator[None]:
    for role in (*_MAPS, *_LABELS, "curves", "lobes", "landmark_errors", "report"):
        if role in outputs:
            yield
            result.keep(role, folder.add(_NAMES.get(role, role.replace("_", " ")), outputs[role]))
    for role, (title, colours, outside) in _MAPS.items():
        if role in outputs:
            fill_outside(outputs[role], outputs["white_matter"], outside)
            show_as_scale(outputs[role], title, colours, clear_below=outside + 1e-3)
    for role, labels in _LABELS.items():
        if role in outputs:
            show_as_labels(outputs[role], labels)
    for role, model in (yield from add_surfaces(folder, outputs, result.onset)).items():
        result.keep(role, model)
