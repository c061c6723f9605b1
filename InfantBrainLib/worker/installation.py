"""The job that installs the worker's packages."""

from pathlib import Path

import slicer

from InfantBrainLib.worker._launch import INSTALL
from InfantBrainLib.worker.job import Job
from InfantBrainLib.worker.process import Worker


def start_installing(scene: slicer.vtkMRMLScene, worker: Worker) -> Job[Path]:
    """Its result is the folder. If it fails or is cancelled, whatever was installed before is kept."""
    arguments = {
        "python": str(worker.python),
        "pip": worker.pip_arguments,
        "modules": list(worker.requirements),
        "folder": str(worker.site),
    }
    return Job(scene, worker, INSTALL, arguments, readers={}, finish=lambda _: worker.site)
