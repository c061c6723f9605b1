"""The task that makes one time point's atlases of tissue and growth, and tests growth voxel by voxel."""

import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.methods.dbm.atlases import (
    AtlasSpace,
    DeformationAtlas,
    deformation_atlas,
    growth_atlas,
    tissue_atlas,
)
from infantbrain.methods.dbm.design import Design
from infantbrain.methods.dbm.statistics import permutation_test
from infantbrain.parameters import DBMParameters
from infantbrain.preprocessing.scans import read_scan
from infantbrain.progress import Progress
from infantbrain.report.dbm import atlas_pictures, voxel_test_picture
from infantbrain.report.maps import tissue_map
from infantbrain.runner.record import write_record
from infantbrain.workflows.dbm.files import coarse_grid, read_mask
from infantbrain.workflows.dbm.on_surface import surface_atlas

_ALPHA = 0.05


def make_atlases(
    stage: Path,
    *,
    folder: str,
    anatomy: Mapping[str, Path],
    mask: Path,
    samples: Mapping[str, Path],
    stretches: Mapping[str, float],
    design: Design | None,
    known: Mapping[str, Any],
    parameters: DBMParameters,
    progress: Progress,
) -> dict[str, Any]:
    """`stretches` has, for each subject scanned at the next time point, nominal over own interval."""
    started, (averaging, testing) = time.perf_counter(), progress.stages(averaging=2, testing=1)
    averaging.report(0.0, "Averaging tissues and growth")
    brain, anatomical = read_mask(mask), read_scan(next(iter(anatomy.values())), "atlas").image
    space = AtlasSpace(brain, coarse_grid(brain.grid))
    tissues = tissue_atlas(_read(samples, "shares"), len(samples), space)
    labels, measures = LabelMap(tissues.labels, space.grid), {**known, "volume_ml": tissues.millilitres}
    outputs: dict[str, Output] = {
        f"probability_{name}": Volume(tissues.share(code), space.grid) for name, code in TISSUES.items()
    }
    outputs["labels"] = labels
    sections = [tissue_map("Anatomy and tissues", f"The mean of {len(samples)} scans.", labels, anatomical)]
    if growing := {subject: samples[subject] for subject in stretches}:
        growth = growth_atlas(
            _read(growing, "log_growth"), len(growing), tissues, space, parameters.smoothing
        )
        fields = zip(_read(growing, "field"), stretches.values(), strict=True)
        deformation = deformation_atlas((each * np.float32(by) for each, by in fields), len(growing), space)
        measures["growth_per_year"] = growth.factors
        measures["growth_distance"] = dict(zip(growing, growth.distances, strict=True))
        measures["mode_variance_shares"] = deformation.modes.variance_shares.tolist()
        outputs |= {"growth": growth.per_year, **_deformation_outputs(deformation, growing)}
        sections += atlas_pictures(growth, deformation, space.mask, anatomical)
        if design is not None:
            logs = growth.logs[[list(growing).index(subject) for subject in design.subjects]]
            maps, measures["test"] = _tested(logs, design, space, parameters, testing)
            outputs |= maps
            sections.insert(
                0,
                voxel_test_picture(
                    measures["test"], _ALPHA, maps["t_statistic"], maps["significant"].values, anatomical
                ),
            )
    if parameters.surfaces:
        on_surface, pictures = surface_atlas(samples.values())
        outputs, sections = outputs | on_surface, sections + pictures
    files = {f"anatomy_{modality}": path.name for modality, path in anatomy.items()}
    write_record(
        stage / folder,
        command="dbm",
        parameters=parameters,
        inputs={"subjects": list(samples)},
        measures=measures,
        warnings=[],
        seconds=time.perf_counter() - started,
        outputs=outputs,
        files={"anatomy": next(iter(files.values())), **files, "mask": mask.name},
        title=f"Atlas at {known['age_months']:g} months",
        sections=sections,
    )
    return measures


def _deformation_outputs(atlas: DeformationAtlas, subjects: Iterable[str]) -> dict[str, Output]:
    outputs: dict[str, Output] = {
        "mean_deformation": atlas.mean,
        "divergence": atlas.divergence,
        "curl": atlas.curl,
    }
    outputs |= {f"mode_{number}": field for number, field in enumerate(atlas.mode_fields, 1)}
    if atlas.mode_fields:
        outputs["mode_scores"] = [
            {"subject": subject, "mode": number, "score": float(score)}
            for subject, scores in zip(subjects, atlas.modes.scores, strict=True)
            for number, score in enumerate(scores, 1)
        ]
    return outputs


def _tested(
    logs: np.ndarray, design: Design, space: AtlasSpace, parameters: DBMParameters, progress: Progress
) -> tuple[dict[str, Volume], dict[str, Any]]:
    """The maps of the voxel-wise test, and its summary."""
    test = permutation_test(
        logs,
        design.tested,
        design.covariates,
        permutations=parameters.permutations,
        seed=parameters.seed,
        progress=progress,
    )
    p = 1 - space.fine(1 - test.p, "nearest").values
    maps = {
        "effect": space.fine(test.effect, "nearest"),
        "t_statistic": space.fine(test.t, "nearest"),
        "p_corrected": Volume(p, space.grid),
        "significant": Volume(p <= _ALPHA, space.grid),
    }
    return maps, {
        "contrast": design.contrast,
        "subjects": len(logs),
        "smallest_p": float(test.p.min()),
        "significant_ml": np.count_nonzero(p <= _ALPHA) * space.grid.voxel_volume / 1000,
    }


def _read(samples: Mapping[str, Path], name: str) -> Iterator[np.ndarray]:
    for path in samples.values():
        with np.load(path) as arrays:
            yield arrays[name]
