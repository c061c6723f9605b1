"""The base of a logic whose method learns from a library."""

from typing import Any

from infantbrain.parameters import LibraryParameters
from infantbrain.progress import Progress
from InfantBrainLib.arguments import given_only, parameter_arguments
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
        """Build a library, and wait for it. The arguments are those of `start_build_library`.

        >>> library = logic.build_library("cohort.tsv", out="library")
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
        preset: str = "default",
        **parameters: Any,
    ) -> Job[BuiltLibrary]:
        """Copy any input nodes as the views show them, and return a job to poll, wait for or cancel.

        `cohort` is a table file, a BIDS folder, a `CohortTable` or its node, or a list with one dict
        of nodes and values for each scan. `out` becomes the library, and a later run there redoes
        only what is missing or changed. `template` is "SUBJECT/SESSION". `brain_reference` is a library
        or a stripped image, for whole heads. Other keywords are fields of `LibraryParameters`.
        """
        folder, copied = library_folder(out), copy_cohort(cohort, label_scheme)
        arguments = given_only(
            cohort=copied.cohort,
            label_scheme=copied.label_scheme,
            template=template,
            brain_reference=copy_reference(brain_reference),
            jobs=jobs,
            **parameter_arguments(LibraryParameters, preset, parameters),
        )
        return start_building(self.scene, self.worker, folder, arguments, copied.warnings)

    def sample_data(self, **options: Any) -> SampleData:
        """Add made-up scans to the scene. The arguments are those of `start_sample_data`."""
        return self.start_sample_data(**options).wait()

    def start_sample_data(self, *, children: int = 3, spacing: float = 2.0) -> Job[SampleData]:
        """A cohort of labelled phantoms at 2 weeks, 6 and 12 months, and one more child at 6 months."""
        return start_sample_data(self.scene, self.worker, children=children, spacing=spacing)
