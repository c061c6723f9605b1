"""One fold of a cross-validation: every method on the scans that were held out."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infantbrain.domain.ages import age_gap
from infantbrain.domain.tissues import GM, WM
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.geometry.transforms import Transform
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.labels.schemes import Scheme
from infantbrain.library.references import preparation_by
from infantbrain.library.store import Library
from infantbrain.methods.automatic import segment_visit
from infantbrain.methods.forest.examples import ages_to_train, examples_for
from infantbrain.methods.forest.finishing import finish
from infantbrain.methods.forest.model import Forests
from infantbrain.methods.forest.prediction import Prediction, predict
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.methods.forest.training import train_forests
from infantbrain.methods.joint.alternation import register_pair
from infantbrain.parameters import (
    EvaluationParameters,
    ForestParameters,
    ForestTrainingParameters,
    JointParameters,
    RegistrationParameters,
)
from infantbrain.preprocessing.loading import load
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import register_scans
from infantbrain.segmentation.overlap import dice, surface_distance, tissue_dice
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.joint.scan import Findings
from infantbrain.workflows.new_scans import given_tissues

_Found = Iterator[tuple[str, Transform | Tissues]]  # by each method's name: its transform, or its tissues


def score_fold(
    stage: Path,
    *,
    fixed: Session,
    moving: list[Session],
    files: list[Path],
    scheme: Scheme | None,
    parameters: EvaluationParameters,
    progress: Progress,
) -> dict[str, Any]:
    """`files` are the whole cohort's library, of which the other subjects' part is used."""
    preset, library = "paper" if parameters.published else "default", None
    methods: list[_Plain | _Forest | _Joint | _Builtin] = [_Plain(preset)] if parameters.plain else []
    methods += [_Builtin()] if parameters.segment else []
    if files:
        library = Library(files[0].parent).without({fixed.subject, moving[0].subject})
        methods += [_Forest(library, preset)] if parameters.forest else []
        methods += [_Joint(library, preset)] if parameters.joint else []
    preparation = preparation_by(parameters, library)
    target = load(fixed, scheme, preparation)
    scores, warnings = [], [f"{fixed.name}: {text}" for text in target.warnings]
    for session, part in zip(moving, progress.split([1] * len(moving)), strict=True):
        scan = load(session, scheme, preparation)
        warnings += [f"{session.name}: {text}" for text in scan.warnings]
        key = {"subject": session.subject, "session": session.session, "age_months": session.age}
        for method, share in zip(methods, part.split([1] * len(methods)), strict=True):
            try:
                for name, found in method.register(_unlabelled(target), _unlabelled(scan), share):
                    rows = (
                        _segmentation_scores(scan, found)
                        if isinstance(found, Tissues)
                        else _scores(target, scan, found)
                    )
                    scores += [{**key, "fixed": fixed.name, "method": name, **row} for row in rows]
            except InputError as error:
                warnings.append(f"{session.name} is left out of one method's scores. {error}")
    return {"scores": scores, "warnings": warnings}


def _unlabelled(loaded: Scan) -> Scan:
    """The scan without its labels, which is all that a method may see."""
    return replace(
        loaded, session=replace(loaded.session, labels=None), labels=None, scheme=None, tissues=None
    )


class _Plain:
    def __init__(self, preset: str) -> None:
        self._parameters = RegistrationParameters.preset(preset)

    def register(self, fixed: Scan, moving: Scan, progress: Progress) -> _Found:
        shared = fixed.shared_with(moving)
        one, other = (each.only(shared or each.modalities[:1]) for each in (fixed, moving))
        found = register_scans(one, other, self._parameters, progress=progress)
        yield "affine", found.pair.affine
        yield "register", found.fixed_to_moving


class _Builtin:
    """The built-in segmentation, wherever it applies. It learns nothing from the cohort."""

    def register(self, fixed: Scan, moving: Scan, progress: Progress) -> _Found:
        if (
            found := segment_visit(moving, "auto", moving.session.name, progress=progress).segmented
        ) is not None:
            yield "segment", found.named.tissues


class _Forest:
    """The forest method. It trains only the forests that this fold's scans need."""

    def __init__(self, library: Library, preset: str) -> None:
        self._library, self._preset, self._space = library, preset, TemplateSpace(library.given_template)
        self._trained: dict[tuple[float, tuple[str, ...]], Forests] = {}
        self._fixed: Prediction | None = None

    def register(self, fixed: Scan, moving: Scan, progress: Progress) -> _Found:
        first, second, *finishing = progress.stages(fixed=4, moving=4, one_forest=1, both_forests=1)
        self._fixed = self._fixed or self._predict(fixed, first)
        prediction = self._predict(moving, second)
        for name, appearance, part in zip(
            ("displacement forest", "both forests"), (False, True), finishing, strict=True
        ):
            parameters = ForestParameters.preset(self._preset, appearance=appearance)
            yield (
                name,
                finish(
                    prediction, self._fixed, self._space, parameters, progress=part
                ).registration.fixed_to_moving,
            )

    def _predict(self, visit: Scan, progress: Progress) -> Prediction:
        (training, predicting), scans = progress.stages(training=6, predicting=1), self._library.scans
        age = min(ages_to_train(scans), key=lambda age: age_gap(age, visit.age))
        modalities, _ = self._library.atlases_for(age, visit.modalities, len(scans))
        if (age, modalities) not in self._trained:
            if not (examples := examples_for(age, modalities, scans)):
                raise InputError("The other subjects have no scan like it to train the forests on.")
            parameters = ForestTrainingParameters.preset(self._preset)
            self._trained[age, modalities] = train_forests(
                self._library, self._space, examples, modalities, parameters, progress=training
            )
        visit = visit.keeping(modalities)
        return predict(visit, self._space, [(self._trained[age, modalities], 1.0)], progress=predicting)


class _Joint:
    def __init__(self, library: Library, preset: str) -> None:
        self._library, self._parameters = library, JointParameters.preset(preset)
        self._fixed: Findings | None = None

    def register(self, fixed: Scan, moving: Scan, progress: Progress) -> _Found:
        first, second, pairing = progress.stages(first=4, second=4, pairing=1)
        self._fixed = self._fixed or self._run(fixed, first)
        scan = self._run(moving, second)
        found, _ = register_pair(self._fixed.joint, scan.joint, self._parameters, progress=pairing)
        yield "joint", found.fixed_to_moving
        yield "joint", scan.tissues

    def _run(self, loaded: Scan, progress: Progress) -> Findings:
        scan = Findings.of(loaded, self._library, self._parameters.atlases)
        scan.run(self._parameters, progress, to_template=False)
        return scan


def _overlaps(one: np.ndarray, other: np.ndarray) -> dict[str, float]:
    """Each tissue's Dice, their mean, and that of GM and WM as one region, which the papers report."""
    scores = tissue_dice(one, other)
    scores["tissues"] = scores.pop("mean")
    return scores | {"GM+WM": dice(np.isin(one, (GM, WM)), np.isin(other, (GM, WM)))}


def _segmentation_scores(scan: Scan, found: Tissues) -> list[dict[str, Any]]:
    given = given_tissues(scan)
    assert given is not None
    scores = _overlaps(found.labels, given.values)
    return [
        {"measure": "segmentation_dice", "region": name, "value": value} for name, value in scores.items()
    ]


def _scores(fixed: Scan, moving: Scan, transform: Transform) -> list[dict[str, Any]]:
    theirs, ours, grid = given_tissues(fixed), given_tissues(moving), fixed.image.grid
    assert theirs is not None and ours is not None and fixed.labels is not None and moving.labels is not None
    carried = resample(ours, grid, transform, interpolation="nearest")
    found = [("dice", *each) for each in _overlaps(carried, theirs.values).items()]
    found.append(("surface_distance_mm", "WM", surface_distance(carried == WM, theirs.values == WM, grid)))
    shared = np.intersect1d(np.unique(fixed.labels), np.unique(moving.labels))[1:]
    if len(shared) > 3 and fixed.scheme is not None:
        finer = resample(Volume(moving.labels, ours.grid), grid, transform, interpolation="nearest")
        names = {int(value): f"{value} {fixed.scheme.names.get(value, '')}".strip() for value in shared}
        found += [
            ("dice", name, dice(finer == value, fixed.labels == value)) for value, name in names.items()
        ]
    return [{"measure": measure, "region": region, "value": value} for measure, region, value in found]
