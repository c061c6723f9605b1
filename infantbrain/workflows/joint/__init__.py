"""`joint`: segment an infant's scan, and register it across ages."""

from pathlib import Path
from typing import Any

from infantbrain.domain.ages import Age
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.library.references import preparation_by
from infantbrain.library.store import Library
from infantbrain.methods.joint.alternation import register_pair
from infantbrain.parameters import JointParameters
from infantbrain.preprocessing.loading import load
from infantbrain.progress import Progress
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder
from infantbrain.workflows.joint.result import JointResult
from infantbrain.workflows.joint.scan import Findings
from infantbrain.workflows.joint.template import FixedTemplate
from infantbrain.workflows.library import resolved_first
from infantbrain.workflows.new_scans import each_scan, run_on, scan_and_fixed
from infantbrain.workflows.result import choose_parameters, write_result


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
    parameters : JointParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `JointParameters`.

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
    sessions = scan_and_fixed(
        (t1w, t2w, age, mask, labels), (fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels)
    )
    scheme = given_scheme(label_scheme)
    opened, working = _opened(library, progress)
    return _joint(sessions, opened, scheme, parameters, working)


def joint_cohort(
    cohort: CohortSource,
    *,
    library: Folder | None = None,
    out: Folder | None = None,
    label_scheme: SchemeSource | None = None,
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
    cohort : path or list of dict
        A BIDS folder, a table, or one dictionary for each scan, such as ``{"subject": "a", "age": "2wk",
        "t1w": path}``.
    library : path or str, optional
        A library's folder or public name. Its scans segment yours, and its template is the fixed image.
        Without one, `segment` finds the tissues, and the template is the built-in one.
    out : path, optional
        The folder for the results. A later run there does only what is missing or has changed. Without it,
        the results last as long as the returned object.
    label_scheme : str or path, optional
        The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
    jobs : int, optional
        How many tasks run at once on this machine.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the tasks.
    parameters : JointParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `JointParameters`.

    Returns
    -------
    CohortResult
        Its output ``volumes`` has a row for each scan and region, in millilitres.

    Raises
    ------
    InputError
        If the cohort cannot be read, or every subject fails. A single subject that fails is listed in the
        result's ``failed``, and the others go on.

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
        jobs=jobs,
        scheduler=scheduler,
        progress=working,
        outputs=None if opened else FixedTemplate.builtin("t1w").outputs,
    )


def _opened(library: Folder | None, progress: Progress | None) -> tuple[Library | None, Progress]:
    if library is None:
        return None, progress or Progress()
    folder, working = resolved_first(library, progress)
    return Library(folder), working


def _joint(
    sessions: list[Session],
    library: Library | None,
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> JointResult:
    """The second session, if there is one, is the fixed scan."""
    run = run_on(sessions, {"library": library} if library else {})
    reading, segmenting, pairing, checking = progress.stages(
        reading=1, segmenting=20 * len(sessions), pairing=4 * len(sessions) - 3.99, checking=1
    )
    preparation = preparation_by(parameters, library)
    scan, *others = scans = [
        Findings.of(load(session, scheme, preparation, reading), library, parameters.atlases)
        for session in sessions
    ]
    for each, part in zip(scans, segmenting.split([1] * len(scans)), strict=True):
        each.run(parameters, part, to_template=not others)
    other, registration, same_child = next(iter(others), None), scan.joint.registration, scan.joint.same_child
    if other is not None:
        registration, same_child = register_pair(other.joint, scan.joint, parameters, progress=pairing)
    checking.report(0.0, "Checking the result")
    result = JointResult(run, parameters, scan, other, registration, same_child)
    checking.report(1.0)
    return result


def _joint_task(
    stage: Path,
    *,
    session: Session,
    files: list[Path],
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> dict[str, Any]:
    result = _joint([session], Library(files[0].parent) if files else None, scheme, parameters, progress)
    # The cohort's folder has the one copy of the built-in template.
    write_result(
        result,
        stage / session.folder,
        Naming.of(session, fixed="template"),
        without=("template", "template_labels"),
    )
    return {
        "volumes": result.volumes,
        "tissue_volumes": [result.measures["volume_ml"]],
        "dice": [result.measures["dice"]] if "dice" in result.measures else [],
        "warnings": result.warnings,
    }
