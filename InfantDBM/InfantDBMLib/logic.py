"""Growth between two scans in the scene, and in a cohort."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import slicer

from infantbrain.domain.ages import Age, parse_ages, parse_interval
from infantbrain.errors import InputError
from infantbrain.io.results.record import read_record
from infantbrain.parameters import DBMParameters
from infantbrain.progress import Progress
from InfantBrainLib import CohortTable, Job
from InfantBrainLib.arguments import (
    Derivatives,
    derivative_folders,
    given_only,
    output_folder,
    parameter_arguments,
    surface_arguments,
    whole_path,
)
from InfantBrainLib.logic import Logic
from InfantBrainLib.scene.brain_reference import BrainReference, copy_reference
from InfantBrainLib.scene.cohort_rows import CohortSource, SchemeSource, copy_cohort
from InfantBrainLib.scene.inputs import Regions, Scan, copy_labels, copy_scan, resizing_warnings
from InfantDBMLib.dbm_loading import DBM_READERS, add_dbm_nodes
from InfantDBMLib.dbm_nodes import DBMNodes
from InfantDBMLib.growth_nodes import GrowthNodes, add_growth_nodes, derive_surfaces, growth_readers
from InfantDBMLib.pair_parameters import PairParameters
from InfantDBMLib.sample_cohort import start_sample_cohort


class InfantDBMLogic(Logic):
    """Measures growth between scans in the scene, and makes a cohort's atlases."""

    def growth(
        self,
        earlier: Scan,
        later: Scan,
        *,
        ages: tuple[Age, Age],
        progress: Progress | None = None,
        **options: Any,
    ) -> GrowthNodes:
        """Measure growth between two scans, and wait for the result.

        Parameters
        ----------
        earlier, later : volume node, or a list of them
            Two scans of one child. A list has one node for each contrast.
        ages : pair of str or float
            The age at each scan, such as ``("2wk", "1y")``. A number is months after term.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_growth`.

        Returns
        -------
        GrowthNodes
            The new nodes, such as ``growth`` and ``transform``.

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
        Aljabar et al., NeuroImage 39, 348 (2008).

        Examples
        --------
        >>> result = logic.growth(earlier, later, ages=("12mo", "24mo"))
        >>> later.SetAndObserveTransformNodeID(result.transform.GetID())
        """
        return self.start_growth(earlier, later, ages=ages, **options).wait(progress)

    def start_growth(
        self,
        earlier: Scan,
        later: Scan,
        *,
        ages: tuple[Age, Age],
        labels: Regions | None = None,
        earlier_mask: Regions | None = None,
        later_mask: Regions | None = None,
        brain_reference: BrainReference = None,
        derivatives: Derivatives = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[GrowthNodes]:
        """Measure growth between two scans in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        earlier, later : volume node, or a list of them
            Two scans of one child. A list has one node for each contrast.
        ages : pair of str or float
            The age at each scan, such as ``("2wk", "1y")``. A number is months after term.
        labels : volume or segmentation node, optional
            Regions of the earlier scan. Each gets a growth factor.
        earlier_mask, later_mask : volume or segmentation node, optional
            Your own brain masks.
        brain_reference : library, or stripped images, optional
            Brains whose masks are registered to a whole head, in place of the built-in network's outline.
        derivatives : path, list of paths or scene, optional
            A folder that `infantbrain segment` wrote, or a scene in which the scans were segmented. A scan's
            stored anatomy and corrections are used.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.RegistrationParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `growth`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_growth(earlier, later, ages=("12mo", "24mo"))
        >>> job.cancel()
        """
        before, after = copy_scan(earlier, "earlier scan"), copy_scan(later, "later scan")
        if len(before) != len(after):
            raise InputError(
                f"The earlier scan has {len(before)} channel(s) and the later scan has {len(after)}: "
                "give the same contrasts for both, in the same order."
            )
        months = parse_interval(ages)
        if labels is not None and isinstance(derivatives, slicer.vtkMRMLScene):
            derivatives = None  # with regions of the user's, nothing is segmented
        checked = surface_arguments(
            PairParameters, preset, parameters, segmented=labels is None or bool(derivatives)
        )
        regions = {
            key: copy_labels(node, role, onto=scan[0].grid)
            for key, role, node, scan in (
                ("labels", "image of regions", labels, before),
                ("earlier_mask", "earlier mask", earlier_mask, before),
                ("later_mask", "later mask", later_mask, after),
            )
            if node is not None
        }
        arguments = given_only(
            earlier=before if len(before) > 1 else before[0],
            later=after if len(after) > 1 else after[0],
            ages=months,
            brain_reference=copy_reference(brain_reference),
            derivatives=derivative_folders(derivatives),
            **regions,
            **checked,
        )
        warnings = resizing_warnings([before[0], after[0]])
        warnings += regions["labels"].warnings if "labels" in regions else []
        return Job(
            self.scene,
            self.worker,
            "growth",
            arguments,
            readers=growth_readers(later_from_world=after[0].from_world),
            derive=derive_surfaces,
            finish=partial(
                add_growth_nodes,
                scene=self.scene,
                name=f"{before[0].name} to {after[0].name}",
                earlier=before[0].node,
                label_names=regions["labels"].label_names if "labels" in regions else {},
            ),
            warnings=warnings,
        )

    def dbm(self, cohort: CohortSource, *, progress: Progress | None = None, **options: Any) -> DBMNodes:
        """Make a cohort's atlases, and wait for the result.

        Parameters
        ----------
        cohort : path, CohortTable, table node or list of dict
            A table file, a BIDS folder, a table in the scene, or one dictionary of nodes and values for
            each scan.
        progress : infantbrain.Progress, optional
            It hears how far the work has come, and can cancel it.
        **options
            The arguments of `start_dbm`.

        Returns
        -------
        DBMNodes
            The atlases' maps, the tables and the charts.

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
        Aljabar et al., NeuroImage 39, 348 (2008).

        Examples
        --------
        >>> result = logic.dbm(cohort, test="group")
        >>> growth = result.atlas("12mo").maps["growth"]
        """
        return self.start_dbm(cohort, **options).wait(progress)

    def start_dbm(
        self,
        cohort: CohortSource,
        *,
        out: str | os.PathLike[str] | None = None,
        ages: Sequence[Age] | None = None,
        reference: str | None = None,
        test: str | None = None,
        covariates: Sequence[str] = (),
        label_scheme: SchemeSource = None,
        brain_reference: BrainReference = None,
        jobs: int = 1,
        scheduler: str | None = None,
        derivatives: Derivatives = None,
        preset: str = "default",
        **parameters: Any,
    ) -> Job[DBMNodes]:
        """Make a cohort's atlases in the background.

        Any input nodes are copied as the views show them, so they may be changed meanwhile.

        Parameters
        ----------
        cohort : path, CohortTable, table node or list of dict
            A table file, a BIDS folder, a table in the scene, or one dictionary of nodes and values for
            each scan.
        out : path, optional
            The folder that keeps the files. A later run there does only what is missing or has changed.
        ages : list of str or float, optional
            The ages of the atlases. Without them, the scans' ages are clustered.
        reference : str, optional
            The subject that each atlas starts from.
        test : str, optional
            A column with two groups or with numbers. Its effect on growth is tested at each voxel.
        covariates : list of str, optional
            Columns that the test allows for.
        label_scheme : str or path, optional
            The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
        brain_reference : library, or stripped images, optional
            Brains whose masks are registered to a whole head, in place of the built-in network's outline.
        jobs : int, optional
            How many tasks run at once on this machine.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers then run the tasks.
        derivatives : path or list of paths, optional
            A folder that `infantbrain segment` wrote. A scan's stored anatomy and corrections are used.
        preset : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **parameters
            Any fields of `infantbrain.DBMParameters`.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `dbm`.

        Raises
        ------
        InputError
            If an input is missing or unusable, or a parameter is wrong.

        Examples
        --------
        >>> job = logic.start_dbm(cohort, test="group")
        >>> job.cancel()
        """
        checked = parameter_arguments(DBMParameters, preset, parameters)
        folder = None if out is None else output_folder(out, "dbm")
        if scheduler is not None and folder is None:
            raise InputError("A scheduler needs an output folder: choose one that every machine can see.")
        options = given_only(
            out=folder and str(folder),
            ages=None if ages is None else parse_ages(ages),
            reference=reference,
            test=test,
            covariates=([covariates] if isinstance(covariates, str) else list(covariates)) or None,
            brain_reference=copy_reference(brain_reference),
            derivatives=derivative_folders(derivatives),
            jobs=jobs,
            scheduler=scheduler,
        )
        copied = copy_cohort(cohort, label_scheme)
        return Job(
            self.scene,
            replace(self.worker, cluster=scheduler is not None),
            "dbm",
            given_only(cohort=copied.cohort, label_scheme=copied.label_scheme, **options, **checked),
            readers=DBM_READERS,
            finish=partial(add_dbm_nodes, scene=self.scene, name=f"{copied.name} DBM"),
            warnings=copied.warnings,
            out=folder,
        )

    def load_dbm(self, out: str | os.PathLike[str]) -> DBMNodes:
        """Load a finished run of `dbm`, and wait for the result.

        Parameters
        ----------
        out : path
            The folder of a run that was made here or by ``infantbrain dbm``.

        Returns
        -------
        DBMNodes
            The atlases' maps, the tables and the charts.

        Raises
        ------
        InputError
            If the folder holds no finished run.
        WorkerError
            If the process that does the work fails, or lacks its packages.
        Cancelled
            If the run is cancelled.

        Examples
        --------
        >>> result = logic.load_dbm(finished_run)
        """
        return self.start_load_dbm(out).wait()

    def start_load_dbm(self, out: str | os.PathLike[str]) -> Job[DBMNodes]:
        """Load a finished run of `dbm` in the background.

        Nothing is computed, so no packages need to be installed.

        Parameters
        ----------
        out : path
            The folder of a run that was made here or by ``infantbrain dbm``.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `load_dbm`.

        Raises
        ------
        InputError
            If the folder holds no finished run.

        Examples
        --------
        >>> job = logic.start_load_dbm(finished_run)
        >>> job.cancel()
        """
        record = read_record(folder := whole_path(out))
        if record.command != "dbm" or "atlases" not in record.measures:
            raise InputError(
                f"{folder} does not hold a cohort's atlases: choose the output folder of a dbm run."
            )
        finish = partial(add_dbm_nodes, scene=self.scene, name=f"{folder.name} DBM")
        return Job(self.scene, self.worker, None, {}, readers=DBM_READERS, finish=finish, out=folder)

    def sample_cohort(self, **options: Any) -> CohortTable:
        """Add simulated children at 12 and 24 months to the scene, and wait for the result.

        Parameters
        ----------
        **options
            The arguments of `start_sample_cohort`.

        Returns
        -------
        CohortTable
            Their table. Those whose ``group`` is "faster" grow more at one spot.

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
        >>> result = logic.sample_cohort(children=4, spacing=4.0)
        """
        return self.start_sample_cohort(**options).wait()

    def start_sample_cohort(self, *, children: int = 10, spacing: float = 2.0) -> Job[CohortTable]:
        """Add simulated children at 12 and 24 months to the scene in the background.

        The images are painted from the built-in atlas. The network needs voxels of 2 mm or less.

        Parameters
        ----------
        children : int, optional
            How many children to simulate.
        spacing : float, optional
            The size of the voxels, in millimetres.

        Returns
        -------
        Job
            Poll it, wait for it or cancel it. Its result is that of `sample_cohort`.

        Raises
        ------
        InputError
            If the number of children or the voxel size is out of range.

        Examples
        --------
        >>> job = logic.start_sample_cohort(children=4, spacing=4.0)
        >>> job.cancel()
        """
        return start_sample_cohort(self.scene, self.worker, children=children, spacing=spacing)
