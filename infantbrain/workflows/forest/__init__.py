"""`forest register`: register a scan across ages with a trained model."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from infantbrain.anatomy.child import Settings, visit_of
from infantbrain.anatomy.measuring import surfaces_of
from infantbrain.anatomy.network import located, segmented
from infantbrain.anatomy.sources import Derivatives
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import Age
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.cohorts.sessions import Files
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.library.references import preparation_by
from infantbrain.library.template import Template
from infantbrain.methods.forest.finishing import finish
from infantbrain.methods.forest.model import Model
from infantbrain.methods.forest.prediction import predict
from infantbrain.methods.pairs import of_template
from infantbrain.methods.surface_distance import cortical_distance
from infantbrain.parameters import ForestParameters
from infantbrain.progress import Progress, each_of
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.forest.result import ForestResult
from infantbrain.workflows.new_scans import (
    TEMPLATE_ROLES,
    Stored,
    builtin_outputs,
    each_scan,
    run_on,
    scan_and_fixed,
)
from infantbrain.workflows.result import choose_parameters, write_result


@documented
def forest_register(
    *,
    model: Folder | None = None,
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
    derivatives: Derivatives | None = None,
    parameters: ForestParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> ForestResult:
    """Register a scan to a model's template, or to a fixed scan, by what the forests predict.

    Parameters
    ----------
    model : path, optional
        The folder of a trained model. The built-in one, for the built-in template, needs no training.
    {t1w, t2w, age, mask}
    labels : path or SimpleITK.Image, optional
        Your own labels. They do not change the result: it is scored against them.
    fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels : as above, optional
        The same for a fixed scan, which takes the template's place.
    {label_scheme, derivatives, parameters, preset, progress, changes}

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
    >>> result = infantbrain.forest_register(t1w="2wk_T1w.nii.gz", age="2wk")
    """
    parameters = choose_parameters(ForestParameters, parameters, preset, changes)
    scans = scan_and_fixed(
        (t1w, t2w, age, mask, labels),
        (fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels),
        derivatives,
    )
    scheme = given_scheme(label_scheme)
    return _register(scans, Model(model), scheme, parameters, progress or Progress())


@documented
def forest_cohort(
    cohort: CohortSource,
    *,
    model: Folder | None = None,
    out: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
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
    {cohort}
    model : path, optional
        The folder of a trained model. The built-in one, for the built-in template, needs no training.
    {out, label_scheme, exclude, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        Its output ``quality`` has a row for each scan.

    Raises
    ------
    {InputError}

    References
    ----------
    Hu et al., Medical Physics 44, 158 (2017).

    Examples
    --------
    >>> rows = [{"subject": "sub-01", "age": "2wk", "t1w": "2wk_T1w.nii.gz"}]
    >>> table = infantbrain.forest_cohort(rows, model="model", out="moved").outputs["quality"]
    """
    opened = Model(model)
    return each_scan(
        cohort,
        _task,
        _stored(opened),
        choose_parameters(ForestParameters, parameters, preset, changes),
        command="forest register",
        tables={"quality": "Quality", "registration_dice": "Dice of your labels with the template's"},
        label_scheme=label_scheme,
        out=out,
        derivatives=derivatives,
        exclude=exclude,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        outputs=builtin_outputs() if opened.is_builtin else None,
    )


def _stored(model: Model) -> dict[str, Stored]:
    """What the record names as an input."""
    return {} if model.is_builtin else {"model": model}


def _register(
    scans: list[Files], model: Model, scheme: Scheme | None, parameters: ForestParameters, progress: Progress
) -> ForestResult:
    """The second scan, if there is one, is the fixed one."""
    run, alone = run_on(scans, _stored(model)), len(scans) == 1
    reading, predicting, finishing, meshing, checking = progress.stages(
        reading=4 * len(scans),
        predicting=5 * len(scans),
        finishing=5,
        meshing=15 * parameters.surfaces,
        checking=1,
    )
    choices = [model.choose(cast("float", s.age), tuple(s.images), fixed=n > 0) for n, s in enumerate(scans)]
    reference = model.template if isinstance(model.template, Template) else None
    settings = Settings(
        preparation_by(parameters, reference, spare=not parameters.library_mask),
        "auto" if parameters.surfaces else "mask",
        scheme=scheme,
    )
    visits = [visit_of(files, settings, part) for files, part in each_of(scans, reading)]
    visits = [visit.warned(choice.warnings) for visit, choice in zip(visits, choices, strict=True)]
    if model.is_builtin and not any(map(_has_hindbrain, visits)):
        model = Model(hindbrain=False)
    displace = parameters.displacement or parameters.finish == "none"
    moving, *fixed = (
        predict(
            visit.keeping(choice.modalities),
            model.space,
            model.forests(choice),
            displace=displace,
            progress=part,
        )
        for choice, (visit, part) in zip(choices, each_of(visits, predicting), strict=True)
    )
    chosen = replace(
        parameters, same_child=of_template(parameters.same_child, model.manifest.subjects if alone else 1)
    )
    found = finish(moving, None if alone else fixed[0], model.space, chosen, progress=finishing)
    apart, doubts = None, list[str]()
    if parameters.surfaces:
        segmenting, *parts = meshing.split([alone, 1, 1])
        target = _segmented(model.space.visit, segmenting) if alone else visits[1]
        theirs, ours = (
            surfaces_of(each, doubts, part) for each, part in zip((target, visits[0]), parts, strict=True)
        )
        apart = cortical_distance(theirs, ours, found.registration.moving_to_fixed)
    checking.report(0.0, "Checking the result")
    result = ForestResult(run, parameters, model.space, visits, choices[0], moving, found, apart)
    result.warnings += doubts
    checking.report(1.0)
    return result


def _has_hindbrain(visit: Visit) -> bool:
    if visit.segmentation is not None:
        return visit.segmentation.evidence.has_hindbrain
    location = located(visit, "auto", Progress()).location
    return location is None or location.has_hindbrain


def _segmented(template: Visit, progress: Progress) -> Visit:
    return Visit.of(*segmented(template, "auto", keep_outline=True, progress=progress))


def _task(
    stage: Path,
    *,
    sessions: list[Session],
    files: list[Path],
    scheme: Scheme | None,
    parameters: ForestParameters,
    progress: Progress,
) -> dict[str, Any]:
    (session,) = sessions
    result = _register([session], Model(files[0].parent if files else None), scheme, parameters, progress)
    write_result(result, stage / session.folder, Naming.of(session, fixed="template"), without=TEMPLATE_ROLES)
    measures = result.measures
    apart = {f"{layer}_distance_mm": mm for layer, mm in measures.get("cortical_distance_mm", {}).items()}
    tables = {
        "quality": [
            {name: measures[name] for name in ("similarity", "confidence", "affine_volume_ratio")} | apart
        ],
        "registration_dice": [measures["registration_dice"]] if "registration_dice" in measures else [],
    }
    return {session.name: {**tables, "warnings": result.warnings}}
