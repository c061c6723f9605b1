"""`ssr`: register each child's scans through myelination, and map the myelination."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import SimpleITK as sitk

from infantbrain.anatomy.child import Settings
from infantbrain.anatomy.sources import Derivatives
from infantbrain.domain.ages import Age, parse_age, parse_ages
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource
from infantbrain.io.images.reading import read_channels, to_image
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.results.intensity_model import predict
from infantbrain.io.tables import Row
from infantbrain.library.references import BrainReference
from infantbrain.parameters import SSRParameters
from infantbrain.progress import Progress
from infantbrain.report.myelination import BY_REGION
from infantbrain.report.page import Table
from infantbrain.runner import CohortResult, Runner, Task
from infantbrain.runner.checking import checked_cohort
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import with_sources
from infantbrain.workflows.library import preparation_with
from infantbrain.workflows.result import choose_parameters
from infantbrain.workflows.ssr.subject import register_subject


class SSRResult(CohortResult):
    """What `ssr` found: a `CohortResult`.

    ``subject(name)`` has a child's model and its maps, such as ``onset`` in months. ``scan(subject,
    session)`` has a scan's transforms.
    """

    def predict(self, age: Age, *, subject: str | None = None, modality: str | None = None) -> sitk.Image:
        """Paint the model's image of a child at any age.

        Parameters
        ----------
        age : str or float
            The age. A number is months after term.
        subject : str, optional
            The child, if there are several.
        modality : {"t1w", "t2w"}, optional
            By default the first that was modelled.

        Returns
        -------
        SimpleITK.Image
            It lies on the target scan's grid, and its grey matter has the intensity 1.

        Raises
        ------
        InputError
            If the subject or the modality is not in the result.
        """
        subjects = list(self.measures["subjects"])
        if subject is None and len(subjects) > 1:
            raise InputError(f"There are several subjects: name one of {', '.join(subjects)}.")
        found = self.subject(subjects[0] if subject is None else subject)
        modalities = found.measures["modalities"]
        if (modality := (modality or modalities[0]).lower()) not in modalities:
            raise InputError(f"There is no model of {modality}: choose {' or '.join(modalities)}.")
        model = read_channels(found.outputs[f"model_{modality}"])
        return to_image(Volume(predict(model.values, parse_age(age)), model.grid))


@documented
def ssr(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    target_age: Age | None = None,
    label_scheme: SchemeSource | None = None,
    brain_reference: BrainReference | None = None,
    predict_ages: Sequence[Age] = (),
    exclude: Exclude | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: SSRParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> SSRResult:
    """Register each child's scans through myelination, and map when and how fast it happened.

    Each child needs two or more scans, and three for the maps of onset and rate.

    Parameters
    ----------
    {cohort, out}
    target_age : str or float, optional
        Each child's scan nearest this age is the fixed one. The default is 12 months.
    {label_scheme, brain_reference}
    predict_ages : list of str or float, optional
        Ages at which the model's image is also written.
    {exclude, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    SSRResult
        Each scan's transform to its child's target scan, and each child's maps.

    Raises
    ------
    {InputError}

    References
    ----------
    Csapo et al., MICCAI (2012).

    Examples
    --------
    >>> rows = [{"age": age, "t1w": f"{age}_T1w.nii.gz"} for age in ("2wk", "3mo", "12mo")]
    >>> result = infantbrain.ssr(rows, out="one-child")
    >>> onset = result.subject("subject").outputs["onset"]
    >>> image = result.predict("4mo")
    """
    parameters = choose_parameters(SSRParameters, parameters, preset, changes)
    months = 12.0 if target_age is None else parse_age(target_age)
    run = Run(
        cohort=cohort,
        target_age_months=months,
        label_scheme=label_scheme,
        brain_reference=brain_reference,
        derivatives=derivatives,
    )
    table = with_sources(checked_cohort(cohort, out), cohort, out, derivatives, exclude)
    fetching, working = (progress or Progress()).stages(fetching=1, working=20)
    shared = {
        "settings": Settings(
            preparation_with(parameters, brain_reference, fetching),
            parameters.segmentation,
            scheme=given_scheme(label_scheme or table.label_table),
            enough="any",
        ),
        "target_age": months,
        "predict_ages": parse_ages(predict_ages),
        "parameters": parameters,
    }
    tasks = [
        Task(
            subject,
            register_subject,
            {"sessions": [replace(s, columns={}) for s in sessions], **shared},
            subject,
            cost=len(sessions),
        )
        for subject, sessions in table.subjects.items()
    ]
    with Runner(out, "ssr", inputs=[*table.files, *run.files], jobs=jobs, scheduler=scheduler) as runner:
        done = runner.run(tasks, working)
        rows: list[Row] = [{"subject": subject, **each["summary"]} for subject, each in done.items()]
        errors, lobes = (
            [{"subject": subject, **row} for subject, each in done.items() for row in each[key]]
            for key in ("errors", "lobes")
        )
        sections = [
            Table("Subjects", "Each subject's folder, and each scan's, has a report of its own.", rows)
        ]
        if lobes:
            sections.append(Table(*BY_REGION, lobes))
        if errors:
            sections.append(Table("Landmark errors", "In millimetres, in the target scan.", errors))
        warnings = [f"{subject}: {text}" for subject, each in done.items() for text in each["warnings"]]
        return runner.finish(
            SSRResult,
            run,
            parameters,
            measures={"subjects": {subject: each["summary"] for subject, each in done.items()}},
            warnings=[*table.warnings, *warnings],
            outputs={
                role: each
                for role, each in (("table", rows), ("landmark_errors", errors), ("lobes", lobes))
                if each
            },
            title="Longitudinal registration",
            sections=sections,
            sessions=table.sessions,
            tables=("table", "lobes"),
        )
