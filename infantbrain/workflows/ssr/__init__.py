"""`ssr`: register each child's scans through myelination, and map the myelination."""

from collections.abc import Sequence
from typing import Any

import SimpleITK as sitk

from infantbrain.domain.ages import Age, parse_age, parse_ages
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.reading import CohortSource
from infantbrain.io.images.reading import read_channels, to_image
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.results.intensity_model import predict
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.parameters import SSRParameters
from infantbrain.progress import Progress
from infantbrain.report.page import Table
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.library import preparation_with
from infantbrain.workflows.result import choose_parameters
from infantbrain.workflows.ssr.subject import register_subject


class SSRResult(CohortResult):
    """`subject(name)` has the model and its maps, and `scan(subject, session)` a scan's transforms."""

    def predict(self, age: Age, *, subject: str | None = None, modality: str | None = None) -> sitk.Image:
        """The model's image at any age, on the target scan's grid. Grey matter is 1."""
        subjects = list(self.measures["subjects"])
        if subject is None and len(subjects) > 1:
            raise InputError(f"There are several subjects: name one of {', '.join(subjects)}.")
        found = self.subject(subjects[0] if subject is None else subject)
        modalities = found.measures["modalities"]
        if (modality := (modality or modalities[0]).lower()) not in modalities:
            raise InputError(f"There is no model of {modality}: choose {' or '.join(modalities)}.")
        model = read_channels(found.outputs[f"model_{modality}"])
        return to_image(Volume(predict(model.values, parse_age(age)), model.grid))


def ssr(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    target_age: Age | None = None,
    label_scheme: SchemeSource | None = None,
    brain_reference: BrainReference | None = None,
    predict_ages: Sequence[Age] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: SSRParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> SSRResult:
    """Register each subject's scans to the one nearest `target_age`, which is 12 months by default.

    `cohort` is a table, a BIDS folder, or rows such as `{"age": "2wk", "t1w": path_or_image}`. Given
    `out`, results are written there as they come, and a later call goes on where this one stopped.
    The model's image is written for each of `predict_ages`. `brain_reference` is as for `prepare`.
    Other keywords are fields of `SSRParameters`.
    """
    parameters = choose_parameters(SSRParameters, parameters, preset, changes)
    months = 12.0 if target_age is None else parse_age(target_age)
    run = Run(
        cohort=cohort, target_age_months=months, label_scheme=label_scheme, brain_reference=brain_reference
    )
    table = checked_cohort(cohort)
    fetching, working = (progress or Progress()).stages(fetching=1, working=20)
    shared = {
        "preparation": preparation_with(parameters, brain_reference, fetching),
        "target_age": months,
        "scheme": given_scheme(label_scheme or table.label_table),
        "predict_ages": parse_ages(predict_ages),
        "parameters": parameters,
    }
    tasks = [
        Task(subject, register_subject, {"sessions": sessions, **shared}, subject, cost=len(sessions))
        for subject, sessions in table.subjects.items()
    ]
    with Runner(out, "ssr", inputs=[*table.files, *run.files], jobs=jobs, scheduler=scheduler) as runner:
        done = runner.run(tasks, working)
        rows: list[Row] = [{"subject": subject, **each["summary"]} for subject, each in done.items()]
        errors: list[Row] = [
            {"subject": subject, **row} for subject, each in done.items() for row in each["errors"]
        ]
        sections = [
            Table("Subjects", "Each subject's folder, and each scan's, has a report of its own.", rows)
        ]
        if errors:
            sections.append(Table("Landmark errors", "In millimetres, in the target scan.", errors))
        warnings = [f"{subject}: {text}" for subject, each in done.items() for text in each["warnings"]]
        return runner.finish(
            SSRResult,
            run,
            parameters,
            measures={"subjects": {subject: each["summary"] for subject, each in done.items()}},
            warnings=[*table.warnings, *warnings],
            outputs={"table": rows, **({"landmark_errors": errors} if errors else {})},
            title="Longitudinal registration",
            sections=sections,
            sessions=table.sessions,
        )
