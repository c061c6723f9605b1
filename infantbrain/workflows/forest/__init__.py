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
    """Register a scan to a model's template, or to a fixed scan, by what the forests predict.

    Parameters
    ----------
    model : path
        The folder of a trained model.
    t1w, t2w : path or SimpleITK.Image, optional
        The images of one visit. Give either or both.
    age : str or float, optional
        The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
    mask : path or SimpleITK.Image, optional
        Your own brain mask. Without one, the brain is found.
    labels : path or SimpleITK.Image, optional
        Your own labels. They do not change the result: it is scored against them.
    fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels : as above, optional
        The same for a fixed scan, which takes the template's place.
    label_scheme : str or path, optional
        The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
    parameters : ForestParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `ForestParameters`.

    Returns
    -------
    ForestResult
        The transform from the fixed image's points to the scan's, and the predicted appearance.

    Raises
    ------
    InputError
        If an image or an age is missing, a file cannot be read, or the model has no forests near that age.

    References
    ----------
    Hu et al., Medical Physics 44, 158 (2017).

    Examples
    --------
    >>> result = infantbrain.forest_register(model="model", t1w="2wk_T1w.nii.gz", age="2wk")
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
    """Run `forest_register` on every scan of a cohort, with the model's template as the fixed image.

    Parameters
    ----------
    cohort : path or list of dict
        A BIDS folder, a table, or one dictionary for each scan, such as ``{"subject": "a", "age": "2wk",
        "t1w": path}``.
    model : path
        The folder of a trained model.
    out : path, optional
        The folder for the results. A later run there does only what is missing or has changed. Without it,
        the results last as long as the returned object.
    label_scheme : str or path, optional
        The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
    jobs : int, optional
        How many tasks run at once on this machine.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the tasks.
    parameters : ForestParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `ForestParameters`.

    Returns
    -------
    CohortResult
        Its output ``quality`` has a row for each scan.

    Raises
    ------
    InputError
        If the cohort cannot be read, or every subject fails. A single subject that fails is listed in the
        result's ``failed``, and the others go on.

    References
    ----------
    Hu et al., Medical Physics 44, 158 (2017).

    Examples
    --------
    >>> rows = [{"subject": "sub-01", "age": "2wk", "t1w": "2wk_T1w.nii.gz"}]
    >>> table = infantbrain.forest_cohort(rows, model="model", out="moved").outputs["quality"]
    """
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
    displace = parameters.displacement or parameters.finish == "none"
    preparation, scans = preparation_by(parameters, model.template), []
    for loaded, choice, part in zip(
        [load(s, scheme, preparation, reading) for s in sessions],
        choices,
        predicting.split([1] * len(sessions)),
        strict=True,
    ):
        visit = loaded.keeping(choice.modalities)
        scans.append(
            Predicted(
                loaded,
                choice,
                predict(visit, model.space, model.forests(choice), displace=displace, progress=part),
            )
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
