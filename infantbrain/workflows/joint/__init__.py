"""`joint`: segment an infant's scan, and register it across ages."""

from pathlib import Path
from typing import Any

from infantbrain.anatomy.child import Settings, visit_of
from infantbrain.anatomy.sources import Derivatives
from infantbrain.domain.ages import Age
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.cohorts.sessions import Files
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.library.references import preparation_by
from infantbrain.library.store import Library
from infantbrain.methods.joint.describing import described
from infantbrain.methods.joint.scan import joint_of, pair_of
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress, each_of
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.joint.result import JointResult
from infantbrain.workflows.library import resolved_first
from infantbrain.workflows.new_scans import TEMPLATE_ROLES, builtin_outputs, each_scan, run_on, scan_and_fixed
from infantbrain.workflows.result import choose_parameters, write_result


@documented
def joint(
    *,
    library: Folder | None = None,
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
    parameters: JointParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> JointResult:
    """Segment a scan, and register it to a template or to a fixed scan of any age.

    Parameters
    ----------
    library : path or str, optional
        A library's folder or public name. Its scans segment yours, and its template is the fixed image.
        Without one, `segment` finds the tissues, and the template is the built-in one.
    {t1w, t2w, age, mask}
    labels : path or SimpleITK.Image, optional
        Your own labels. They do not change the result: it is scored against them.
    fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels : as above, optional
        The same for a fixed scan, which takes the template's place.
    {label_scheme, derivatives, parameters, preset, progress, changes}

    Returns
    -------
    JointResult
        The scan's tissues and structures, and the transform from the fixed image's points to the scan's.

    Raises
    ------
    InputError
        If an image or an age is missing, or a file cannot be read.

    References
    ----------
    Dong et al., Neurocomputing 229, 54 (2017).

    Examples
    --------
    >>> result = infantbrain.joint(library="library", t2w="2wk_T2w.nii.gz", age="2wk")
    >>> white_matter_ml = result.measures["volume_ml"]["WM"]
    """
    parameters = choose_parameters(JointParameters, parameters, preset, changes)
    scans = scan_and_fixed(
        (t1w, t2w, age, mask, labels),
        (fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels),
        derivatives,
    )
    scheme = given_scheme(label_scheme)
    opened, working = _opened(library, progress)
    return _joint(scans, opened, scheme, parameters, working)


@documented
def joint_cohort(
    cohort: CohortSource,
    *,
    library: Folder | None = None,
    out: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: JointParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `joint` on every scan of a cohort, with the template as the fixed image.

    Parameters
    ----------
    {cohort}
    library : path or str, optional
        A library's folder or public name. Its scans segment yours, and its template is the fixed image.
        Without one, `segment` finds the tissues, and the template is the built-in one.
    {out, label_scheme, exclude, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        Its output ``volumes`` has a row for each scan and region, in millilitres.

    Raises
    ------
    {InputError}

    References
    ----------
    Dong et al., Neurocomputing 229, 54 (2017).

    Examples
    --------
    >>> rows = [{"subject": "sub-01", "age": "2wk", "t1w": "2wk_T1w.nii.gz"}]
    >>> table = infantbrain.joint_cohort(rows, library="library").outputs["volumes"]
    """
    opened, working = _opened(library, progress)
    return each_scan(
        cohort,
        _joint_task,
        {"library": opened} if opened else {},
        choose_parameters(JointParameters, parameters, preset, changes),
        command="joint",
        tables={"volumes": "", "tissue_volumes": "Volumes in millilitres", "dice": "Dice with your labels"},
        label_scheme=label_scheme,
        out=out,
        derivatives=derivatives,
        exclude=exclude,
        jobs=jobs,
        scheduler=scheduler,
        progress=working,
        outputs=None if opened else builtin_outputs(),
    )


def _opened(library: Folder | None, progress: Progress | None) -> tuple[Library | None, Progress]:
    if library is None:
        return None, progress or Progress()
    folder, working = resolved_first(library, progress)
    return Library(folder), working


def _joint(
    scans: list[Files],
    library: Library | None,
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> JointResult:
    """The second scan, if there is one, is the fixed one."""
    run, count = run_on(scans, {"library": library} if library else {}), len(scans)
    reading, segmenting, pairing, meshing, checking = progress.stages(
        reading=8 * count,
        segmenting=12 * count,
        pairing=4 * count - 3.99,
        meshing=1 + 8 * parameters.surfaces,
        checking=1,
    )
    preparation = preparation_by(parameters, library, spare=not parameters.library_mask)
    settings = Settings(preparation, "mask" if library else "network", scheme=scheme)
    visits = [visit_of(files, settings, part) for files, part in each_of(scans, reading)]
    scan, *others = (
        joint_of(visit, library, parameters, to_template=count == 1, progress=part)
        for visit, part in each_of(visits, segmenting)
    )
    other, registration, same_child = next(iter(others), None), scan.registration, scan.same_child
    if other is not None:
        other, scan, registration, same_child = pair_of(other, scan, library, parameters, progress=pairing)
    found = described(scan, library, with_surfaces=parameters.surfaces, progress=meshing)
    of_fixed = described(other, library, with_surfaces=False, progress=checking) if other else None
    checking.report(0.0, "Checking the result")
    result = JointResult(run, parameters, library, found, of_fixed, registration, same_child)
    checking.report(1.0)
    return result


def _joint_task(
    stage: Path,
    *,
    sessions: list[Session],
    files: list[Path],
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> dict[str, Any]:
    (session,), library = sessions, Library(files[0].parent) if files else None
    result = _joint([session], library, scheme, parameters, progress)
    write_result(result, stage / session.folder, Naming.of(session, fixed="template"), without=TEMPLATE_ROLES)
    tables = {
        "volumes": result.volumes,
        "tissue_volumes": [result.measures["volume_ml"]],
        "dice": [result.measures["dice"]] if "dice" in result.measures else [],
    }
    return {session.name: {**tables, "warnings": result.warnings}}
