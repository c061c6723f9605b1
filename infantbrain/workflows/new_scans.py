"""What the methods for new scans share: one new scan with perhaps a fixed one, or a cohort of new scans."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.results.outputs import Output
from infantbrain.io.results.record import RECORD_NAME
from infantbrain.io.tables import Row
from infantbrain.methods.labelling import completed
from infantbrain.methods.trends import off_trend
from infantbrain.parameters import Parameters
from infantbrain.preprocessing.loading import inputs_of, one_session
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.report.page import Picture, Table
from infantbrain.report.trajectories import trajectory_sections
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run


class Stored(Protocol):
    """A library or a model."""

    folder: Path

    @property
    def files(self) -> list[Path]: ...


def scan_and_fixed(scan: tuple[Any, ...], fixed: tuple[Any, ...]) -> list[Session]:
    """Each is T1w, T2w, age, mask and labels. The fixed scan comes second, if any of it is given."""
    wanted = any(each is not None for each in fixed)
    return [one_session("scan", *scan), *([one_session("fixed scan", *fixed)] if wanted else [])]


def run_on(sessions: list[Session], stored: Mapping[str, Stored]) -> Run:
    """`stored` holds any library or model, by that word."""
    inputs = dict(zip(("scan", "fixed"), map(inputs_of, sessions), strict=False))
    run = Run(**{kind: str(each.folder) for kind, each in stored.items()}, **inputs)
    run.files += [file for each in stored.values() for file in (*each.files, each.folder / RECORD_NAME)]
    return run


def all_warnings(scan: list[str], fixed: list[str], registration: list[str]) -> list[str]:
    """Each once. The fixed scan's are marked, unless the registration has them already."""
    marked = [f"The fixed scan: {text}" for text in fixed if text not in registration]
    return list(dict.fromkeys([*scan, *marked, *registration]))


def given_tissues(loaded: Scan) -> Volume | None:
    """The user's labels, to score a result against."""
    scan, tissues = loaded.image, loaded.tissues
    return (
        None
        if tissues is None
        else Volume(completed(tissues.labels, tissues.labels > 0, scan.mask), scan.grid)
    )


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
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
    outputs: Mapping[str, Output] | None = None,
    by_child: bool = False,
) -> CohortResult:
    """`task` returns its scan's `warnings`, and rows for each of the `tables`, which are roles with titles.

    It is given all the stored files, the manifest first, so that it is redone if any of them changes.
    `outputs` are the cohort's own, beside the tables. A task `by_child` takes one child's `sessions`, and
    returns all that for each by its name.
    """
    table = checked_cohort(cohort)
    sources = {kind: each.folder for kind, each in stored.items()}
    files = [file for each in stored.values() for file in each.files]
    run = Run(
        cohort=cohort, **{kind: str(folder) for kind, folder in sources.items()}, label_scheme=label_scheme
    )
    scheme = given_scheme(label_scheme or table.label_table)
    shared = {"files": files, "scheme": scheme, "parameters": parameters}
    bare = {
        subject: [replace(s, columns={}, landmarks=None) for s in own]
        for subject, own in table.subjects.items()
    }
    if by_child:
        tasks = [
            Task(subject, task, {"sessions": own, **shared}, subject, len(own))
            for subject, own in bare.items()
        ]
    else:
        tasks = [
            Task(s.name, task, {"session": s, **shared}, s.subject) for own in bare.values() for s in own
        ]
    inputs = [*table.files, *run.files, *files]
    with Runner(out, command, inputs=inputs, sources=sources, jobs=jobs, scheduler=scheduler) as runner:
        done = runner.run(tasks, progress or Progress())
        if by_child:
            done = {name: scan for child in done.values() for name, scan in child.items()}
        rows: dict[str, list[Row]] = {role: [] for role in tables}
        for s in table.sessions:
            for role in tables if s.name in done else ():
                key: Row = {"subject": s.subject, "session": s.session, "age_months": s.age}
                rows[role] += [{**key, **row} for row in done[s.name][role]]
        rows = {role: found for role, found in rows.items() if found}
        warnings = [f"{name}: {text}" for name in done for text in done[name]["warnings"]]
        sections: list[Picture | Table] = [
            Table(tables[role], "", found) for role, found in rows.items() if tables[role]
        ]
        if "volumes" in rows:
            outliers = list(off_trend(rows["volumes"], "volume_ml"))
            sections[:0] = trajectory_sections(rows["volumes"], outliers, rows.get("parcel_table", []))
            rows |= {"outliers": outliers} if outliers else {}
        return runner.finish(
            CohortResult,
            run,
            parameters,
            measures={},
            warnings=[*table.warnings, *warnings],
            outputs={**rows, **(outputs or {})},
            title="A cohort's scans: each one's folder has a report of its own",
            sections=sections,
            sessions=table.sessions,
        )
