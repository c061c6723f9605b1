"""The task that makes one time point's atlases of tissue and growth, and tests growth voxel by voxel."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.separable import smooth
from infantbrain.geometry.transforms import DenseField
from infantbrain.io.outputs import LabelMap, Output
from infantbrain.io.tissues import TISSUES
from infantbrain.methods.dbm.fields import divergence_and_curl, main_modes
from infantbrain.methods.dbm.statistics import permutation_test
from infantbrain.methods.growth import Growth
from infantbrain.parameters import DBMParameters
from infantbrain.preprocessing.scans import read_input
from infantbrain.progress import Progress
from infantbrain.report.alignment import ratio_map
from infantbrain.report.maps import signed_map, tissue_map, value_map
from infantbrain.report.page import Picture, Table
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.dbm.design import Design
from infantbrain.workflows.dbm.files import coarse_grid, read_mask
from infantbrain.workflows.dbm.measuring import unmasked
from infantbrain.workflows.result import write_record

_MODES = 3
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
    started, (averaging, testing) = time.perf_counter(), progress.split([2, 1])
    averaging.report(0.0, "Averaging tissues and growth")
    atlas = _Atlas(read_mask(mask), next(iter(anatomy.values())), dict(known))
    atlas.add_tissues(samples)
    if stretches:
        growing = {subject: samples[subject] for subject in stretches}
        logs = atlas.add_growth(growing, parameters.smoothing)
        atlas.add_deformation(growing, stretches)
        if design is not None:
            atlas.add_test(
                logs[[list(growing).index(s) for s in design.subjects]], design, parameters, testing
            )
    files = {f"anatomy_{modality}": path.name for modality, path in anatomy.items()}
    write_record(
        stage / folder,
        command="dbm",
        parameters=parameters,
        inputs={"subjects": list(samples)},
        measures=atlas.measures,
        warnings=[],
        seconds=time.perf_counter() - started,
        outputs=atlas.outputs,
        files={"anatomy": next(iter(files.values())), **files, "mask": mask.name},
        title=f"Atlas at {known['age_months']:g} months",
        sections=atlas.sections,
    )
    return atlas.measures


@dataclass
class _Atlas:
    mask: Volume
    anatomy: Path
    measures: dict[str, Any]
    outputs: dict[str, Output] = field(default_factory=dict)
    sections: list[Picture | Table] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._grid, self._coarse = self.mask.grid, coarse_grid(self.mask.grid)
        self._inside = resample(self.mask, self._coarse) > 0.5
        self._scan = read_input(self.anatomy, "atlas").scan()

    def add_tissues(self, samples: Mapping[str, Path]) -> None:
        total = sum(_read(path, "shares").astype(np.float32) for path in samples.values())
        self._tissues = tissues = Tissues(
            unmasked(np.divide(total, 255 * len(samples), dtype=np.float32), self.mask.values), self._grid
        )
        self.outputs |= {
            f"probability_{name}": Volume(tissues.share(code), self._grid) for name, code in TISSUES.items()
        }
        self.outputs["labels"] = labels = LabelMap(tissues.labels, self._grid)
        self.measures["volume_ml"] = tissues.millilitres
        self.sections.append(
            tissue_map("Anatomy and tissues", f"The mean of {len(samples)} scans.", labels, self._scan)
        )

    def add_growth(self, samples: Mapping[str, Path], sigma_mm: float) -> np.ndarray:
        """Eq. 3. Returns each subject's smoothed log growth, on the coarse grid's part of the brain."""
        sigma = sigma_mm / self._grid.spacing

        def coarse(values: np.ndarray) -> np.ndarray:
            return resample(Volume(smooth(values, sigma), self._grid), self._coarse)[self._inside]

        weight, total = coarse(self.mask.values), np.zeros(self._grid.shape, np.float32)
        logs = np.empty((len(samples), len(weight)), np.float32)
        for row, path in zip(logs, samples.values(), strict=True):
            log = unmasked(_read(path, "log_growth"), self.mask.values)
            total += log
            row[:] = coarse(log) / weight
        growth = Growth(np.exp(total / len(samples)) * self.mask.values, self._grid, 1.0)
        regions = {
            "brain": self.mask.values,
            **{name: self._tissues.share(code) for name, code in TISSUES.items()},
        }
        factors = {name: growth.of_region(region).factor for name, region in regions.items()}
        distances = np.sqrt(np.square(logs - np.median(logs, axis=0)).mean(axis=1))
        self.measures |= {
            "growth_per_year": factors,
            "growth_distance": dict(zip(samples, distances.tolist(), strict=True)),
        }
        self.outputs["growth"] = image = Volume(growth.jacobian, self._grid)
        caption = (
            f"The geometric mean of {len(samples)} Jacobians, per year. White is the whole brain's factor."
        )
        self.sections.append(ratio_map("Growth atlas", caption, image, self._scan, centre=factors["brain"]))
        return logs

    def add_deformation(self, samples: Mapping[str, Path], stretches: Mapping[str, float]) -> None:
        total, inside = np.zeros((3, *self._coarse.shape), np.float32), self._inside
        fields = np.empty((len(samples), 3 * np.count_nonzero(inside)), np.float32)
        for row, (subject, path) in zip(fields, samples.items(), strict=True):
            vectors = _read(path, "field") * np.float32(stretches[subject])
            total += vectors
            row[:] = vectors[:, inside].ravel()
        mean = total / len(samples)
        divergence, curl = divergence_and_curl(mean, self._coarse)
        self.outputs |= {
            "mean_deformation": DenseField(mean, self._coarse),
            "divergence": (spread := self._fine(divergence[inside])),
            "curl": (turn := self._fine(np.linalg.norm(curl, axis=0)[inside])),
        }
        length, where = self._fine(np.linalg.norm(mean, axis=0)[inside]), self.mask.values
        self.sections += [
            value_map(
                "Mean deformation",
                "Its length in mm, up to the next time point.",
                length,
                where,
                self._scan,
                "viridis",
            ),
            value_map(
                "Divergence",
                "Of the mean deformation: how much tissue spreads.",
                spread,
                where,
                self._scan,
                "magma",
            ),
            value_map(
                "Curl",
                "Its magnitude: twice the angle by which tissue turns.",
                turn,
                where,
                self._scan,
                "magma",
            ),
        ]
        modes = main_modes(fields, _MODES)
        self.measures["mode_variance_shares"] = modes.variance_shares.tolist()
        for number, (shape, share) in enumerate(zip(modes.shapes, modes.variance_shares, strict=True), 1):
            self.outputs[f"mode_{number}"] = DenseField(unmasked(shape.reshape(3, -1), inside), self._coarse)
            length = self._fine(np.linalg.norm(shape.reshape(3, -1), axis=0))
            caption = f"{share:.0%} of the variance between children: mm for one standard deviation."
            self.sections.append(value_map(f"Mode {number}", caption, length, where, self._scan, "viridis"))
        if len(modes.shapes):
            self.outputs["mode_scores"] = [
                {"subject": subject, "mode": number, "score": float(score)}
                for subject, scores in zip(samples, modes.scores, strict=True)
                for number, score in enumerate(scores, 1)
            ]

    def add_test(
        self, logs: np.ndarray, design: Design, parameters: DBMParameters, progress: Progress
    ) -> None:
        test = permutation_test(
            logs,
            design.tested,
            design.covariates,
            permutations=parameters.permutations,
            seed=parameters.seed,
            progress=progress,
        )
        t, p = self._fine(test.t, nearest=True), self._fine(1 - test.p, nearest=True)
        p = Volume(1 - p.values, self._grid)
        significant = p.values <= _ALPHA
        self.outputs |= {
            "effect": self._fine(test.effect, nearest=True),
            "t_statistic": t,
            "p_corrected": p,
            "significant": Volume(significant, self._grid),
        }
        self.measures["test"] = summary = {
            "contrast": design.contrast,
            "subjects": len(logs),
            "smallest_p": float(test.p.min()),
            "significant_ml": np.count_nonzero(significant) * self._grid.voxel_volume / 1000,
        }
        caption = (
            f"t for log growth per year, {design.contrast}, in {len(logs)} subjects. "
            "The smallest corrected p is "
            f"{summary['smallest_p']:.3g}. Strong colours mark p ≤ {_ALPHA}, "
            "with the family-wise error controlled."
        )
        self.sections.insert(0, signed_map("Voxel-wise test", caption, t, significant, self._scan))

    def _fine(self, values: np.ndarray, *, nearest: bool = False) -> Volume:
        """From the coarse grid's part of the brain to the atlas's grid."""
        both = Volume(unmasked(np.array([values, np.ones(len(values))]), self._inside), self._coarse)
        total, weight = resample(
            both, self._grid, interpolation="nearest" if nearest else "linear", where=self.mask.values
        )
        return Volume(total / np.maximum(weight, 1e-6), self._grid)


def _read(path: Path, name: str) -> np.ndarray:
    with np.load(path) as arrays:
        return arrays[name]
