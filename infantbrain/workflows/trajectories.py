"""`trajectories`: each region's growth curve, and tests of a study's groups."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import Exclude, excluded_from
from infantbrain.io.cohorts.notes import listed
from infantbrain.io.measurements import Measurements, read_measurements
from infantbrain.io.results.outputs import File, Output
from infantbrain.parameters import Parameters
from infantbrain.progress import Progress
from infantbrain.report.curves import Panel, curve_figure
from infantbrain.report.page import Picture, Section, Table
from infantbrain.runner.record import Run
from infantbrain.statistics.study import StudyCurves, fit_study
from infantbrain.workflows.result import Result

_MOST_PANELS, _MOST_LISTED = 12, 40
_OVERALL = ("brain", "GM", "WM", "CSF")


class TrajectoryResult(Result):
    """What `trajectories` found. Each table is a list of dictionaries, with a `region` and a `measure`.

    Attributes
    ----------
    tests : list of dict
        Each ``term`` with its ``estimate`` in natural logarithms, the same in ``percent``, ``p`` and ``q``.
    curves : list of dict
        Each group's ``value`` and monthly ``rate`` by age, with their 95% confidence limits.
    centiles : list of dict
        Each scan's ``centile`` for its age.
    unfitted : list of dict
        Each model that could not be fitted, with its ``cause``.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    """

    _command = "trajectories"

    def __init__(self, run: Run, study: Measurements, found: StudyCurves, regions: Sequence[str]) -> None:
        self._study, self._found, self._regions = study, found, regions
        self.tests, self.curves = found.tests, found.curves
        self.centiles, self.unfitted = found.centiles, found.unfitted
        measures = {
            "children": len({scan.subject for scan in found.groups}),
            "scans_used": len(found.groups),
            "models": len(found.models),
            "own_terms": max(
                sum(row[name] is not None for name in ("level_sd", "pace_sd")) for row in found.models
            ),
            "contrast": found.contrast or None,
        }
        super().__init__(run, Parameters(), measures, [*study.warnings, *found.warnings])

    @cached_property
    def _figures(self) -> dict[tuple[str, str], dict[str, bytes]]:
        figures: dict[tuple[str, str], dict[str, bytes]] = {}
        for measure in dict.fromkeys(str(row["measure"]) for row in self._found.models):
            panels = list(_panels(self._study, self._found, measure, self._regions))
            moving = [each for each in panels if next(iter(each.curves.values()))[0]["rate"] is not None]
            figures |= {("curves", measure): curve_figure(panels, measure)} if panels else {}
            figures |= {("rates", measure): curve_figure(moving, measure, rates=True)} if moving else {}
        return figures

    def _outputs(self) -> dict[str, Output]:
        names = ("tests", "curves", "centiles", "models", "unfitted")
        outputs: dict[str, Output] = {name: rows for name in names if (rows := getattr(self._found, name))}
        for (kind, measure), files in self._figures.items():
            name = re.sub(r"\W+", "_", measure, flags=re.ASCII).strip("_")
            outputs |= {f"{kind}_{name}_{form}": File(content, f".{form}") for form, content in files.items()}
        return outputs

    def _report(self) -> tuple[str, list[Section]]:
        caption = "Bands are 95% confidence limits of the curve. The folder has each figure as SVG and PNG."
        sections: list[Section] = [
            Picture(f"{kind.capitalize()}: {measure}", caption, files["png"])
            for (kind, measure), files in self._figures.items()
        ]
        if self.tests:
            caption = (
                f"The smallest p first. Percentages are of {self._found.contrast}. tests.tsv has them all."
            )
            columns = ("region", "measure", "term", "percent", "lower", "upper", "p", "q")
            rows = sorted(self.tests, key=lambda row: float(row["p"] or 0))[:_MOST_LISTED]
            sections.insert(
                0, Table("Tests", caption, [{name: row[name] for name in columns} for row in rows])
            )
        return "Trajectories", [
            *sections,
            *([Table("Not fitted", "", self.unfitted)] if self.unfitted else []),
        ]


def trajectories(
    source: str | os.PathLike[str],
    *,
    test: str | None = None,
    covariates: Sequence[str] = (),
    reference: str | None = None,
    regions: Sequence[str] = (),
    exclude: Exclude = (),
    progress: Progress | None = None,
) -> TrajectoryResult:
    """Fit each region's volume, area and thickness against age, and test whether groups differ.

    Each child has its own level and pace. Visits may be missed, irregular, or one for each child.

    Parameters
    ----------
    source : path
        A cohort's results, or a table with the columns ``subject``, ``age_months``, ``region`` and a
        measure such as ``volume_ml``.
    test : str, optional
        A column of groups or numbers. Its effects on each region's level and growth are tested.
    covariates : list of str, optional
        Columns that the curves, the tests and the centiles allow for.
    reference : str, optional
        A group of the tested column. The others are compared with it, and centiles are within it.
    regions : list of str, optional
        The regions in the figures. By default they are the tissues and those with the smallest p.
    exclude : list of str or path, optional
        Subjects, scans as ``"SUBJECT/SESSION"``, or tables of ratings, whose rejected scans are left out.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.

    Returns
    -------
    TrajectoryResult
        The tests, the curves and each scan's centile.

    Raises
    ------
    InputError
        If the table cannot be read, a column is unknown, or no region can be fitted.

    References
    ----------
    Bates et al., Journal of Statistical Software 67 (2015), for the model.
    Kuznetsova et al., Journal of Statistical Software 82 (2017), for the tests.

    Examples
    --------
    >>> result = infantbrain.trajectories("volumes.tsv", test="group")
    >>> found = [row["region"] for row in result.tests if row["q"] < 0.05]
    """
    covariates, regions = ([each] if isinstance(each, str) else list(each) for each in (covariates, regions))
    test, *covariates = (name and " ".join(name.lower().split()) for name in (test, *covariates))  # type: ignore[assignment]
    study = read_measurements(source, [test or "", *covariates])
    run = Run(
        source=str(study.name),
        tables=study.files,
        test=test,
        covariates=covariates,
        reference=reference,
        exclude=exclude,
    )
    known = list(dict.fromkeys(region for region, _ in study.values))
    if unknown := [region for region in regions if region not in known]:
        raise InputError(f"There is no region {unknown[0]!r}: choose from {listed(known)}.")
    gone, warnings = excluded_from(study.scans, exclude, [study.files[0].parent])
    study = replace(
        study,
        scans=[scan for n, scan in enumerate(study.scans) if n not in gone],
        warnings=[*study.warnings, *warnings],
    )
    progress = progress or Progress()
    found = fit_study(study, test, covariates, reference, progress)
    progress.report(1.0)
    return TrajectoryResult(run, study, found, regions)


def _panels(study: Measurements, found: StudyCurves, measure: str, wanted: Sequence[str]) -> Iterator[Panel]:
    curves: dict[Any, dict[Any, list[Any]]] = {}
    for row in (row for row in found.curves if row["measure"] == measure):
        curves.setdefault(row["region"], {}).setdefault(row["group"], []).append(row)
    tests: dict[Any, list[Any]] = {region: [] for region in curves}
    for row in (row for row in found.tests if row["measure"] == measure):
        tests[row["region"]].append(row)
    ranked = sorted(
        curves, key=lambda region: 0 if region in _OVERALL else min([1, *(row["p"] for row in tests[region])])
    )
    for region in [region for region in wanted if region in curves] if wanted else ranked[:_MOST_PANELS]:
        children: dict[str, dict[str, list[tuple[float, float]]]] = {}
        for scan, value in study.values[region, measure].items():
            if scan in found.groups and value > 0:
                children.setdefault(found.groups[scan], {}).setdefault(scan.subject, []).append(
                    (scan.age, value)
                )
        note = ", ".join(f"{row['term']} q = {row['q']:.2g}" for row in tests[region])
        yield Panel(
            region, note, curves[region], {group: list(own.values()) for group, own in children.items()}
        )
