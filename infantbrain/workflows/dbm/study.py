"""The stages of `dbm`: which tasks there are, and what each is given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from infantbrain.anatomy.child import Settings
from infantbrain.anatomy.visit import isointense_warnings
from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.cohorts.sessions import bare
from infantbrain.methods.dbm.design import Design, design
from infantbrain.methods.dbm.sequence import Round
from infantbrain.methods.dbm.time_points import TimePoint
from infantbrain.methods.ssr.anatomy import CLEAR_CONTRAST_MONTHS
from infantbrain.parameters import DBMParameters, EngineParameters, part_of
from infantbrain.progress import Progress
from infantbrain.runner import Runner, Task
from infantbrain.workflows.dbm.atlases import make_atlases
from infantbrain.workflows.dbm.child import follow_child
from infantbrain.workflows.dbm.files import Interval, Placement, Route, segmentation_file, surfaces_file
from infantbrain.workflows.dbm.measuring import measure_scan, propagate_labels
from infantbrain.workflows.dbm.registering import average_scans, register_to_reference


class Study:
    """Each task is given no more than it reads, so that a change redoes no more than it must."""

    def __init__(
        self,
        runner: Runner,
        points: Sequence[TimePoint],
        settings: Settings,
        parameters: DBMParameters,
        reference: str | None,
        test: tuple[str | None, Sequence[str]],
    ) -> None:
        """`test` is the tested column, and the covariates."""
        self._runner, self._points, self._settings, self._parameters = runner, points, settings, parameters
        self._engine, self._wanted, self._test = part_of(parameters, EngineParameters), reference, test
        self._link()
        self.warnings: list[str] = []
        self.scans: dict[str, dict[str, Any]] = {}  # what `measure_scan` returned, by the session's name
        self.atlases: dict[str, dict[str, Any]] = {}  # measures, by the time point's name
        self._anatomy: dict[str, dict[str, Any]] = {}  # what `follow_child` returned, by the session's name
        self._placed: dict[str, dict[str, Any]] = {}  # the quality of each scan's registration to its atlas
        self._averages: dict[str, tuple[Session, str]] = {}  # each atlas, and the folder of its transforms

    @property
    def sessions(self) -> list[Session]:
        return self._alive([session for sessions in self.series.values() for session in sessions])

    @property
    def points(self) -> list[TimePoint]:
        """The time points, without the subjects that have failed."""
        alive = [
            TimePoint(p.age, {s.subject: s for s in self._alive(p.sessions.values())}) for p in self._points
        ]
        return [point for point in alive if point.sessions]

    def parcel_growth(self, session: Session) -> list[dict[str, Any]]:
        """On the surface, from this scan to the next."""
        return self._anatomy[session.name].get("parcel_growth", [])

    def _link(self) -> None:
        self.series: dict[str, list[Session]] = {}
        for point in self._points:
            for subject, session in point.sessions.items():
                self.series.setdefault(subject, []).append(session)
        self.next = {a.name: b for sessions in self.series.values() for a, b in pairwise(sessions)}

    def register_over_time(self, progress: Progress) -> None:
        """From here on, a session's images and mask are the prepared ones."""
        tasks = [
            Task(
                f"anatomy {subject}",
                follow_child,
                {
                    "sessions": list(map(bare, own)),
                    "settings": self._settings,
                    "surfaces": self._parameters.surfaces,
                    "thickening": self._parameters.thickening,
                },
                subject,
                len(own),
            )
            for subject, own in self.series.items()
        ]
        for child in self._runner.run(tasks, progress).values():
            self._anatomy |= child
        self._runner.require_survivors(sessions[0] for sessions in self.series.values())
        for point in self._points:
            for s in self._alive(point.sessions.values()):
                files = {role: self._file(s, role) for role in self._anatomy[s.name]["files"]}
                images = {modality: files.get(modality, image) for modality, image in s.images.items()}
                point.sessions[s.subject] = replace(
                    s, images=images, mask=files["mask"], stored=None, step=()
                )
        self._link()
        self.warnings += dict.fromkeys(text for each in self._anatomy.values() for text in each["cautions"])

    def first_reference(self, point: TimePoint) -> Session:
        first = min(point.sessions.values(), key=lambda s: (s.subject != self._wanted, -len(s.images)))
        if self._wanted not in (None, first.subject):
            self.warnings.append(
                f"{self._wanted} has no usable scan at {point.name}: {first.subject} is the reference there."
            )
        self.atlases[point.name] = {"reference": first.subject}
        return _images(first)

    def register_to(self, reference: Session, round: Round, progress: Progress) -> None:
        engine = self._engine if round.number else replace(self._engine, method="affine")
        common = {"reference": reference, "parameters": engine, "draft": round.draft}
        arguments = {
            s.name: {"session": _images(s), "folder": f"{_work(round)}/{s.folder.as_posix()}", **common}
            for s in self._alive(round.point.sessions.values())
        }
        self._placed |= self._for_sessions(
            f"round {round.number}", register_to_reference, arguments, progress
        )

    def average(self, reference: Session, round: Round, progress: Progress) -> Session:
        point, work = round.point, _work(round)
        if not (sessions := self._alive(point.sessions.values())):
            return reference
        folder = work if round.draft else f"atlas/{point.name}"
        found = self._one(
            f"average {point.name} {round.number}",
            average_scans,
            progress,
            reference=reference,
            sessions=list(map(_images, sessions)),
            transforms=[self._path(work, s.folder, "transform.h5") for s in sessions],
            control_spacing=self._engine.control_spacing * (2 if round.draft else 1),
            transforms_folder=work,
            images_folder=folder,
        )
        images = {m: self._path(folder, f"anatomy_{m}.nii.gz") for m in found["modalities"]}
        atlas = Session(
            "the atlas", point.name, point.age, dict(images), mask=self._path(folder, "mask.nii.gz")
        )
        self._averages[point.name] = atlas, work
        self.atlases[point.name]["folded_percent"] = found["folded_percent"]
        return atlas

    def segment_and_measure(self, point: TimePoint, progress: Progress) -> None:
        propagating, measuring = progress.stages(propagating=1, measuring=8)
        if not (sessions := self._alive(point.sessions.values())):
            return
        source, work = self._label_source(point), f"work/{point.name}"
        here = point.sessions[source.subject]
        common = {"scheme": self._settings.scheme, "mask": self._averages[point.name][0].mask}
        names = self._one(
            f"priors {point.name}",
            propagate_labels,
            propagating,
            source=bare(source),
            segmented=self._segmentation(source),
            atlas_to_source=self._placement(point, here).atlas_to_scan.then(self._between(here, source)),
            folder=work,
            **common,
        )
        arguments = {
            s.name: {
                "session": bare(s),
                "placement": self._placement(point, s),
                "interval": self._interval(s),
                "segmented": self._segmentation(s),
                "surfaces": self._path(surfaces_file(s)) if "surfaces" in self._anatomy[s.name] else None,
                "known": self._known(s),
                "sample_file": f"{work}/samples/{s.folder.as_posix()}/in_atlas.npz",
                "priors": [self._path(work, f"prior_{name}.nii.gz") for name in TISSUES],
                "regions": None if source.labels is None else self._path(work, "regions.nii.gz"),
                "region_names": names,
                "parameters": self._engine,
                **common,
            }
            for s in sessions
        }
        done = self._for_sessions("measure", measure_scan, arguments, measuring)
        self.scans |= done
        if any(each["isointense"] for each in done.values()):
            self.warnings += isointense_warnings("the scans that have no labels", point.age)
        by_em = self._anatomy[source.name]["source"] == "em"
        if by_em and source.age <= CLEAR_CONTRAST_MONTHS - 3:
            self.warnings.append(
                f"The tissue priors at {point.name} come from an automatic segmentation at {source.age:.3g} "
                "months, when contrast is weak: check the tissue maps, or give labels for one scan."
            )
        self.warnings += [f"{name}: {text}" for name, each in done.items() for text in each["warnings"]]

    def make_atlases(self, point: TimePoint, later: TimePoint | None, progress: Progress) -> None:
        (atlas, _), (test, covariates), stretches, model = self._averages[point.name], self._test, {}, None
        known = {"age_months": point.age, "subjects": len(point.sessions), **self.atlases[point.name]}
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
            anatomy=atlas.images,
            mask=atlas.mask,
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

    def _label_source(self, point: TimePoint) -> Session:
        """The scan, perhaps of another age, whose labels are propagated: a labelled one, or a clear one."""

        def rank(session: Session) -> tuple[Any, ...]:
            given, here = self._anatomy[session.name]["source"] == "given", point.sessions[session.subject]
            unclear = 0 if given else 1 + max(CLEAR_CONTRAST_MONTHS - session.age, 0) // 3
            stranger = session.subject != self.atlases[point.name]["reference"]
            return unclear, session.labels is None, session is not here, stranger, abs(session.age - here.age)

        return min((s for s in self.sessions if s.subject in point.sessions), key=rank)

    def _placement(self, point: TimePoint, session: Session) -> Placement:
        work = self._path(self._averages[point.name][1])
        return Placement(
            Route((work / "to_reference.h5", work / session.folder / "transform.h5")),
            Route((work / session.folder / "inverse_transform.h5", work / "from_reference.h5")),
        )

    def _between(self, here: Session, there: Session) -> Route:
        """From the points of one of a child's scans to those of another."""
        series = self.series[here.subject]
        forward = [self._file(s, "transform") for s in series if here.age <= s.age < there.age]
        back = [self._file(s, "inverse_transform") for s in series[::-1] if there.age <= s.age < here.age]
        return Route((*forward, *back))

    def _segmentation(self, session: Session) -> Path | None:
        return (
            self._path(segmentation_file(session))
            if self._anatomy[session.name]["source"] == "network"
            else None
        )

    def _interval(self, session: Session) -> Interval | None:
        if (later := self.next.get(session.name)) is None:
            return None
        return Interval(
            self._file(session, "transform"), self._file(session, "jacobian"), later.age - session.age
        )

    def _known(self, session: Session) -> dict[str, Any]:
        own, placed = self._anatomy[session.name], self._placed[session.name]
        grown = own.get("growth", {})
        measures = {name: grown[name] for name in ("similarity", "folded_percent") if grown}
        measures |= {f"atlas_{name}": placed[name] for name in ("similarity", "folded_percent") if placed}
        measures |= {name: grown[name] for name in ("surface_growth",) if name in grown}
        measures |= {"preparation": own["steps"]} if own["steps"] else {}
        warnings = [*own["warnings"], *(f"With the atlas: {text}" for text in placed.get("warnings", []))]
        measures["steps"] = [*own["done"], own["source"]]
        factors = grown.get("growth_factor", {})
        return {
            "measures": measures,
            "warnings": warnings,
            "files": own["files"],
            "factors": factors,
            "by_images": own.get("by_images"),
            "surfaces": own.get("surfaces"),
        }

    def _file(self, session: Session, role: str) -> Path:
        return self._path(session.folder, self._anatomy[session.name]["files"][role])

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

    def _alive(self, sessions: Iterable[Session]) -> list[Session]:
        return [session for session in sessions if session.subject not in self._runner.failed_subjects]

    def _path(self, *parts: str | Path) -> Path:
        return self._runner.folder.joinpath(*parts)


def _images(session: Session) -> Session:
    return Session(
        session.subject,
        session.session,
        session.age,
        session.images,
        mask=session.mask,
        lookalike=session.lookalike,
    )


def _work(round: Round) -> str:
    return f"work/{round.point.name}/round-{round.number}"
