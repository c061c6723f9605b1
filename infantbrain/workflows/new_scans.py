"""What the methods for new scans share: one new scan with perhaps a fixed one, or a cohort of new scans."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from infantbrain.anatomy.sources import Derivatives, Sources
from infantbrain.anatomy.visit import Visit
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import Cohort, CohortSource, Session
from infantbrain.io.cohorts.sessions import Files, bare, inputs_of
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.record import RECORD_NAME
from infantbrain.io.tables import Row
from infantbrain.library.template import BuiltinTemplate
from infantbrain.methods.trends import off_trend
from infantbrain.parameters import Parameters
from infantbrain.progress import Progress
from infantbrain.report.page import Section, Table
from infantbrain.report.review import review_page
from infantbrain.report.trajectories import trajectory_sections
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.given import scan_files, with_sources

TEMPLATE_ROLES = ("template", "template_labels")  # a cohort has them once, and not in each scan's folder


class Stored(Protocol):
    """A library or a model."""

    folder: Path

    @property
    def files(self) -> list[Path]: ...


def scan_and_fixed(
    scan: tuple[Any, ...], fixed: tuple[Any, ...], derivatives: Derivatives | None
) -> list[Files]:
    """Each is T1w, T2w, age, mask and labels. The fixed scan comes second, if any of it is given."""
    wanted = any(each is not None for each in fixed)
    scans = [scan_files("scan", *scan), *([scan_files("fixed scan", *fixed)] if wanted else [])]
    return list(map(Sources(derivatives), scans))


def run_on(scans: list[Files], stored: Mapping[str, Stored]) -> Run:
    """`stored` holds any library or model, by that word."""
    inputs = dict(zip(("scan", "fixed"), map(inputs_of, scans), strict=False))
    run = Run(**{kind: str(each.folder) for kind, each in stored.items()}, **inputs)
    run.files += [file for each in stored.values() for file in (*each.files, each.folder / RECORD_NAME)]
    return run


def as_fixed(visit: Visit) -> Visit:
    """With warnings that say that they are the fixed scan's."""
    return replace(visit, warnings=tuple(f"The fixed scan: {text}" for text in visit.warnings))


def builtin_outputs() -> dict[str, Output]:
    """The built-in template, of which the user has no copy."""
    template = BuiltinTemplate()
    return dict(zip(TEMPLATE_ROLES, (template.read(["t1w"]).volumes[0], template.labels()), strict=True))


def each_scan(
    cohort: CohortSource,
    task: Callable[..., dict[str, Any]],
    stored: Mapping[str, Stored],
    parameters: Parameters,
    *,
    command: str,
    tables: Mapping[str, str],
    label_scheme: SchemeSource | None,
    out: Folder | None,
    derivatives: Derivatives | None,
    exclude: Exclude | None,
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
    outputs: Mapping[str, Output] | None = None,
    by_child: bool = False,
    more: Callable[[list[Session]], Mapping[str, Any]] = lambda _: {},
) -> CohortResult:
    """`task` takes one scan's `sessions`, or all of a child's if it is `by_child`.

    For each by its name, it returns the `warnings` and rows for the `tables`, which are roles with titles. It
    is given all the stored files, the manifest first, so that it is redone if any of them changes.
    `outputs` are the cohort's own, beside the tables. `more` gives a task's further arguments.
    """
    table = with_sources(checked_cohort(cohort, out), cohort, out, derivatives, exclude)
    sources = {kind: each.folder for kind, each in stored.items()}
    files = [file for each in stored.values() for file in each.files]
    run = Run(
        cohort=cohort,
        **{kind: str(folder) for kind, folder in sources.items()},
        label_scheme=label_scheme,
        derivatives=derivatives,
    )
    scheme = given_scheme(label_scheme or table.label_table)
    shared = {"files": files, "scheme": scheme, "parameters": parameters}
    tasks = tasks_of(table, task, lambda own: {**shared, **more(own)}, by_child=by_child)
    inputs = [*table.files, *run.files, *files]
    with Runner(out, command, inputs=inputs, sources=sources, jobs=jobs, scheduler=scheduler) as runner:
        finished = runner.run(tasks, progress or Progress())
        done = {name: scan for group in finished.values() for name, scan in group.items()}
        return summarised(runner, run, parameters, table, done, tables, outputs or {})


def tasks_of(
    cohort: Cohort,
    task: Callable[..., Any],
    arguments: Callable[[list[Session]], Mapping[str, Any]],
    *,
    by_child: bool,
) -> list[Task]:
    groups = cohort.subjects if by_child else {session.name: [session] for session in cohort.sessions}
    return [
        Task(name, task, {"sessions": list(map(bare, own)), **arguments(own)}, own[0].subject, len(own))
        for name, own in groups.items()
    ]


def summarised(
    runner: Runner,
    run: Run,
    parameters: Parameters,
    cohort: Cohort,
    done: Mapping[str, Any],
    tables: Mapping[str, str],
    outputs: Mapping[str, Output],
) -> CohortResult:
    """Write the cohort's tables and pages. `done` has each scan's rows and warnings, by its name."""
    rows: dict[str, list[Row]] = {role: [] for role in tables}
    for s in cohort.sessions:
        for role in tables if s.name in done else ():
            key: Row = {"subject": s.subject, "session": s.session, "age_months": s.age}
            rows[role] += [{**key, **row} for row in done[s.name][role]]
    rows = {role: found for role, found in rows.items() if found}
    warnings = [f"{name}: {text}" for name in done for text in done[name]["warnings"]]
    sections: list[Section] = [Table(tables[role], "", found) for role, found in rows.items() if tables[role]]
    if "volumes" in rows:
        outliers = list(off_trend(rows["volumes"], "volume_ml"))
        sections[:0] = trajectory_sections(rows["volumes"], outliers, rows.get("parcel_table", []))
        rows |= {"outliers": outliers} if outliers else {}
    review = review_page(runner.folder, cohort.sessions)
    return runner.finish(
        CohortResult,
        run,
        parameters,
        measures={},
        warnings=[*cohort.warnings, *warnings],
        outputs={**rows, **outputs, **({"review": review} if review else {})},
        title="A cohort's scans: each one's folder has a report of its own",
        sections=sections,
        sessions=cohort.sessions,
        tables=tables,
    )
