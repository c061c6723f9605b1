"""One runner for every method's cohorts: resumable, in this process, in several, or on a cluster."""

from infantbrain.workflows.cohort.result import CohortResult, FolderResult, StoredResult
from infantbrain.workflows.cohort.runner import Runner
from infantbrain.workflows.cohort.task import Task
from infantbrain.workflows.result import write_record

__all__ = ["CohortResult", "FolderResult", "Runner", "StoredResult", "Task", "write_record"]
