"""The base of every module's logic."""

import slicer

from InfantBrainLib.worker import Worker


class Logic:
    """Works in a worker process. It needs a scene, but neither Qt nor the application."""

    def __init__(self, scene: slicer.vtkMRMLScene | None = None, worker: Worker | None = None) -> None:
        self.scene = slicer.mrmlScene if scene is None else scene
        self.worker = worker or Worker()
