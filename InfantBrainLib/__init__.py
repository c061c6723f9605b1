"""What the InfantBrain modules share inside Slicer.

Console users need only the names in `__all__`. The submodules are private to the extension, and
only those that make up a panel import Qt.
"""

from InfantBrainLib.library import Library
from InfantBrainLib.scene.cohort_table import CohortTable
from InfantBrainLib.worker.job import Job
from InfantBrainLib.worker.process import MissingPackages, Worker, WorkerError

__all__ = ["CohortTable", "Job", "Library", "MissingPackages", "Worker", "WorkerError"]
