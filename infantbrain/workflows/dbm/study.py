"""The stages of `dbm`: which tasks there are, and what each is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.tables import Row
from infantbrain.methods.automatic import isointense_warnings
from infantbrain.methods.dbm.design import Design, design
from infantbrain.methods.dbm.time_points import TimePoint
from infantbrain.methods.growth import bias_warnings
from infantbrain.methods.ssr.anatomy import CLEAR_CONTRAST_MONTHS
from infantbrain.parameters import DBMParameters, EngineParameters, part_of
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.progress import Progress
from infantbrain.runner import Runner, Task
from infantbrain.workflows.dbm.atlases import make_atlases
from infantbrain.workflows.dbm.files import Interval, OtherVisit, Placement, Route
from infantbrain.workflows.dbm.measuring import measure_scan, propagate_labels
from infantbrain.workflows.dbm.registering import (
    average_scans,
    prepare_scan,
    register_over_time,
    register_to_reference,
    segment_scan,
)


@dataclass(frozen=True)
class _Space:
    reference: str
    atlas: Session
    placements: dict[str, Placement]  # by subject
    qualities: dict[str, dict[str, Any]]
    folded_percent: float


class Study:
    """Each task is given no more than it reads, so that a change redoes no more than it must."""

    def __init__(
        self, runner: Runner, points: Sequence[TimePoint], scheme: Scheme | None, parameters: DBMParameters
    ) -> None:
        self._runner, self._points, self._scheme, self._parameters = runner, points, scheme, parameters
        self._engine = part_of(parameters, EngineParameters)
        self._link()
        self.warnings: list[str] = []
        self.scans: dict[str, dict[str, Any]] = {}  # measures, by the session's name
        self.regions: dict[str, dict[str, list[Row]]] = {}  # rows for the tidy tables, likewise
        self.atlases: dict[str, dict[str, Any]] = {}  # measures, by the time point's name
        self._spaces: dict[str, _Space] = {}

    @property
    def sessions(self) -> list[Session]:
        return self._alive([session for sessions in self.series.values() for session in sessions])

    @property
    def points(self) -> list[TimePoint]:
        """The time points, without the subjects that have failed."""
        alive = [
            TimePoint(p.age, {s.subject: s for s in self._alive(list(p.sessions.values()))})
            for p in self._points
        ]
        return [point for point in alive if point.sessions]

    def prepare(self, preparation: Preparation, progress: Progress) -> None:
        """Read and prepare every scan. From here on, a session's images are the prepared ones."""
        shared = {"scheme": self._scheme, "preparation": preparation}
        arguments = {s.name: {"session": _labelled(s), **shared} for s in self.sessions}
        self._prepared = self._for_sessions("read", prepare_scan, arguments, progress)
        self._runner.require_survivors(sessions[0] for sessions in self.series.values())
        for point in self._points:
            for subject, session in point.sessions.items():
                if names := self._prepared.get(session.name, {}).get("files"):
                    files = {role: self._path(session.folder, name) for role, name in names.items()}
                    mask = files.pop("mask")
                    point.sessions[subject] = replace(session, images=dict(files), mask=mask)
        self._link()

    def _link(self) -> None:
        self.series: dict[str, list[Session]] = {}
        for point in self._points:
            for subject, session in point.sessions.items():
                self.series.setdefault(subject, []).append(session)
        self.next = {a.name: b for sessions in self.series.values() for a, b in pairwise(sessions)}

    def segment(self, progress: Progress) -> None:
        """Every scan of a child who lacks tissues at any visit, since two kinds of labels would disagree."""
        method = self._parameters.segmentation
        lacking = {s.subject for s in self.sessions if not self._prepared[s.name]["has_tissues"]}
        arguments = {
            s.name: {
                "session": _bare(s),
                "method": method,
                "file": f"work/segmented/{s.folder.as_posix()}/segmented.npz",
            }
            for s in self.sessions
            if s.subject in lacking and method != "em"
        }
        self._segmenting = self._for_sessions("segment", segment_scan, arguments, progress)
        self._segmented = {
            name: self._path(each["file"]) for name, each in self._segmenting.items() if each["file"]
        }

    def register_over_time(self, progress: Progress) -> None:
        guided, arguments = self._parameters.segmentation != "em", dict[str, dict[str, Any]]()
        for session in (s for s in self.sessions if s.name in self.next):
            pair = session, self.next[session.name]
            labelled = guided and all(self._prepared[s.name]["has_tissues"] for s in pair)
            files = [self._segmented[s.name] for s in pair if s.name in self._segmented]
            earlier, later = map(_labelled if labelled else _bare, pair)
            arguments[session.name] = {
                "earlier": earlier,
                "later": later,
                "segmented": files if len(files) == len(pair) and not labelled else [],
                "scheme": self._scheme if labelled else None,
                "symmetric": guided,
                "parameters": self._engine,
            }
        self._grown = self._for_sessions("growth", register_over_time, arguments, progress)
        for name, each in arguments.items():
            if name in self._grown and each["earlier"].labels is None:
                factor = self._grown[name]["measures"]["growth_factor"]["brain"]
                self.warnings += [
                    text
                    for text in bias_warnings(factor, segmented=bool(each["segmented"]))
                    if text not in self.warnings
                ]

    def find_average_space(self, point: TimePoint, wanted: str | None, progress: Progress) -> None:
        """The first round's reference is a subject, and each later one's is the atlas so far."""
        sessions, rounds = self._alive(list(point.sessions.values())), self._parameters.atlas_rounds
        if not sessions:
            return
        first = min(sessions, key=lambda s: (s.subject != wanted, -len(s.images)))
        if wanted is not None and first.subject != wanted:
            self.warnings.append(
                f"{wanted} has no usable scan at {point.name}: {first.subject} is the reference there."
            )
        reference, rounds = _bare(first), rounds if len(sessions) > 1 else 1
        # A first average by affine transforms alone keeps the reference's folds out of the atlas.
        weights = [0.5] * (rounds > 1) + [1] * (rounds - 1) + [3]
        for number, part in enumerate(progress.split(weights), 1 + rounds - len(weights)):
            (registering, averaging), work, draft = (
                part.stages(registering=8, averaging=1),
                f"work/{point.name}/round-{number}",
                number < rounds,
            )
            engine = self._engine if number else replace(self._engine, method="affine")
            common = {"reference": reference, "parameters": engine, "draft": draft}
            arguments = {
                s.name: {"session": _bare(s), "folder": f"{work}/{s.folder.as_posix()}", **common}
                for s in sessions
            }
            found = self._for_sessions(f"round {number}", register_to_reference, arguments, registering)
            if not (sessions := self._alive(sessions)):
                return
            images = work if draft else f"atlas/{point.name}"
            average = self._one(
                f"average {point.name} {number}",
                average_scans,
                averaging,
                reference=reference,
                sessions=[_bare(s) for s in sessions],
                transforms=[self._path(work, s.folder, "transform.h5") for s in sessions],
                control_spacing=self._engine.control_spacing * (2 if draft else 1),
                transforms_folder=work,
                images_folder=images,
            )
            atlas = {
                modality: self._path(images, f"anatomy_{modality}.nii.gz")
                for modality in average["modalities"]
            }
            reference = Session(
                "the atlas", point.name, point.age, dict(atlas), mask=self._path(images, "mask.nii.gz")
            )
        placements = {
            s.subject: Placement(
                Route((self._path(work, "to_reference.h5"), self._path(work, s.folder, "transform.h5"))),
                Route(
                    (
                        self._path(work, s.folder, "inverse_transform.h5"),
                        self._path(work, "from_reference.h5"),
                    )
                ),
            )
            for s in sessions
        }
        qualities = {s.subject: found[s.name] for s in sessions}
        self._spaces[point.name] = _Space(
            first.subject, reference, placements, qualities, average["folded_percent"]
        )

    def measure(self, point: TimePoint, progress: Progress) -> None:
        space, work, (propagating, measuring) = (
            self._spaces[point.name],
            f"work/{point.name}",
            progress.stages(propagating=1, measuring=8),
        )
        source, atlas_to_source = self._label_source(point, space)
        names = self._one(
            f"priors {point.name}",
            propagate_labels,
            propagating,
            source=_labelled(source),
            scheme=self._scheme,
            atlas_to_source=atlas_to_source,
            mask=space.atlas.mask,
            folder=work,
        )
        common = {
            "scheme": self._scheme,
            "mask": space.atlas.mask,
            "priors": [self._path(work, f"prior_{name}.nii.gz") for name in TISSUES],
            "regions": None if source.labels is None else self._path(work, "regions.nii.gz"),
            "region_names": names,
            "parameters": self._engine,
        }
        arguments = {
            s.name: {
                "session": _labelled(s),
                "placement": space.placements[s.subject],
                "interval": self._interval(s),
                "segmented": self._segmented.get(s.name),
                "visits": self._other_visits(s),
                "known": self._known(s, space),
                "sample_file": f"{work}/samples/{s.folder.as_posix()}/in_atlas.npz",
                **common,
            }
            for s in self._alive(list(point.sessions.values()))
        }
        done = self._for_sessions("measure", measure_scan, arguments, measuring)
        self.scans |= {name: each["measures"] for name, each in done.items()}
        self.regions |= {
            name: {role: each[role] for role in ("volumes", "parcel_table")} for name, each in done.items()
        }
        if any(each["isointense"] for each in done.values()):
            self.warnings += isointense_warnings("the scans that have no labels", point.age)
        by_em = any(each["measures"]["segmentation"] == "em" for each in done.values())
        if (
            by_em
            and not self._prepared[source.name]["has_tissues"]
            and source.age <= CLEAR_CONTRAST_MONTHS - 3
        ):
            self.warnings.append(
                f"The tissue priors at {point.name} come from an automatic segmentation "
                f"at {source.age:.3g} months, "
                "when contrast is weak: check the tissue maps, or give labels for one scan."
            )
        self.warnings += [f"{name}: {text}" for name, each in done.items() for text in each["warnings"]]

    def make_atlases(
        self,
        point: TimePoint,
        later: TimePoint | None,
        test: str | None,
        covariates: Sequence[str],
        progress: Progress,
    ) -> None:
        space, stretches, model = self._spaces[point.name], {}, None
        known = {"age_months": point.age, "subjects": len(point.sessions), "reference": space.reference}
        known["folded_percent"] = space.folded_percent
        if later is not None:
            both = {
                subject: (s, later.sessions[subject])
                for subject, s in point.sessions.items()
                if subject in later.sessions
            }
            stretches = {
                subject: (later.age - point.age) / (b.age - a.age) for subject, (a, b) in both.items()
            }
            known["later_age_months"] = later.age
            model = None if test is None else self._design(point, list(both.values()), test, covariates)
        self.atlases[point.name] = self._one(
            f"atlas {point.name}",
            make_atlases,
            progress,
            folder=f"atlas/{point.name}",
            anatomy=space.atlas.images,
            mask=space.atlas.mask,
            samples={
                k: self._path("work", point.name, "samples", s.folder, "in_atlas.npz")
                for k, s in point.sessions.items()
            },
            stretches=stretches,
            design=model,
            known=known,
            parameters=self._parameters,
        )

    def _design(
        self, point: TimePoint, visits: Sequence[Sequence[Session]], test: str, covariates: Sequence[str]
    ) -> Design | None:
        try:
            model = design(visits, test, covariates)
        except InputError as error:
            self.warnings.append(f"Growth from {point.name} was not tested. {error}")
            return None
        if left := [each[0].subject for each in visits if each[0].subject not in model.subjects]:
            self.warnings.append(
                f"The test of growth from {point.name} leaves out {', '.join(left)}, for a missing value."
            )
        return model

    def _label_source(self, point: TimePoint, space: _Space) -> tuple[Session, Route]:
        """The scan, perhaps of another age, whose labels are propagated: a labelled one, or a clear one."""

        def rank(session: Session) -> tuple[Any, ...]:
            unclear = (
                0.0
                if self._prepared[session.name]["has_tissues"]
                else 1 + max(CLEAR_CONTRAST_MONTHS - session.age, 0) // 3
            )
            here = point.sessions[session.subject]
            return (
                unclear,
                session.labels is None,
                session is not here,
                session.subject != space.reference,
                abs(session.age - here.age),
            )

        source = min((s for s in self.sessions if s.subject in point.sessions), key=rank)
        way = self._between(point.sessions[source.subject], source)
        return source, space.placements[source.subject].atlas_to_scan.then(way)

    def _between(self, here: Session, there: Session) -> Route:
        """From the points of one of a child's scans to those of another."""
        series = self.series[here.subject]
        forward = [self._of_growth(s, "transform") for s in series if here.age <= s.age < there.age]
        back = [
            self._of_growth(s, "inverse_transform") for s in series[::-1] if there.age <= s.age < here.age
        ]
        return Route((*forward, *back))

    def _other_visits(self, session: Session) -> list[OtherVisit]:
        others = [
            s for s in self.series[session.subject] if s.name != session.name and s.name in self._segmented
        ]
        return [OtherVisit(self._segmented[s.name], s.age, self._between(session, s)) for s in others]

    def _interval(self, session: Session) -> Interval | None:
        if session.name not in self.next:
            return None
        files = (self._of_growth(session, role) for role in ("transform", "jacobian"))
        return Interval(next(files), next(files), self.next[session.name].age - session.age)

    def _known(self, session: Session, space: _Space) -> dict[str, Any]:
        grown, placed = self._grown.get(session.name, {}), space.qualities[session.subject]
        prepared = self._prepared[session.name]
        measures = {name: grown["measures"][name] for name in ("similarity", "folded_percent") if grown}
        measures |= {f"atlas_{name}": placed[name] for name in ("similarity", "folded_percent") if placed}
        warnings = [
            *prepared["warnings"],
            *self._segmenting.get(session.name, {}).get("warnings", []),
            *grown.get("warnings", []),
        ]
        warnings += [f"With the atlas: {text}" for text in placed.get("warnings", [])]
        measures |= {"preparation": prepared["steps"]} if prepared["steps"] else {}
        files = {**prepared["files"], **grown.get("files", {})}
        return {"measures": measures, "warnings": list(dict.fromkeys(warnings)), "files": files}

    def _of_growth(self, session: Session, role: str) -> Path:
        return self._path(session.folder, self._grown[session.name]["files"][role])

    def _for_sessions(
        self, stage: str, function: Any, arguments: Mapping[str, Mapping[str, Any]], progress: Progress
    ) -> dict[str, Any]:
        subjects = {session.name: session.subject for session in self.sessions}
        tasks = {
            name: Task(f"{stage} {name}", function, each, subjects[name]) for name, each in arguments.items()
        }
        done = self._runner.run(tasks.values(), progress)
        return {name: done[task.name] for name, task in tasks.items() if task.name in done}

    def _one(self, name: str, function: Any, progress: Progress, **arguments: Any) -> Any:
        return self._runner.run([Task(name, function, arguments)], progress)[name]

    def _alive(self, sessions: list[Session]) -> list[Session]:
        return [session for session in sessions if session.subject not in self._runner.failed_subjects]

    def _path(self, *parts: str | Path) -> Path:
        return self._runner.folder.joinpath(*parts)


def _labelled(session: Session) -> Session:
    return replace(session, landmarks=None, columns={})


def _bare(session: Session) -> Session:
    return replace(_labelled(session), labels=None)
