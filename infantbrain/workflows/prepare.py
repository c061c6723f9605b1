"""`prepare`: from scans as they were acquired to aligned, even, stripped ones."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.anatomy.child import Settings, masked_scans
from infantbrain.anatomy.sources import Derivatives, Sources
from infantbrain.anatomy.visit import steps_of
from infantbrain.domain.ages import Age
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.cohorts.sessions import Files, bare, inputs_of
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.codings import own_scheme
from infantbrain.io.labels.schemes import read_labels
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.parameters import PreparationParameters
from infantbrain.preprocessing.own_image import on_first_image
from infantbrain.preprocessing.preparation import Preparation, bias_corrected
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.report.page import Section, Table
from infantbrain.report.preparation import preparation_pictures
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import scan_files, with_sources
from infantbrain.workflows.library import preparation_with
from infantbrain.workflows.result import Result, choose_parameters, write_result


class PreparationResult(Result):
    """What `prepare` made. Every image is on the grid of the first one that was given.

    Attributes
    ----------
    t1w, t2w : SimpleITK.Image or None
        The stripped, aligned and corrected images. One that was not given is None.
    mask : SimpleITK.Image
        The brain.
    measures : dict
        The figures that `save` writes to result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    parameters : dataclass
        The parameters that were used.
    """

    _command = "prepare"

    def __init__(
        self, run: Run, parameters: PreparationParameters, scan: Scan, labels: Volume | None = None
    ) -> None:
        self._scan, self._images = scan, dict(zip(scan.modalities, scan.stripped(), strict=True))
        self._images |= {"mask": Volume(scan.mask, scan.grid), **({"labels": labels} if labels else {})}
        measures = {
            "brain_mask": scan.outline,
            "brain_ml": scan.millilitres,
            "moved_mm": 0.0,
            "bias_ratio": 1.0,
        }
        super().__init__(
            run, parameters, {**measures, **scan.steps, "steps": steps_of(scan)}, list(scan.warnings)
        )

    @cached_property
    def t1w(self) -> sitk.Image | None:
        return to_image(self._images["t1w"]) if "t1w" in self._images else None

    @cached_property
    def t2w(self) -> sitk.Image | None:
        return to_image(self._images["t2w"]) if "t2w" in self._images else None

    @cached_property
    def mask(self) -> sitk.Image:
        return to_image(self._images["mask"])

    def _outputs(self) -> dict[str, Output]:
        return dict(self._images)

    def _report(self) -> tuple[str, list[Section]]:
        return "Preparation", [*preparation_pictures(self._scan, "scan")]


@documented
def prepare(
    *,
    t1w: ImageSource | None = None,
    t2w: ImageSource | None = None,
    age: Age | None = None,
    mask: ImageSource | None = None,
    brain_reference: BrainReference | None = None,
    derivatives: Derivatives | None = None,
    parameters: PreparationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> PreparationResult:
    """Strip a scan, align its T2w with its T1w, and remove the bias field.

    Every method does this by itself where it is needed. Use `prepare` to check the step first.

    Parameters
    ----------
    {t1w, t2w, age, mask, brain_reference, derivatives, parameters, preset, progress, changes}

    Returns
    -------
    PreparationResult
        The prepared images and the brain mask.

    Raises
    ------
    InputError
        If no image is given, a file cannot be read, or no brain is found.

    References
    ----------
    The bias field is found by N4: Tustison et al., IEEE Transactions on Medical Imaging 29 (2010).

    Examples
    --------
    >>> prepared = infantbrain.prepare(t1w="head_T1w.nii.gz", age="6mo")
    >>> record = prepared.save("prepared")
    """
    parameters = choose_parameters(PreparationParameters, parameters, preset, changes)
    files = Sources(derivatives)(scan_files("scan", t1w, t2w, age, mask, None, dated=False))
    run = Run(**inputs_of(files), brain_reference=brain_reference)
    fetching, working = (progress or Progress()).stages(fetching=1, working=9)
    scan = _prepared(files, preparation_with(parameters, brain_reference, fetching), working)
    working.report(1.0)
    return PreparationResult(run, parameters, scan)


@documented
def prepare_cohort(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    brain_reference: BrainReference | None = None,
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: PreparationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `prepare` on every scan of a cohort.

    Parameters
    ----------
    {cohort, out, brain_reference, exclude, derivatives, jobs, scheduler}
    {parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        Its output ``cohort`` is a table of the prepared scans, which any other method takes.

    Raises
    ------
    {InputError}

    Examples
    --------
    >>> table = infantbrain.prepare_cohort("cohort.tsv", out="stripped").outputs["cohort"]
    """
    parameters = choose_parameters(PreparationParameters, parameters, preset, changes)
    run = Run(cohort=cohort, brain_reference=brain_reference, derivatives=derivatives)
    table = with_sources(checked_cohort(cohort), cohort, out, derivatives, exclude)
    fetching, working = (progress or Progress()).stages(fetching=1, working=9)
    shared = {
        "preparation": preparation_with(parameters, brain_reference, fetching),
        "parameters": parameters,
    }
    tasks = [Task(s.name, _task, {"session": bare(s), **shared}, s.subject) for s in table.sessions]
    with Runner(out, "prepare", inputs=[*table.files, *run.files], jobs=jobs, scheduler=scheduler) as runner:
        done = runner.run(tasks, working)
        listed = [_listed(s, done[s.name]["labelled"]) for s in table.sessions if s.name in done]
        rows: list[Row] = [{"scan": name, **each["measures"]} for name, each in done.items()]
        columns = list(dict.fromkeys(column for row in listed for column in row))
        return runner.finish(
            CohortResult,
            run,
            parameters,
            measures={},
            warnings=[
                *table.warnings,
                *(f"{name}: {text}" for name in done for text in done[name]["warnings"]),
            ],
            outputs={
                "cohort": [{column: row.get(column) for column in columns} for row in listed],
                "table": rows,
            },
            title="Preparation of a cohort",
            sections=[Table("Scans", "Each one's folder has a report that shows its mask.", rows)],
            sessions=table.sessions,
        )


def _task(
    stage: Path,
    *,
    session: Session,
    preparation: Preparation,
    parameters: PreparationParameters,
    progress: Progress,
) -> dict[str, Any]:
    run = Run(**inputs_of(session))
    scan, labels = _prepared(replace(session, labels=None), preparation, progress), None
    try:
        labels = _own_labels(session, scan, preparation)
    except InputError as error:
        scan = scan.warned([f"Its labels are listed as they were given. {error}"])
    result = PreparationResult(run, parameters, scan, labels)
    write_result(result, stage / session.folder, Naming.of(session))
    return {
        "measures": {name: value for name, value in result.measures.items() if name != "steps"},
        "warnings": result.warnings,
        "labelled": labels is not None,
    }


def _prepared(files: Files, preparation: Preparation, progress: Progress) -> Scan:
    """The mask is found as `segment` finds it, before any bias correction that `segment` would not make."""
    masking, correcting = progress.stages(masking=4, correcting=1)
    if always := preparation.parameters.bias_correction == "yes":
        preparation = replace(preparation, parameters=replace(preparation.parameters, bias_correction="auto"))
    (scan,) = masked_scans([files], Settings(preparation, "mask"), masking)
    return bias_corrected(scan, True, correcting) if always and not scan.extracted else scan


def _own_labels(session: Session, scan: Scan, preparation: Preparation) -> Volume | None:
    """On the prepared images, in their own values and with their own lookup table."""
    if session.labels is None:
        return None
    placed = session if preparation.parameters.align == "no" else on_first_image(session, Progress())
    values = read_labels(session.labels if placed.labels is None else placed.labels, scan.grid, scan.mask)
    values = values.astype(np.min_scalar_type(values.max()))
    own = own_scheme(session.labels, session.label_table)
    return (
        LabelMap(values, scan.grid, own.names, own.tissues)
        if own and own.names
        else Volume(values, scan.grid)
    )


def _listed(session: Session, labelled: bool) -> Row:
    naming, roles = Naming.of(session), (*session.images, "mask", *["labels"] * labelled)
    made = {role: (session.folder / naming(role, ".nii.gz")).as_posix() for role in roles}
    kept = {
        name: str(path)
        for name in ("labels", "landmarks")
        if name not in made and isinstance(path := getattr(session, name), Path)
    }
    key = {"subject": session.subject, "session": session.session, "age_months": session.age}
    return {**key, **made, **kept, **session.columns}  # type: ignore[dict-item]
