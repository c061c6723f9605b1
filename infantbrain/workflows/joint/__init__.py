"""`joint`: segment an infant's scan with a library, and register it across ages."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.ages import Age
from infantbrain.io.cohorts import CohortSource, Session, read_cohort
from infantbrain.io.images import ImageSource
from infantbrain.io.labels import Scheme, SchemeSource, read_scheme
from infantbrain.io.results import RECORD_NAME
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.methods.joint.pairs import register_pair
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.report.page import Table
from infantbrain.workflows.cohort import CohortResult, Runner, Task
from infantbrain.workflows.joint.result import JointResult
from infantbrain.workflows.joint.scan import NewScan
from infantbrain.workflows.result import Folder, Run, choose_parameters
from infantbrain.workflows.visits import inputs_of, one_session


def joint(
    *,
    library: Folder,
    t1w: ImageSource | None = None,
    t2w: ImageSource | None = None,
    age: Age | None = None,
    mask: ImageSource | None = None,
    labels: ImageSource | None = None,
    fixed_t1w: ImageSource | None = None,
    fixed_t2w: ImageSource | None = None,
    fixed_age: Age | None = None,
    fixed_mask: ImageSource | None = None,
    fixed_labels: ImageSource | None = None,
    label_scheme: SchemeSource | None = None,
    parameters: JointParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> JointResult:
    """Segment a scan, and register it to the library's template or to a fixed scan of any age.

    A scan is `t1w`, `t2w` or both, with its `age`. `labels` do not change the result: it is scored
    against them. Other keywords are fields of `JointParameters`.
    """
    parameters = choose_parameters(JointParameters, parameters, preset, changes)
    sessions, theirs = [one_session("scan", t1w, t2w, age, mask, labels)], (fixed_t1w, fixed_t2w, fixed_age)
    if any(each is not None for each in (*theirs, fixed_mask, fixed_labels)):
        sessions.append(one_session("fixed scan", *theirs, fixed_mask, fixed_labels))
    scheme = None if label_scheme is None else read_scheme(label_scheme)
    return _joint(sessions, Library(library), scheme, parameters, progress or Progress())


def joint_cohort(
    cohort: CohortSource,
    *,
    library: Folder,
    out: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: JointParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `joint` on every scan of a cohort, with the template as the fixed scan. See `ssr` for `out`."""
    parameters = choose_parameters(JointParameters, parameters, preset, changes)
    opened, table = Library(library), read_cohort(cohort)
    run = Run(cohort=cohort, library=str(opened.folder), label_scheme=label_scheme)
    if out is not None and Path(out).resolve() == opened.folder.resolve():
        raise InputError(f"Cannot write to {out}: it is the library. Choose another folder.")
    label_scheme = label_scheme or table.label_table
    shared = {
        "library_files": opened.files,
        "scheme": None if label_scheme is None else read_scheme(label_scheme),
        "parameters": parameters,
    }
    tasks = [
        Task(s.name, _joint_task, {"session": replace(s, columns={}, landmarks=None), **shared}, s.subject)
        for s in table.sessions
    ]
    with Runner(
        out, inputs=[*table.files, *run.files, *opened.files], jobs=jobs, scheduler=scheduler
    ) as runner:
        done = runner.run(tasks, progress or Progress())
        kept = [s for s in table.sessions if s.name in done]
        keys: dict[str, Row] = {
            s.name: {"subject": s.subject, "session": s.session, "age_months": s.age} for s in kept
        }
        volumes: list[Row] = [{**key, **row} for name, key in keys.items() for row in done[name]["volumes"]]
        dice: list[Row] = [{**key, **done[name]["dice"]} for name, key in keys.items() if done[name]["dice"]]
        totals: list[Row] = [{**key, **done[name]["volume_ml"]} for name, key in keys.items()]
        sections = [Table("Volumes", "In millilitres. Each scan's folder has a report of its own.", totals)]
        return runner.finish(
            CohortResult,
            run,
            parameters,
            command="joint",
            measures={},
            warnings=[
                *table.warnings,
                *(f"{name}: {text}" for name in done for text in done[name]["warnings"]),
            ],
            outputs={"volumes": volumes, **({"dice": dice} if dice else {})},
            title="Segmentation of a cohort",
            sections=[*sections, *([Table("Dice with your labels", "", dice)] if dice else [])],
            sessions=table.sessions,
        )


def _joint(
    sessions: list[Session],
    library: Library,
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> JointResult:
    """The second session, if there is one, is the fixed scan."""
    inputs = dict(zip(("scan", "fixed"), map(inputs_of, sessions), strict=False))
    run = Run(library=str(library.folder), **inputs)
    run.files += [*library.files, library.folder / RECORD_NAME]
    *parts, pairing, checking = progress.split([*[20] * len(sessions), 4 * len(sessions) - 3.99, 1])
    parts[0].report(0.0, "Reading the scans")
    scan, *others = scans = [
        NewScan.read(session, library, scheme, parameters.atlases) for session in sessions
    ]
    for each, part in zip(scans, parts, strict=True):
        each.run(parameters, part)
    other, registration = next(iter(others), None), scan.joint.registration
    if other is not None:
        registration = register_pair(other.joint, scan.joint, polish=parameters.polish, progress=pairing)
    checking.report(0.0, "Checking the result")
    result = JointResult(run, parameters, scan, other, registration)
    checking.report(1.0)
    return result


def _joint_task(
    stage: Path,
    *,
    session: Session,
    library_files: list[Path],
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> dict[str, Any]:
    """It is given all the library's files, so that it is redone if any of them changes."""
    result = _joint([session], Library(library_files[0].parent), scheme, parameters, progress)
    result._write(stage / session.folder)
    found = {name: result.measures.get(name) for name in ("volume_ml", "dice")}
    return {**found, "volumes": result._scan.volumes(), "warnings": result.warnings}
