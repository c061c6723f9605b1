"""`joint`: segment an infant's scan with a library, and register it across ages."""

from pathlib import Path
from typing import Any

from infantbrain.io.ages import Age
from infantbrain.io.cohorts import CohortSource, Session
from infantbrain.io.derivatives import Naming
from infantbrain.io.images import ImageSource
from infantbrain.io.labels import Scheme, SchemeSource, given_scheme
from infantbrain.library.store import Library
from infantbrain.methods.joint.alternation import register_pair
from infantbrain.parameters import JointParameters
from infantbrain.progress import Progress
from infantbrain.workflows.cohort import CohortResult
from infantbrain.workflows.joint.result import JointResult
from infantbrain.workflows.joint.scan import NewScan
from infantbrain.workflows.library import resolved_first
from infantbrain.workflows.new_scans import each_scan, run_on, scan_and_fixed
from infantbrain.workflows.references import preparation_with
from infantbrain.workflows.result import Folder, choose_parameters
from infantbrain.workflows.visits import load


def joint(
    *,
    library: Folder,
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
    """Segment a scan, and register it to the library's template or to a fixed scan of any age.

    A scan is `t1w`, `t2w` or both, with its `age`. `labels` do not change the result: it is scored
    against them. `library` is a folder, or a name that `get_library` knows. Other keywords are fields of
    `JointParameters`.
    """
    parameters = choose_parameters(JointParameters, parameters, preset, changes)
    sessions = scan_and_fixed(
        (t1w, t2w, age, mask, labels), (fixed_t1w, fixed_t2w, fixed_age, fixed_mask, fixed_labels)
    )
    scheme = given_scheme(label_scheme)
    folder, working = resolved_first(library, progress)
    return _joint(sessions, Library(folder), scheme, parameters, working)


def joint_cohort(
    cohort: CohortSource,
    *,
    library: Folder,
    out: Folder | None = None,
    label_scheme: SchemeSource | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: JointParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `joint` on every scan of a cohort, with the template as the fixed scan. See `ssr` for `out`."""
    folder, working = resolved_first(library, progress)
    return each_scan(
        cohort,
        _joint_task,
        "library",
        Library(folder),
        choose_parameters(JointParameters, parameters, preset, changes),
        command="joint",
        tables={"volumes": "", "tissue_volumes": "Volumes in millilitres", "dice": "Dice with your labels"},
        label_scheme=label_scheme,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        progress=working,
    )


def _joint(
    sessions: list[Session],
    library: Library,
    scheme: Scheme | None,
    parameters: JointParameters,
    progress: Progress,
) -> JointResult:
    """The second session, if there is one, is the fixed scan."""
    run = run_on(sessions, "library", library)
    reading, *parts, pairing, checking = progress.split(
        [1, *[20] * len(sessions), 4 * len(sessions) - 3.99, 1]
    )
    preparation = preparation_with(parameters, library)
    scan, *others = scans = [
        NewScan.of(load(session, scheme, preparation, reading), library, parameters.atlases)
        for session in sessions
    ]
    for each, part in zip(scans, parts, strict=True):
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
    result = _joint([session], Library(files[0].parent), scheme, parameters, progress)
    result._write(stage / session.folder, Naming.of(session, fixed="template"))
    return {
        "volumes": result._scan.volumes(),
        "tissue_volumes": [result.measures["volume_ml"]],
        "dice": [result.measures["dice"]] if "dice" in result.measures else [],
        "warnings": result.warnings,
    }
