"""`sample`: a simulated study in BIDS, to try the commands on."""

import json

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.io.results.outputs import File, Output
from infantbrain.io.tables import Row
from infantbrain.parameters import Parameters
from infantbrain.progress import Progress
from infantbrain.report.page import Section, Table
from infantbrain.runner.record import Run
from infantbrain.samples.study import CHILDREN, SampleVisit, sample_visits
from infantbrain.workflows.result import Result

_DESCRIPTION = {"Name": "A simulated study of InfantBrain", "BIDSVersion": "1.10.0"}


class SampleResult(Result):
    """What `sample_study` made. Its ``save(folder)`` writes a BIDS dataset.

    Attributes
    ----------
    scans : list of dict
        Each scan's subject, group, age and true ``brain_ml``.
    """

    _command = "sample"

    def __init__(self, run: Run, visits: list[SampleVisit]) -> None:
        self._visits = visits
        self.scans: list[Row] = [
            {
                "subject": v.subject,
                "session": v.session,
                "group": v.group,
                "age_months": v.age,
                "brain_ml": v.brain_ml,
            }
            for v in visits
        ]
        super().__init__(run, Parameters(), {"children": CHILDREN}, [])

    def _outputs(self) -> dict[str, Output]:
        groups = {visit.subject: visit.group for visit in self._visits}
        outputs: dict[str, Output] = {
            "dataset_description": File(json.dumps(_DESCRIPTION).encode(), ".json"),
            ".bidsignore": File(b"/report.html\n/result.json\n", ""),
            "participants": [
                {"participant_id": subject, "group": group} for subject, group in groups.items()
            ],
        }
        for subject in groups:
            own = [visit for visit in self._visits if visit.subject == subject]
            outputs[f"{subject}/{subject}_sessions"] = [
                {"session_id": v.session, "age_months": v.age} for v in own
            ]
            for visit in own:
                start = f"{subject}/{visit.session}/anat/{subject}_{visit.session}"
                outputs |= {f"{start}_{MODALITY_NAMES[name]}": image for name, image in visit.images.items()}
        return outputs

    def _report(self) -> tuple[str, list[Section]]:
        return "A simulated study", [Table("Scans", "The volumes are the true ones.", self.scans)]


def sample_study(*, progress: Progress | None = None) -> SampleResult:
    """Simulate a study of eight children at about 1 and 14 months, of whom four grow faster.

    The images are painted from the built-in atlas. Nothing is downloaded.

    Parameters
    ----------
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.

    Returns
    -------
    SampleResult
        The scans, with their true volumes.

    Examples
    --------
    >>> record = infantbrain.sample_study().save("study")
    """
    run, visits, progress = Run(), list[SampleVisit](), progress or Progress()
    for visit in sample_visits():
        visits.append(visit)
        progress.report(len(visits) / (2 * CHILDREN), f"Painting {visit.subject}")
    return SampleResult(run, visits)
