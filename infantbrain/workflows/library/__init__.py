"""`library build` and `library info`."""

import os
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.cohorts import CohortSource, Session, read_cohort
from infantbrain.io.labels import SchemeSource, read_scheme
from infantbrain.io.manifests import LIBRARY_NAME, LibraryManifest, LibraryScan, read_library_manifest
from infantbrain.library.store import Library
from infantbrain.parameters import LibraryParameters
from infantbrain.progress import Progress
from infantbrain.report.page import Table
from infantbrain.workflows.cohort import CohortResult, Runner, Task
from infantbrain.workflows.library.plan import Plan
from infantbrain.workflows.library.tasks import write_text
from infantbrain.workflows.result import Folder, Run, choose_parameters

_TEMPLATE_MONTHS = 12.0


class LibraryResult(CohortResult):
    """`folder` is the library. `measures` are those of `library_info`."""

    def __fspath__(self) -> str:
        return os.fspath(self.folder)


def library_info(library: Folder) -> dict[str, Any]:
    """What a library holds. It is an error if a file is missing."""
    return _described(read_library_manifest(Path(library).absolute()))


def build_library(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    template: str | None = None,
    extend: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: LibraryParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> LibraryResult:
    """Make the training library of `joint`. Scans without labels get automatic ones.

    `cohort` and `out` are as for `ssr`. `template` is "SUBJECT/SESSION", by default the labelled scan
    nearest 12 months. The new library also holds all of the library `extend`, which is left as it is:
    a scan of the cohort replaces one there of the same subject and session, or age.
    """
    parameters = choose_parameters(LibraryParameters, parameters, preset, changes)
    run = Run(cohort=cohort, template=template, extend=extend, label_scheme=label_scheme)
    table = read_cohort(cohort)
    label_scheme = label_scheme or table.label_table
    scheme = None if label_scheme is None else read_scheme(label_scheme)
    plan = Plan(table.sessions, scheme, None if extend is None else Library(extend), parameters.polish)
    if plan.base is not None and out is not None and Path(out).resolve() == plan.base.folder.resolve():
        raise InputError(f"Cannot write to {out}: it is the library to extend. Choose a new folder.")
    if template is not None and template not in [session.name for session in plan.sessions]:
        raise InputError(
            f"There is no scan {template!r} to be the template: name one like {plan.sessions[0].name}."
        )
    inputs = [*table.files, *run.files, *(plan.base.files if plan.base else [])]
    preparing, mapping = (progress or Progress()).split([len(table.sessions), 2 * len(table.subjects)])
    with Runner(out, inputs=inputs, jobs=jobs, scheduler=scheduler) as runner:
        prepared = runner.run(map(plan.preparing, plan.subjects), preparing)
        runner.require_survivors(table.sessions)
        chosen = _template(plan.sessions, template or plan.former_template, runner.failed_subjects)
        scans, structures = _entries(prepared, chosen)
        tasks = plan.mapping(chosen, scans, runner.folder)
        done = runner.run(tasks, mapping)
        _template(plan.sessions, chosen.name, runner.failed_subjects)
        subjects = {task.subject: done[task.name] for task in tasks if task.subject and task.name in done}
        manifest = LibraryManifest(
            template=chosen.name,
            template_files=done[tasks[0].name],
            scans=[scan for scan in scans if scan.subject in subjects],
            subjects=subjects,
            structures=structures,
        )
        runner.run([Task("library/manifest", write_text, {"name": LIBRARY_NAME, "text": manifest.to_json()})])
        described = _described(manifest)
        caption = f"The template is {chosen.name}. Each subject's folder has a report that shows its labels."
        warnings = [f"{name}: {text}" for name, each in prepared.items() for text in each["warnings"]]
        return runner.finish(
            LibraryResult,
            run,
            parameters,
            command="library build",
            measures={key: value for key, value in described.items() if key != "contents"},
            warnings=[*table.warnings, *warnings],
            outputs={"contents": described["contents"]},
            files={"manifest": LIBRARY_NAME},
            title="Training library",
            sections=[Table("Scans", caption, described["contents"])],
            sessions=plan.sessions,
        )


def _template(sessions: list[Session], wanted: str | None, failed: dict[str, str]) -> Session:
    if wanted is None:
        alive = (session for session in sessions if session.subject not in failed)
        return min(alive, key=lambda s: (s.labels is None, abs(s.age - _TEMPLATE_MONTHS)))
    chosen = next(session for session in sessions if session.name == wanted)
    if chosen.subject in failed:
        raise InputError(f"The template {wanted} cannot be used. {failed[chosen.subject]}")
    return chosen


def _entries(prepared: dict[str, Any], template: Session) -> tuple[list[LibraryScan], list[dict[str, Any]]]:
    """One table of structures serves all. A scan whose labels contradict it keeps its tissues alone."""
    found = [
        (LibraryScan(**{**scan["entry"], "files": dict(scan["entry"]["files"])}), scan["structures"])
        for each in prepared.values()
        for scan in each["scans"]
    ]
    table: dict[int, dict[str, Any]] = {}
    for scan, rows in sorted(found, key=lambda item: item[0].name != template.name):
        if all(table.get(row["index"], row) == row for row in rows):
            table |= {row["index"]: row for row in rows}
        else:
            del scan.files["structures"]
    return [scan for scan, _ in found], [table[index] for index in sorted(table)]


def _described(manifest: LibraryManifest) -> dict[str, Any]:
    ages = [scan.age_months for scan in manifest.scans]
    return {
        "format": manifest.format,
        "template": manifest.template,
        "subjects": len(manifest.subjects),
        "age_range_months": [min(ages), max(ages)],
        "modalities": sorted({modality for scan in manifest.scans for modality in scan.modalities}),
        "automatic_labels": sum(scan.automatic for scan in manifest.scans),
        "structures": {str(row["index"]): row["name"] for row in manifest.structures},
        "contents": [
            {
                "subject": scan.subject,
                "session": scan.session,
                "age_months": scan.age_months,
                "modalities": " ".join(scan.modalities),
                "labels": "automatic" if scan.automatic else "given",
            }
            for scan in manifest.scans
        ],
    }
