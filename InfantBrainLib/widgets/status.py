"""The part of a panel that says how a run is going, and how it went."""

from collections.abc import Sequence
from typing import Any

from InfantBrainLib.widgets.controls import naming_controls
from InfantBrainLib.widgets.fitting import set_text
from InfantBrainLib.worker.job import Job

_MOST_LETTERS = 400  # more would push the result out of sight


def draw_status(status: Any, job: Job | None, warnings: Sequence[str], *, has_report: bool) -> None:
    """`status` has the widgets of InfantBrainStatus.ui."""
    _draw_warnings(status, list(dict.fromkeys(warnings)))
    status.progressBar.visible = status.cancelButton.visible = job is not None
    status.reportButton.enabled = has_report
    status.reportButton.visible = has_report and job is None
    if job is not None:
        status.progressBar.value = round(100 * job.fraction)
        set_text(status.messageLabel, job.message)


def _draw_warnings(status: Any, warnings: Sequence[str]) -> None:
    """All of them. A cohort may have hundreds, which go into a list that scrolls."""
    text = "\n\n".join(f"Warning: {naming_controls(warning)}" for warning in warnings)
    view, many = status.warningView, len(warnings) > 1 and len(text) > _MOST_LETTERS
    set_text(status.warningLabel, f"{len(warnings)} warnings:" if many else text)
    if view.plainText != (listed := text if many else ""):  # setting it scrolls to the top
        view.plainText = listed
    view.visible = many
