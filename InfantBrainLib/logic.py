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
    """What every module's logic can do. The work runs in a process of its own.

    A logic needs a scene, but neither Qt nor the application.

    Parameters
    ----------
    scene : vtkMRMLScene, optional
        The default is the application's scene.
    worker : Worker, optional
        Which Python does the work, and where its packages are.
    """

    def __init__(self, scene: slicer.vtkMRMLScene | None = None, worker: Worker | None = None) -> None:
        self.scene = slicer.mrmlScene if scene is None else scene
        self.worker = worker or Worker()

    def install_packages(self, *, cluster: bool = False, progress: Progress | None = None) -> Path:
        """Install the Python packages that the methods need, and wait for the result.

        Parameters
        ----------
        cluster : bool, optional
            Also install Dask, which a run with a scheduler needs.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.

        Returns
        -------
        pathlib.Path
            Their private folder.

        Raises
        ------
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        Examples
        --------
        >>> result = logic.install_packages()
        """
        return self.start_install_packages(cluster=cluster).wait(progress)

    def start_install_packages(self, *, cluster: bool = False) -> Job[Path]:
        """Install the Python packages that the methods need in the background.

        Slicer's own packages stay as they are. A failed or cancelled installation changes nothing.

        Parameters
        ----------
        cluster : bool, optional
            Also install Dask, which a run with a scheduler needs.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `install_packages`.

        Examples
        --------
        >>> job = logic.start_install_packages()
        >>> job.cancel()
        """
        return start_installing(self.scene, replace(self.worker, cluster=cluster or self.worker.cluster))

    def get_library(
        self, name: str, *, out: LibrarySource | None = None, progress: Progress | None = None
    ) -> BuiltLibrary:
        """Download a public series and build a library of it, and wait for the result.

        Parameters
        ----------
        name : {"mni-infant", "unc-infant"}
            The public series.
        out : path, optional
            A folder for the library. The default is the user's cache.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.

        Returns
        -------
        BuiltLibrary
            The library. It can be given wherever a path is wanted.

        Raises
        ------
        InputError
            If the name is unknown, or the download fails.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        Examples
        --------
        >>> result = logic.get_library("unc-infant")
        """
        print(public_library(name).notice)
        return self.start_get_library(name, out=out).wait(progress)

    def start_get_library(self, name: str, *, out: LibrarySource | None = None) -> Job[BuiltLibrary]:
        """Download a public series and build a library of it in the background.

        In the cache it is built only once.

        Parameters
        ----------
        name : {"mni-infant", "unc-infant"}
            The public series.
        out : path, optional
            A folder for the library. The default is the user's cache.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `get_library`.

        Raises
        ------
        InputError
            If the name is unknown, or the download fails.

        Examples
        --------
        >>> job = logic.start_get_library("unc-infant")
        >>> job.cancel()
        """
        return start_getting(self.scene, self.worker, name, out)

    def sample_child(self, **options: Any) -> SampleChild:
        """Add a simulated child to the scene, and wait for the result.

        Parameters
        ----------
        **options
            The arguments of `start_sample_child`.

        Returns
        -------
        SampleChild
            Lists of its ``t1w``, ``t2w`` and true ``labels``, youngest first.

        Raises
        ------
        InputError
            If an age or the voxel size is out of range.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        Examples
        --------
        >>> result = logic.sample_child(ages=["6mo", "1y"], spacing=4.0)
        """
        return self.start_sample_child(**options).wait()

    def start_sample_child(
        self, *, ages: Sequence[Age] = (0.5, 4, 8, 12), spacing: float = 2.0
    ) -> Job[SampleChild]:
        """Add a simulated child to the scene in the background.

        The images are painted from the built-in atlas. The network needs voxels of 2 mm or less.

        Parameters
        ----------
        ages : list of str or float, optional
            The ages, from birth to 3 years. A number is months.
        spacing : float, optional
            The size of the voxels, in millimetres.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `sample_child`.

        Raises
        ------
        InputError
            If an age or the voxel size is out of range.

        Examples
        --------
        >>> job = logic.start_sample_child(ages=["6mo", "1y"], spacing=4.0)
        >>> job.cancel()
        """
        return start_sample_child(self.scene, self.worker, ages=ages, spacing=spacing)
