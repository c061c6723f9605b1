"""`demo`: every method on a small phantom whose truth is known."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.io.images import read_volume
from infantbrain.io.outputs import Output
from infantbrain.io.tables import Row
from infantbrain.parameters import Parameters
from infantbrain.progress import Progress
from infantbrain.report.page import Picture, Table
from infantbrain.workflows.apply import apply
from infantbrain.workflows.growth import growth
from infantbrain.workflows.phantom import Phantom, PhantomScan
from infantbrain.workflows.register import RegistrationResult, register
from infantbrain.workflows.result import Result, Run

_AGES = (0.5, 12.0, 24.0)


class DemoResult(Result):
    """`measures` holds each method's estimate beside the phantom's truth."""

    _command = "demo"

    def __init__(self, run: Run, scans: dict[float, PhantomScan], steps: list["_Step"]) -> None:
        self._scans, self._steps = scans, steps
        measures = {step.name: step.figures for step in steps}
        warnings = [f"{step.name}: {text}" for step in steps for text in step.result.warnings]
        super().__init__(run, Parameters(), measures, warnings)

    def _write(self, folder: Path) -> None:
        for step in self._steps:
            step.result._write(folder / step.name)
        super()._write(folder)

    def _outputs(self) -> dict[str, Output]:
        return {
            f"phantom/month-{age:04.1f}_{kind}": read_volume(image)
            for age, scan in self._scans.items()
            for kind, image in vars(scan).items()
        }

    def _report(self) -> tuple[str, list[Picture | Table]]:
        rows: list[Row] = [
            {"folder": step.name, "measure": name, "value": value}
            for step in self._steps
            for name, value in step.figures.items()
        ]
        caption = "On a simulated phantom. Each folder beside this page has a report of its own."
        return "InfantBrain demo", [Table("Estimates and truth", caption, rows)]


@dataclass(frozen=True)
class _Step:
    name: str
    result: Result
    figures: dict[str, Any]


def demo(*, progress: Progress | None = None) -> DemoResult:
    """Run every method on a simulated child. Nothing is downloaded."""
    run, phantom = Run(), Phantom()
    making, registering, growing = (progress or Progress()).split([1, 3, 3])
    making.report(0.0, "Making the phantom")
    scans = {age: phantom.scan(age) for age in _AGES}
    newborn, one, two = scans.values()

    aligned = register([one.t1w, one.t2w], [newborn.t1w, newborn.t2w], progress=registering)
    carried = apply(aligned.transform, newborn.labels, reference=one.labels)
    grown = growth(one.t1w, two.t1w, ages=(12, 24), labels=one.labels, label_scheme="bids", progress=growing)

    truth = read_volume(one.labels)
    points = truth.grid.points_in(truth.values > 0, at_most=5000)
    agreement = np.mean((read_volume(carried.warped).values == truth.values)[truth.values > 0])
    true_growth = float(phantom.true_transform(12, 24).jacobian_at(points).mean())

    def error(result: RegistrationResult, age: float) -> float:
        found = result._registration.fixed_to_moving.map_points(points)
        return float(
            np.linalg.norm(found - phantom.true_transform(12, age).map_points(points), axis=1).mean()
        )

    factors = {"growth_factor": grown.growth_factor["brain"], "true_growth_factor": true_growth}
    steps = [
        _Step("register", aligned, {"error_mm": error(aligned, 0.5)}),
        _Step("apply", carried, {"label_agreement": float(agreement)}),
        _Step("growth", grown, {"error_mm": error(grown, 24), **factors}),
    ]
    return DemoResult(run, scans, steps)
