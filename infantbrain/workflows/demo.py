"""`demo`: every method on simulated children, whose truth is known."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.io.images.reading import read_volume
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output
from infantbrain.io.tables import Row
from infantbrain.io.transforms.files import TransformSource, read_transform
from infantbrain.parameters import Parameters
from infantbrain.progress import Progress
from infantbrain.report.page import Section, Table
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Run
from infantbrain.runner.result import copy_result
from infantbrain.samples.children import SampleChild
from infantbrain.samples.phantom import PhantomScan
from infantbrain.workflows.apply import apply
from infantbrain.workflows.dbm import dbm
from infantbrain.workflows.forest import forest_register
from infantbrain.workflows.forest.train import train_forest
from infantbrain.workflows.growth import growth
from infantbrain.workflows.joint import joint
from infantbrain.workflows.library import build_library
from infantbrain.workflows.register import register
from infantbrain.workflows.result import Result, write_result
from infantbrain.workflows.ssr import ssr

_AGES, _VOXEL_MM = (0.5, 3.0, 6.0, 12.0, 24.0), 2.0


class DemoResult(Result):
    """What `demo` found. Its ``save(folder)`` gives each method a folder with a report.

    Attributes
    ----------
    measures : dict
        For each method, its estimates beside the truth.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    """

    _command = "demo"

    def __init__(self, run: Run, scans: dict[float, PhantomScan], steps: list["_Step"]) -> None:
        self._scans, self._steps = scans, steps
        measures = {step.name: step.figures for step in steps}
        warnings = [f"{step.name}: {text}" for step in steps for text in step.result.warnings]
        super().__init__(run, Parameters(), measures, warnings)

    def _write(self, folder: Path, naming: Naming | None = None, without: Container[str] = ()) -> None:
        for step in self._steps:
            if isinstance(step.result, CohortResult):
                copy_result(step.result, folder / step.name)
            else:
                write_result(step.result, folder / step.name)
        super()._write(folder)

    def _outputs(self) -> dict[str, Output]:
        return {
            f"phantom/month-{age:04.1f}_{kind}": read_volume(image)
            for age, scan in self._scans.items()
            for kind, image in vars(scan).items()
        }

    def _report(self) -> tuple[str, list[Section]]:
        rows: list[Row] = [
            {"folder": step.name, "measure": name, "value": value}
            for step in self._steps
            for name, value in step.figures.items()
        ]
        caption = "On simulated children. Each folder beside this page has a report of its own."
        return "InfantBrain demo", [Table("Estimates and truth", caption, rows)]


@dataclass(frozen=True)
class _Step:
    name: str
    result: Result | CohortResult
    figures: dict[str, Any]


def demo(*, progress: Progress | None = None) -> DemoResult:
    """Run the four methods on simulated children, painted from the built-in atlas. Nothing is downloaded.

    Parameters
    ----------
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.

    Returns
    -------
    DemoResult
        Each method's result, with its estimates beside the truth.

    Examples
    --------
    >>> record = infantbrain.demo().save("infantbrain-demo")
    """
    run = Run()
    making, pairs, series, cohort, learning = (progress or Progress()).stages(
        making=1, pairs=3, series=3, cohort=8, learning=10
    )
    making.report(0.0, "Painting a simulated child")
    child = _Child(0, _AGES)
    steps = [
        *_pairs(child, pairs),
        _series(child, series),
        _cohort(child, cohort),
        *_learning(child, learning),
    ]
    return DemoResult(run, child.scans, steps)


class _Child:
    """Errors and growth are measured in the brain at 12 months."""

    def __init__(self, seed: int, ages: Sequence[float]) -> None:
        self.name, self._child = f"child-{seed + 1}", SampleChild(seed)
        self.scans = {age: self._child.scan(age, spacing=_VOXEL_MM) for age in ages}
        labels = read_volume(self.scans[12].labels)
        self._points = labels.grid.points_in(labels.values > 0, at_most=5000)

    def rows(self, ages: Sequence[float]) -> list[dict[str, Any]]:
        return [
            {"subject": self.name, "age_months": age, "t1w": self.scans[age].t1w, "t2w": self.scans[age].t2w}
            for age in ages
        ]

    def error_mm(self, transform: TransformSource, age: float) -> float:
        true = self._child.true_transform(12, age).map_points(self._points)
        return float(np.linalg.norm(read_transform(transform).map_points(self._points) - true, axis=1).mean())

    @property
    def true_growth(self) -> float:
        return float(self._child.true_transform(12, 24).jacobian_at(self._points).mean())


def _pairs(child: _Child, progress: Progress) -> list[_Step]:
    registering, growing = progress.stages(registering=1, growing=1)
    newborn, one, two = (child.scans[age] for age in (0.5, 12, 24))
    aligned = register([one.t1w, one.t2w], [newborn.t1w, newborn.t2w], progress=registering)
    carried = apply(aligned.transform, newborn.labels, reference=one.labels)
    grown = growth(one.t1w, two.t1w, ages=(12, 24), labels=one.labels, label_scheme="bids", progress=growing)
    truth = read_volume(one.labels).values
    agreement = float(np.mean((read_volume(carried.warped).values == truth)[truth > 0]))
    factors = {"growth_factor": grown.growth_factor["brain"], "true_growth_factor": child.true_growth}
    return [
        _Step("register", aligned, {"error_mm": child.error_mm(aligned.transform, 0.5)}),
        _Step("apply", carried, {"label_agreement": agreement}),
        _Step("growth", grown, {"error_mm": child.error_mm(grown.transform, 24), **factors}),
    ]


def _series(child: _Child, progress: Progress) -> _Step:
    result = ssr(child.rows(_AGES[:-1]), segmentation="em", progress=progress)
    newborn = result.scan(child.name, "0.5mo").outputs["transform"]
    return _Step("ssr", result, {"error_mm": child.error_mm(newborn, 0.5)})


def _cohort(first: _Child, progress: Progress) -> _Step:
    children = [first, _Child(1, (12, 24)), _Child(2, (12, 24))]
    rows = [row for child in children for row in child.rows((12, 24))]
    result = dbm(rows, control_spacing=5.0, atlas_rounds=1, segmentation="em", progress=progress)
    found = next(row["registration"] for row in result.measures["summary"] if row["region"] == "brain")
    true = float(np.mean([child.true_growth for child in children]))
    return _Step("dbm", result, {"growth_factor": found, "true_growth_factor": true})


def _learning(child: _Child, progress: Progress) -> list[_Step]:
    """Two other children teach the methods, which then meet this one as a newborn."""
    building, joining, training, registering = progress.stages(
        building=3, joining=2, training=2, registering=1
    )
    rows = [
        row | {"labels": other.scans[row["age_months"]].labels}
        for other in (_Child(seed, (0.5, 12)) for seed in (1, 2))
        for row in other.rows((0.5, 12))
    ]
    library = build_library(rows, label_scheme="bids", progress=building)
    model = train_forest(library, ages=[0.5], modalities="both", samples=40_000, progress=training)
    scan: dict[str, Any] = {**vars(child.scans[0.5]), "age": 0.5, "label_scheme": "bids"}
    joined = joint(library=library, **scan, progress=joining)
    moved = forest_register(model=model, **scan, progress=registering)
    overlaps = [{"registration_dice": each.measures["registration_dice"]["mean"]} for each in (joined, moved)]
    return [
        _Step("library", library, {"subjects": library.measures["subjects"]}),
        _Step("joint", joined, {"segmentation_dice": joined.measures["dice"]["mean"], **overlaps[0]}),
        _Step("model", model, {"age_months": model.measures["ages_months"][0]}),
        _Step("forest", moved, overlaps[1]),
    ]
