"""One runner for every method's cohorts: resumable, in this process, in several, or on a cluster."""

from infantbrain.runner.record import write_record
from infantbrain.runner.result import CohortResult, FolderResult, StoredResult
from infantbrain.runner.runner import Runner
from infantbrain.runner.task import Task

__all__ = ["CohortResult", "FolderResult", "Runner", "StoredResult", "Task", "write_record"]
