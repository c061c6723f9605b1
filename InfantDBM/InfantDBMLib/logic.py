"""Growth between two scans in the scene, and in a cohort."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from infantbrain.domain.ages import Age, parse_ages, parse_interval
from infantbrain.errors import InputError
from infantbrain.io.results.record import read_record
from infantbrain.parameters import DBMParameters
from infantbrain.progress import Progress
from InfantBrainLib import CohortTable, Job
from InfantBrainLib.arguments import given_only, output_folder, parameter_arguments, whole_path
from InfantBrainLib.logic import Logic
from InfantBrainLib.scene.brain_reference import BrainReference, copy_reference
from InfantBrainLib.scene.cohort_rows import CohortSource, SchemeSource, copy_cohort
from InfantBrainLib.scene.inputs import Regions, Scan, copy_labels, copy_scan, resizing_warnings
from InfantDBMLib.dbm_loading import DBM_READERS, add_dbm_nodes
from InfantDBMLib.dbm_nodes import DBMNodes
from InfantDBMLib.growth_nodes import GrowthNodes, add_growth_nodes, growth_readers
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
        """Measure growth, and wait for the result. The arguments are those of `start_growth`.

        >>> result = InfantDBMLogic().growth(earlier, later, ages=("12mo", "24mo"))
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
        preset: str = "default",
        **parameters: Any,
    ) -> Job[GrowthNodes]:
        """Copy the inputs as the views show them, and return a job to poll, wait for or cancel.

        A scan is a volume node, or a list of them such as [T1w, T2w]. An age is text with a unit, or
        a number of months. `labels` are regions of the earlier scan; they and the brain masks are
        label maps or segmentations. `brain_reference` is a library or a stripped image, for whole
        heads without a mask. Other keywords are fields of `PairParameters`.
        """
        before, after = copy_scan(earlier, "earlier scan"), copy_scan(later, "later scan")
        if len(before) != len(after):
            raise InputError(
                f"The earlier scan has {len(before)} channel(s) and the later scan has {len(after)}: "
                "give the same contrasts for both, in the same order."
            )
        months = parse_interval(ages)
        checked = parameter_arguments(PairParameters, preset, parameters)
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
            finish=partial(
                add_growth_nodes,
                scene=self.scene,
                name=f"{before[0].name} to {after[0].name}",
                label_names=regions["labels"].label_names if "labels" in regions else {},
            ),
            warnings=warnings,
        )

    def dbm(self, cohort: CohortSource, *, progress: Progress | None = None, **options: Any) -> DBMNodes:
        """Make a cohort's atlases, and wait for the result. The arguments are those of `start_dbm`.

        >>> result = InfantDBMLogic().dbm("cohort.tsv", out="results", test="group")
        >>> result.atlas("12mo").maps["growth"], result.failed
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
        preset: str = "default",
        **parameters: Any,
    ) -> Job[DBMNodes]:
        """Copy any input nodes as the views show them, and return a job to poll, wait for or cancel.

        `cohort` is a table file, a BIDS folder, a `CohortTable` or its node, or a list with one dict
        of nodes and values for each scan. `out` is a folder that keeps every file, so that a later
        run redoes only what is missing or changed. The rest is as for `infantbrain.dbm`, and other
        keywords are fields of `DBMParameters`.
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
        """Load the folder of a finished run, made here or by `infantbrain dbm`. It needs no worker."""
        return self.start_load_dbm(out).wait()

    def start_load_dbm(self, out: str | os.PathLike[str]) -> Job[DBMNodes]:
        record = read_record(folder := whole_path(out))
        if record.command != "dbm" or "atlases" not in record.measures:
            raise InputError(
                f"{folder} does not hold a cohort's atlases: choose the output folder of a dbm run."
            )
        finish = partial(add_dbm_nodes, scene=self.scene, name=f"{folder.name} DBM")
        return Job(self.scene, self.worker, None, {}, readers=DBM_READERS, finish=finish, out=folder)

    def sample_cohort(self, **options: Any) -> CohortTable:
        """Add a made-up cohort to the scene. The arguments are those of `start_sample_cohort`."""
        return self.start_sample_cohort(**options).wait()

    def start_sample_cohort(self, *, children: int = 10, spacing: float = 3.0) -> Job[CohortTable]:
        """Phantoms at 12 and 24 months. Those in the `group` "faster" grow more at one spot."""
        return start_sample_cohort(self.scene, self.worker, children=children, spacing=spacing)
