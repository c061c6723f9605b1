"""`prepare`: from scans as they were acquired to aligned, even, stripped ones."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.ages import Age
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.codings import own_scheme
from infantbrain.io.labels.schemes import read_labels
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.parameters import PreparationParameters
from infantbrain.preprocessing.loading import aligned_session, inputs_of, one_session, prepared
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.report.page import Picture, Table
from infantbrain.report.preparation import preparation_pictures
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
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
        self, run: Run, parameters: PreparationParameters, modalities: list[str], given: Scan
    ) -> None:
        self._given, self._images = given, dict(zip(modalities, stripped(given), strict=True))
        self._labels: dict[str, Output] = {}
        measures = {
            "brain_mask": given.outline,
            "brain_ml": given.millilitres,
            "moved_mm": 0.0,
            "bias_ratio": 1.0,
        }
        super().__init__(run, parameters, {**measures, **given.steps}, list(given.warnings))

    @cached_property
    def t1w(self) -> sitk.Image | None:
        return to_image(self._images["t1w"]) if "t1w" in self._images else None

    @cached_property
    def t2w(self) -> sitk.Image | None:
        return to_image(self._images["t2w"]) if "t2w" in self._images else None

    @cached_property
    def mask(self) -> sitk.Image:
        return to_image(Volume(self._given.mask, self._given.grid))

    def _outputs(self) -> dict[str, Output]:
        return {**self._images, "mask": Volume(self._given.mask, self._given.grid), **self._labels}

    def _carry_labels(self, session: Session, preparation: Preparation) -> None:
        """Onto the prepared images, in their own values and with their own lookup table."""
        placed = aligned_session(session, preparation, Progress()).labels
        if placed is not None and session.labels is not None:
            grid = self._given.grid
            values = read_labels(placed, grid, self._given.mask)
            values, own = (
                values.astype(np.min_scalar_type(values.max())),
                own_scheme(session.labels, session.label_table),
            )
            self._labels["labels"] = (
                LabelMap(values, grid, own.names, own.tissues) if own and own.names else Volume(values, grid)
            )

    def _report(self) -> tuple[str, list[Picture | Table]]:
        return "Preparation", [*preparation_pictures(self._given, "scan")]


def stripped(given: Scan) -> list[Volume]:
    """Each image on the first one's grid, and zero outside the mask."""
    return [
        Volume(
            np.float32(image.values) * given.mask
            if image.grid.matches(given.grid)
            else resample(image, given.grid, where=given.mask),
            given.grid,
        )
        for image in given.volumes
    ]


def prepare(
    *,
    t1w: ImageSource | None = None,
    t2w: ImageSource | None = None,
    age: Age | None = None,
    mask: ImageSource | None = None,
    brain_reference: BrainReference | None = None,
    parameters: PreparationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> PreparationResult:
    """Strip a scan, align its T2w with its T1w, and remove the bias field.

    Every method does this by itself where it is needed. Use `prepare` to check the step first.

    Parameters
    ----------
    t1w, t2w : path or SimpleITK.Image, optional
        The images of one visit. Give either or both.
    age : str or float, optional
        The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
    mask : path or SimpleITK.Image, optional
        Your own brain mask. Without one, the brain is found.
    brain_reference : library, or stripped images, optional
        Brains whose masks are registered to a whole head, in place of the built-in network's outline.
    parameters : PreparationParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `PreparationParameters`.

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
    session = one_session("scan", t1w, t2w, 0.0 if age is None else age, mask, None)
    inputs = {**inputs_of(session), "age_months": None if age is None else session.age}
    run, (fetching, working) = (
        Run(**inputs, brain_reference=brain_reference),
        (progress or Progress()).stages(fetching=1, working=9),
    )
    given = prepared(
        session, preparation_with(parameters, brain_reference, fetching), working, dated=age is not None
    )
    working.report(1.0)
    return PreparationResult(run, parameters, list(session.images), given)


def prepare_cohort(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    brain_reference: BrainReference | None = None,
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
    cohort : path or list of dict
        A BIDS folder, a table, or one dictionary for each scan, such as ``{"subject": "a", "age": "2wk",
        "t1w": path}``.
    out : path, optional
        The folder for the results. A later run there does only what is missing or has changed. Without it,
        the results last as long as the returned object.
    brain_reference : library, or stripped images, optional
        Brains whose masks are registered to a whole head, in place of the built-in network's outline.
    jobs : int, optional
        How many tasks run at once on this machine.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the tasks.
    parameters : PreparationParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `PreparationParameters`.

    Returns
    -------
    CohortResult
        Its output ``cohort`` is a table of the prepared scans, which any other method takes.

    Raises
    ------
    InputError
        If the cohort cannot be read, or every subject fails. A single subject that fails is listed in the
        result's ``failed``, and the others go on.

    Examples
    --------
    >>> table = infantbrain.prepare_cohort("cohort.tsv", out="stripped").outputs["cohort"]
    """
    parameters = choose_parameters(PreparationParameters, parameters, preset, changes)
    run, table = Run(cohort=cohort, brain_reference=brain_reference), checked_cohort(cohort)
    fetching, working = (progress or Progress()).stages(fetching=1, working=9)
    shared = {
        "preparation": preparation_with(parameters, brain_reference, fetching),
        "parameters": parameters,
    }
    tasks = [
        Task(
            s.name,
            _task,
            {"session": replace(s, landmarks=None, columns={}), **shared},
            s.subject,
        )
        for s in table.sessions
    ]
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
    result = PreparationResult(
        run, parameters, list(session.images), prepared(session, preparation, progress)
    )
    try:
        if session.labels is not None:
            result._carry_labels(session, preparation)
    except InputError as error:
        result.warnings.append(f"Its labels are listed as they were given. {error}")
    write_result(result, stage / session.folder, Naming.of(session))
    return {"measures": result.measures, "warnings": result.warnings, "labelled": bool(result._labels)}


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
