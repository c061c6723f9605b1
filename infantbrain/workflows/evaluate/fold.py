"""One fold of a cross-validation: every method on the scans that were held out."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from infantbrain.anatomy.child import Settings, visit_of
from infantbrain.anatomy.measuring import surfaces_of
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import age_gap
from infantbrain.errors import InputError
from infantbrain.geometry.transforms import Transform
from infantbrain.io.cohorts.reading import Session
from infantbrain.io.labels.schemes import Scheme
from infantbrain.library.references import preparation_by
from infantbrain.library.store import Library
from infantbrain.methods.evaluation import cortical_scores, scores_of
from infantbrain.methods.forest.examples import ages_to_train, examples_for
from infantbrain.methods.forest.finishing import finish
from infantbrain.methods.forest.model import Forests
from infantbrain.methods.forest.prediction import Prediction, predict
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.methods.forest.training import Trainer
from infantbrain.methods.joint.alternation import Joint
from infantbrain.methods.joint.scan import joint_of, own_tissues, pair_of
from infantbrain.parameters import (
    EvaluationParameters,
    ForestParameters,
    ForestTrainingParameters,
    JointParameters,
    RegistrationParameters,
)
from infantbrain.progress import Progress, each_of
from infantbrain.registration.pairwise import register_scans
from infantbrain.segmentation.tissues import Tissues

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
    methods: list[_Plain | _Forest | _Joint] = [_Plain(preset)] if parameters.plain else []
    if files:
        library = Library(files[0].parent).without({fixed.subject, moving[0].subject})
        methods += [_Forest(library, preset)] if parameters.forest else []
        methods += [_Joint(library, preset)] if parameters.joint else []
    settings = Settings(preparation_by(parameters, library, spare=True), "auto", scheme=scheme)
    target = visit_of(fixed, settings, Progress())
    scores, warnings = [], [f"{fixed.name}: {text}" for text in target.warnings]
    theirs = surfaces_of(target, warnings, Progress()) if parameters.surfaces else None
    for session, part in each_of(moving, progress):
        reading, meshing, *shares = part.split([1, parameters.surfaces, *[1] * len(methods)])
        scan = visit_of(session, settings, reading)
        warnings += [f"{session.name}: {text}" for text in scan.warnings]
        ours = surfaces_of(scan, warnings, meshing) if theirs else None
        found: list[tuple[str, Transform | Tissues]] = []
        if parameters.segment and scan.segmentation:
            found.append(("segment", scan.segmentation.tissues))
        for method, share in zip(methods, shares, strict=True):
            try:
                found += method.register(
                    target.keeping(target.modalities), scan.keeping(scan.modalities), share
                )
            except InputError as error:
                warnings.append(f"{session.name} is left out of one method's scores. {error}")
        key = {
            "subject": session.subject,
            "session": session.session,
            "age_months": session.age,
            "fixed": fixed.name,
        }
        scores += [
            {**key, "method": name, "measure": measure, "region": region, "value": value}
            for name, result in found
            for measure, region, value in (
                *scores_of(result, target, scan),
                *cortical_scores(result, theirs, ours),
            )
        ]
    return {"scores": scores, "warnings": warnings}


class _Plain:
    def __init__(self, preset: str) -> None:
        self._parameters = RegistrationParameters.preset(preset)

    def register(self, fixed: Visit, moving: Visit, progress: Progress) -> _Found:
        shared = fixed.shared_with(moving)
        one, other = (each.only(shared or each.modalities[:1]) for each in (fixed, moving))
        found = register_scans(one, other, self._parameters, progress=progress)
        yield "affine", found.pair.affine
        yield "register", found.fixed_to_moving


class _Forest:
    """The forest method. It trains only the forests that this fold's scans need."""

    def __init__(self, library: Library, preset: str) -> None:
        self._library, self._preset, self._space = library, preset, TemplateSpace(library.given_template)
        self._trainer = Trainer(library, self._space, ForestTrainingParameters.preset(preset))
        self._trained: dict[tuple[float, tuple[str, ...]], Forests] = {}
        self._fixed: Prediction | None = None

    def register(self, fixed: Visit, moving: Visit, progress: Progress) -> _Found:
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

    def _predict(self, visit: Visit, progress: Progress) -> Prediction:
        (training, predicting), scans = progress.stages(training=6, predicting=1), self._library.scans
        age = min(ages_to_train(scans), key=lambda age: age_gap(age, visit.age))
        modalities, _ = self._library.atlases_for(age, visit.modalities, len(scans))
        if (age, modalities) not in self._trained:
            if not (examples := examples_for(age, modalities, scans)):
                raise InputError("The other subjects have no scan like it to train the forests on.")
            self._trained[age, modalities] = self._trainer.forests(examples, modalities, progress=training)
        visit = visit.keeping(modalities)
        return predict(visit, self._space, [(self._trained[age, modalities], 1.0)], progress=predicting)


class _Joint:
    def __init__(self, library: Library, preset: str) -> None:
        self._library, self._parameters = library, JointParameters.preset(preset)
        self._fixed: Joint | None = None

    def register(self, fixed: Visit, moving: Visit, progress: Progress) -> _Found:
        first, second, pairing = progress.stages(first=4, second=4, pairing=1)
        run = partial(joint_of, library=self._library, parameters=self._parameters, to_template=False)
        self._fixed, scan = self._fixed or run(fixed, progress=first), run(moving, progress=second)
        _, scan, registration, _ = pair_of(
            self._fixed, scan, self._library, self._parameters, progress=pairing
        )
        yield "joint", registration.fixed_to_moving
        yield "joint", own_tissues(moving, scan.tissues, self._library)
