"""The base of a logic whose method learns from a library."""

from typing import Any

from infantbrain.parameters import LibraryParameters
from infantbrain.progress import Progress
from InfantBrainLib.arguments import Derivatives, derivative_folders, given_only, parameter_arguments
from InfantBrainLib.library import LibrarySource
from InfantBrainLib.logic import Logic
from InfantBrainLib.samples.scans import SampleData, start_sample_data
from InfantBrainLib.scene.brain_reference import BrainReference, copy_reference
from InfantBrainLib.scene.cohort_rows import CohortSource, SchemeSource, copy_cohort
from InfantBrainLib.worker.job import Job
from InfantBrainLib.worker.library_building import BuiltLibrary, library_folder, start_building


class LibraryLogic(Logic):
    """Builds libraries, and makes sample data to build one from."""

    def build_library(
        self, cohort: CohortSource, *, progress: Progress | None = None, **options: Any
    ) -> BuiltLibrary:
        """Build a library from a cohort, and wait for the result.

        Parameters
        ----------
        cohort : path, CohortTable, table node or list of dict
            A table file, a BIDS folder, a table in the scene, or one dictionary of nodes and values for
            each scan.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_build_library`.

        Returns
        -------
        BuiltLibrary
            The library. It can be given wherever a path is wanted.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        References
        ----------
        Dong et al., Neurocomputing 229, 54 (2017).

        Examples
        --------
        >>> result = logic.build_library(cohort, out="library")
        """
        return self.start_build_library(cohort, **options).wait(progress)

    def start_build_library(
        self,
        cohort: CohortSource,
        *,
        out: LibrarySource,
        template: str | None = None,
        label_scheme: SchemeSource = None,
        brain_reference: BrainReference = None,
        jobs: int = 1,
        derivatives: Derivatives = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[BuiltLibrary]:
        """Build a library from a cohort in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        cohort : path, CohortTable, table node or list of dict
            A table file, a BIDS folder, a table in the scene, or one dictionary of nodes and values for
            each scan.
        out : path
            The folder that keeps the files. A later run there does only what is missing or has changed.
        template : str, optional
            The template, as ``"SUBJECT/SESSION"``. By default it is the labelled scan nearest 12 months.
        label_scheme : str or path, optional
            The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
        brain_reference : library, or stripped images, optional
            Brains whose masks are registered to a whole head, in place of the built-in network's outline.
        jobs : int, optional
            How many tasks run at once on this machine.
        derivatives : path or list of paths, optional
            A folder that `infantbrain segment` wrote. A scan's stored anatomy and corrections are used.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.LibraryParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `build_library`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_build_library(cohort, out="library")
        >>> job.cancel()
        """
        folder, copied = library_folder(out), copy_cohort(cohort, label_scheme)
        arguments = given_only(
            cohort=copied.cohort,
            label_scheme=copied.label_scheme,
            template=template,
            brain_reference=copy_reference(brain_reference),
            derivatives=derivative_folders(derivatives),
            jobs=jobs,
            **parameter_arguments(LibraryParameters, preset, parameters),
        )
        return start_building(self.scene, self.worker, folder, arguments, copied.warnings)

    def sample_data(self, **options: Any) -> SampleData:
        """Add a simulated, labelled cohort and one more scan to the scene, and wait for the result.

        Parameters
        ----------
        **options
            The arguments of `start_sample_data`.

        Returns
        -------
        SampleData
            The ``cohort`` at 2 weeks, 6 and 12 months, and the ``t1w``, ``t2w`` and ``labels`` of another
            child at 6 months.

        Raises
        ------
        InputError
            If the number of children or the voxel size is out of range.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        Examples
        --------
        >>> result = logic.sample_data(children=1, spacing=3.0)
        """
        return self.start_sample_data(**options).wait()

    def start_sample_data(self, *, children: int = 3, spacing: float = 2.0) -> Job[SampleData]:
        """Add a simulated, labelled cohort and one more scan to the scene in the background.

        The images are painted from the built-in atlas.

        Parameters
        ----------
        children : int, optional
            How many children to simulate.
        spacing : float, optional
            The size of the voxels, in millimetres.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `sample_data`.

        Raises
        ------
        InputError
            If the number of children or the voxel size is out of range.

        Examples
        --------
        >>> job = logic.start_sample_data(children=1, spacing=3.0)
        >>> job.cancel()
        """
        return start_sample_data(self.scene, self.worker, children=children, spacing=spacing)
