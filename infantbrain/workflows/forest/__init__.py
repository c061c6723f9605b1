"""`forest register`: register a scan across ages with a trained model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from infantbrain.domain.ages import Age
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.library.references import preparation_by
from infantbrain.methods.forest.finishing import finish
from infantbrain.methods.forest.model import Model
from infantbrain.methods.forest.prediction import predict
from infantbrain.methods.pairs import of_template
from infantbrain.parameters import ForestParameters
from infantbrain.preprocessing.loading import load
from infantbrain.progress import Progress
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder
from infantbrain.workflows.forest.result import ForestResult, Predicted
from infantbrain.workflows.new_scans import each_scan, run_on, scan_and_fixed
from infantbrain.workflows.result import choose_parameters, write_result


def forest_register(
    *,
    model: Folder,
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
    parameters: ForestParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> ForestResult:
    """Register a scan to the model's template, or to a fixed scan. The scans are given as for `joint`.

    Other keywords are fields of `ForestParameters`.
    """
    parameters = choose_parameters(ForestParameters, parameters, preset, changes)
    sessions = scan_and_fixed(
        (t1w, t2w, age, mask, labels), (fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels)
    )
    scheme = given_scheme(label_scheme)
    return _register(sessions, Model(model), scheme, parameters, progress or Progress())


def forest_cohort(
    cohort: CohortSource,
    *,
    model: Folder,
    out: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: ForestParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `forest_register` on every scan of a cohort, to the template. See `ssr` for `out`."""
    return each_scan(
        cohort,
        _task,
        {"model": Model(model)},
        choose_parameters(ForestParameters, parameters, preset, changes),
        command="forest register",
        tables={"quality": "Quality", "registration_dice": "Dice of your labels with the template's"},
        label_scheme=label_scheme,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    )


def _register(
    sessions: list[Session],
    model: Model,
    scheme: Scheme | None,
    parameters: ForestParameters,
    progress: Progress,
) -> ForestResult:
    """The second session, if there is one, is the fixed scan."""
    run = run_on(sessions, {"model": model})
    reading, predicting, finishing, checking = progress.stages(
        reading=1, predicting=5 * len(sessions), finishing=5, checking=1
    )
    choices = [model.choose(s.age, tuple(s.images), fixed=n > 0) for n, s in enumerate(sessions)]
    preparation, scans = preparation_by(parameters, model.template), []
    for loaded, choice, part in zip(
        [load(s, scheme, preparation, reading) for s in sessions],
        choices,
        predicting.split([1] * len(sessions)),
        strict=True,
    ):
        visit = loaded.keeping(choice.modalities)
        scans.append(
            Predicted(loaded, choice, predict(visit, model.space, model.forests(choice), progress=part))
        )
    scan, other = scans[0], next(iter(scans[1:]), None)
    same_child = (
        parameters.same_child if other else of_template(parameters.same_child, model.manifest.subjects)
    )
    fixed, chosen = other.prediction if other else None, replace(parameters, same_child=same_child)
    found = finish(scan.prediction, fixed, model.space, chosen, progress=finishing)
    checking.report(0.0, "Checking the result")
    result = ForestResult(run, parameters, model.space, scan, other, found)
    checking.report(1.0)
    return result


def _task(
    stage: Path,
    *,
    session: Session,
    files: list[Path],
    scheme: Scheme | None,
    parameters: ForestParameters,
    progress: Progress,
) -> dict[str, Any]:
    result = _register([session], Model(files[0].parent), scheme, parameters, progress)
    write_result(result, stage / session.folder, Naming.of(session, fixed="template"))
    measures = result.measures
    return {
        "quality": [{name: measures[name] for name in ("similarity", "confidence", "affine_volume_ratio")}],
        "registration_dice": [measures["registration_dice"]] if "registration_dice" in measures else [],
        "warnings": result.warnings,
    }
