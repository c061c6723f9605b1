"""Which tasks build a library, and which of them an earlier library has done already."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path, PurePosixPath
from typing import Any

from infantbrain.anatomy.child import Settings
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.cohorts.sessions import bare, kept_apart
from infantbrain.io.labels.schemes import Scheme, read_scheme
from infantbrain.io.results.manifests import LibraryScan
from infantbrain.library.store import Library
from infantbrain.parameters import LibraryParameters
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.runner import Task
from infantbrain.workflows.library.tasks import copy_files, copy_template, map_to_template, prepare_subject

_SAME_AGE_MONTHS = 1e-3


class Plan:
    def __init__(
        self,
        new: list[Session],
        scheme: Scheme | None,
        preparation: Preparation,
        base: Library | None,
        parameters: LibraryParameters,
    ) -> None:
        self.base, self._polish = base, parameters.polish
        self._changed = {session.subject for session in new}
        self._settings = Settings(
            preparation, parameters.segmentation, scheme=scheme, labels="brain", enough="any"
        )
        self.former_template: str | None = None
        old = []
        for entry in base.scans if base else []:
            successor = next((session for session in new if _replaces(session, entry)), None)
            if successor is None:
                old.append(self._stored(entry))
            if base and entry is base.template:
                self.former_template = (successor or entry).name
        self.sessions = kept_apart([*old, *map(bare, new)])
        self.subjects: dict[str, list[Session]] = {session.subject: [] for session in self.sessions}
        for session in sorted(self.sessions, key=lambda session: session.age):
            self.subjects[session.subject].append(session)

    def preparing(self, subject: str) -> Task:
        """The task that labels one subject's scans. It is named after the subject."""
        sessions, base = self.subjects[subject], self.base
        if base is None or subject in self._changed:
            arguments = {"sessions": sessions, "settings": self._settings, "polish": self._polish}
            return Task(subject, prepare_subject, arguments, subject, len(sessions))
        entries = [entry for entry in base.scans if entry.subject == subject]
        names = [name for entry in entries for name in entry.files.values()]
        names += [f"{_folder(entries[0])}/{name}" for name in ("mean.nii.gz", "report.html", "result.json")]
        scans = [
            {"entry": asdict(entry), "structures": base.manifest.structures * ("structures" in entry.files)}
            for entry in entries
        ]
        return self._copying(subject, names, {"scans": scans, "warnings": []}, subject)

    def mapping(self, template: Session, scans: list[LibraryScan], folder: Path) -> list[Task]:
        """The first copies the template. Each of the others maps one subject to it."""
        base, name = self.base, "library/template"
        files = {
            role: folder / path
            for role, path in next(s for s in scans if s.name == template.name).files.items()
        }
        unmoved = template.name == self.former_template and template.subject not in self._changed
        if base and unmoved:
            tasks = [self._copying(name, base.manifest.template_files.values(), base.manifest.template_files)]
        else:
            arguments: dict[str, Any] = {"given": next(iter(template.images.values())), "files": files}
            tasks = [Task(name, copy_template, arguments, cost=0.2)]
        for subject, entry in {scan.subject: scan for scan in scans}.items():
            name = f"{subject} to the template"
            if base and unmoved and subject not in self._changed:
                known = base.manifest.subjects[subject]
                tasks.append(self._copying(name, known.values(), known, subject))
                continue
            arguments = {
                "template": files["tissues"],
                "mean": folder / _folder(entry) / "mean.nii.gz",
                "own": [files["to_mean"], files["from_mean"]] if subject == template.subject else [],
                "folder": _folder(entry),
                "polish": self._polish,
            }
            tasks.append(Task(name, map_to_template, arguments, subject))
        return tasks

    def _stored(self, entry: LibraryScan) -> Session:
        """Automatic labels are left out, so that they are made again from the best that there now are."""
        assert self.base is not None
        manifest, files = self.base.manifest, dict(entry.files)
        if entry is self.base.template:  # on the grid that the user gave
            files |= {modality: manifest.template_files[modality] for modality in entry.modalities}
        scheme = read_scheme("bids")
        if "structures" in files:
            rows = manifest.structures
            scheme = Scheme(
                {row["index"]: row["name"] for row in rows},
                {row["index"]: row["tissue"] for row in rows if row["tissue"]},
            )
        images: dict[str, Any] = {
            modality: self.base.folder / files[modality] for modality in entry.modalities
        }
        labels = None if entry.automatic else self.base.folder / files.get("structures", files["tissues"])
        return Session(
            entry.subject,
            entry.session,
            entry.age_months,
            images,
            labels,
            next(iter(images.values())),
            prepared=scheme,
        )

    def _copying(self, name: str, files: Iterable[str], value: Any, subject: str | None = None) -> Task:
        assert self.base is not None
        names = [each for file in files for each in (file, file.replace(".nii.gz", ".tsv"))]
        paths = {name: path for name in names if (path := self.base.folder / name).is_file()}
        return Task(name, copy_files, {"files": paths, "value": value}, subject, cost=0.02)


def _replaces(session: Session, entry: LibraryScan) -> bool:
    same_visit = session.session == entry.session or abs(session.age - entry.age_months) < _SAME_AGE_MONTHS
    return session.subject == entry.subject and same_visit


def _folder(entry: LibraryScan) -> str:
    """The folder of the scan's subject."""
    return str(PurePosixPath(entry.files["tissues"]).parent.parent)
