"""The base of every module's logic."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import slicer

from infantbrain.domain.ages import Age
from infantbrain.io.public_libraries import public_library
from infantbrain.progress import Progress
from InfantBrainLib.library import LibrarySource
from InfantBrainLib.samples.scans import SampleChild, start_sample_child
from InfantBrainLib.worker.installation import start_installing
from InfantBrainLib.worker.job import Job
from InfantBrainLib.worker.library_building import BuiltLibrary, start_getting
from InfantBrainLib.worker.process import Worker


class Logic:
    """Works in a worker process. It needs a scene, but neither Qt nor the application."""

    def __init__(self, scene: slicer.vtkMRMLScene | None = None, worker: Worker | None = None) -> None:
        self.scene = slicer.mrmlScene if scene is None else scene
        self.worker = worker or Worker()

    def install_packages(self, *, cluster: bool = False, progress: Progress | None = None) -> Path:
        """Download the worker's packages into their private folder, which is returned."""
        return self.start_install_packages(cluster=cluster).wait(progress)

    def start_install_packages(self, *, cluster: bool = False) -> Job[Path]:
        """With `cluster` they include Dask. A failed or cancelled installation changes nothing."""
        return start_installing(self.scene, replace(self.worker, cluster=cluster or self.worker.cluster))

    def get_library(
        self, name: str, *, out: LibrarySource | None = None, progress: Progress | None = None
    ) -> BuiltLibrary:
        """Get a public library, and wait for it. It prints the licence and the citation.

        >>> library = logic.get_library("unc-infant")
        """
        print(public_library(name).notice)
        return self.start_get_library(name, out=out).wait(progress)

    def start_get_library(self, name: str, *, out: LibrarySource | None = None) -> Job[BuiltLibrary]:
        """Download `mni-infant` or `unc-infant`, and build it in `out` or else, once, in the user's cache."""
        return start_getting(self.scene, self.worker, name, out)

    def sample_child(self, **options: Any) -> SampleChild:
        """Add made-up scans to the scene. The arguments are those of `start_sample_child`."""
        return self.start_sample_child(**options).wait()

    def start_sample_child(
        self, *, ages: Sequence[Age] = (0.5, 4, 8, 12), spacing: float = 3.0
    ) -> Job[SampleChild]:
        """A phantom that grows and myelinates: its T1w, T2w and tissues at each age."""
        return start_sample_child(self.scene, self.worker, ages=ages, spacing=spacing)
