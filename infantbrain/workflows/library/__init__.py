"""`library build` and `library info`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.cohorts import CohortSource, Session, read_cohort
from infantbrain.io.labels import SchemeSource, read_scheme
from infantbrain.io.manifests import LIBRARY_NAME, LibraryManifest, LibraryScan, read_library_manifest
from infantbrain.parameters import LibraryParameters
from infantbrain.progress import Progress
from infantbrain.report.page import Table
from infantbrain.workflows.cohort import CohortResult, Runner, Task
from infantbrain.workflows.library.tasks import (
    copy_template,
    map_to_template,
    prepare_subject,
    write_manifest,
)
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
    label_scheme: SchemeSource | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: LibraryParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> LibraryResult:
    """Make the training library of `joint` and the forests. Scans without labels get automatic ones.

    `cohort` and `out` are as for `ssr`. `template` is "SUBJECT/SESSION", by default the labelled scan
    nearest 12 months. Building again into the same folder redoes only the subjects that changed.
    """
    parameters = choose_parameters(LibraryParameters, parameters, preset, changes)
    run, table = Run(cohort=cohort, template=template, label_scheme=label_scheme), read_cohort(cohort)
    if template is not None and template not in [session.name for session in table.sessions]:
        raise InputError(
            f"There is no scan {template!r} to be the template: name one like {table.sessions[0].name}."
        )
    label_scheme = label_scheme or table.label_table
    common = {
        "scheme": None if label_scheme is None else read_scheme(label_scheme),
        "polish": parameters.polish,
    }
    preparing, mapping = (progress or Progress()).split([len(table.sessions), 2 * len(table.subjects)])
    with Runner(out, inputs=[*table.files, *run.files], jobs=jobs, scheduler=scheduler) as runner:
        tasks = [
            Task(
                subject,
                prepare_subject,
                {"sessions": [replace(s, columns={}, landmarks=None) for s in sessions], **common},
                subject,
                len(sessions),
            )
            for subject, sessions in table.subjects.items()
        ]
        prepared = runner.run(tasks, preparing)
        runner.require_survivors(table.sessions)
        chosen = _template(
            [s for s in table.sessions if s.subject in prepared], template, runner.failed_subjects
        )
        scans, structures = _entries(prepared, chosen)
        files = {
            role: runner.folder / name
            for role, name in next(s for s in scans if s.name == chosen.name).files.items()
        }

        tasks = [
            Task(
                "the template",
                copy_template,
                {"session": replace(chosen, labels=None, columns={}), "tissues": files["tissues"]},
                cost=0.2,
            )
        ]
        for subject in prepared:
            folder = table.subjects[subject][0].folder.parent
            arguments = {
                "template": files["tissues"],
                "mean": runner.folder / folder / "mean.nii.gz",
                "own": [files["to_mean"], files["from_mean"]] if subject == chosen.subject else [],
                "folder": folder.as_posix(),
                "polish": parameters.polish,
            }
            tasks.append(Task(f"{subject} to the template", map_to_template, arguments, subject))
        mapped = runner.run(tasks, mapping)
        subjects = {
            name: mapped[f"{name} to the template"] for name in prepared if name not in runner.failed_subjects
        }
        _template([s for s in table.sessions if s.subject in subjects], chosen.name, runner.failed_subjects)
        manifest = LibraryManifest(
            template=chosen.name,
            template_files=mapped["the template"],
            scans=[scan for scan in scans if scan.subject in subjects],
            subjects=subjects,
            structures=structures,
        )
        runner.run([Task("the manifest", write_manifest, {"text": manifest.to_json()})])
        described = _described(manifest)
        caption = f"The template is {chosen.name}. Each subject's folder has a report that shows its labels."
        return runner.finish(
            LibraryResult,
            run,
            parameters,
            command="library build",
            measures={key: value for key, value in described.items() if key != "contents"},
            warnings=[
                *table.warnings,
                *(f"{name}: {text}" for name, each in prepared.items() for text in each["warnings"]),
            ],
            outputs={"contents": described["contents"]},
            files={"manifest": LIBRARY_NAME},
            title="Training library",
            sections=[Table("Scans", caption, described["contents"])],
            sessions=table.sessions,
        )


def _template(sessions: list[Session], wanted: str | None, failed: dict[str, str]) -> Session:
    if wanted is None:
        return min(sessions, key=lambda s: (s.labels is None, abs(s.age - _TEMPLATE_MONTHS)))
    for session in sessions:
        if session.name == wanted:
            return session
    cause = next(message for subject, message in failed.items() if wanted.startswith(f"{subject}/"))
    raise InputError(f"The template {wanted} cannot be used. {cause}")


def _entries(prepared: dict[str, Any], template: Session) -> tuple[list[LibraryScan], list[dict[str, Any]]]:
    """One table of structures serves all. A scan whose labels contradict it keeps its tissues alone."""
    found = [
        (LibraryScan(**scan["entry"]), scan["structures"])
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
