"""`surfaces`: all that `segment` gives, and each hemisphere's cortical surfaces."""

from functools import cached_property
from typing import Any

import numpy as np

from infantbrain.anatomy.measuring import Measurements
from infantbrain.anatomy.sources import Derivatives
from infantbrain.anatomy.visit import Visit
from infantbrain.domain.ages import Age
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.labels.schemes import SchemeSource
from infantbrain.io.results.outputs import Output
from infantbrain.parameters import SurfaceParameters
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration
from infantbrain.report.page import Section
from infantbrain.report.surfaces import surface_sections
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.result import choose_parameters
from infantbrain.workflows.segment import SegmentationResult, segment_each, segment_one
from infantbrain.workflows.spaces import SpaceSource


class SurfacesResult(SegmentationResult):
    """What `surfaces` found: a `SegmentationResult` with each hemisphere's surfaces.

    Attributes
    ----------
    hemispheres : dict of dict of numpy.ndarray
        By side, ``"L"`` or ``"R"``, and then by name. ``"faces"`` has each triangle's three vertices.
        ``"white"``, ``"pial"``, ``"midthickness"``, ``"inflated"``, ``"sphere"`` and ``"sphere_reg"`` have
        each vertex's RAS millimetres. ``"thickness"``, ``"area"``, ``"curvature"``, ``"sulcal_depth"``,
        ``"parcels"`` and ``"cortex"`` have its value, which is 0 on the medial wall.
    parcel_table : list of dict
        Each parcel also has ``area_mm2``, ``pial_area_mm2``, ``surface_thickness_mm``, ``curvature_per_mm``
        and ``sulcal_depth_mm``.
    """

    _command = "surfaces"
    _WITH_SURFACES = True

    def __init__(
        self,
        run: Run,
        parameters: SurfaceParameters,
        visit: Visit,
        measured: Measurements,
        following: tuple[Visit, Registration] | None,
    ) -> None:
        assert measured.surfaces is not None
        self._surfaces, self._freesurfer = measured.surfaces, parameters.freesurfer
        super().__init__(run, parameters, visit, measured, following)
        self.measures["steps"].append("surfaces")
        self.measures["surfaces"] = self._surfaces.measures
        self.warnings += self._surfaces.warnings(visit.names[0])

    @cached_property
    def hemispheres(self) -> dict[str, dict[str, np.ndarray]]:
        return self._surfaces.arrays()

    def _outputs(self) -> dict[str, Output]:
        more = self._surfaces.for_freesurfer(self._visit.grid) if self._freesurfer else {}
        return {**super()._outputs(), **self._surfaces.outputs(), **more}

    def _report(self) -> tuple[str, list[Section]]:
        title, sections = super()._report()
        pictures = surface_sections(self._surfaces, self._visit.volumes[0])
        return title.replace("Segmentation", "Cortical surfaces"), [*pictures, *sections]


@documented
def surfaces(
    *,
    t1w: ImageSource | None = None,
    t2w: ImageSource | None = None,
    age: Age | None = None,
    mask: ImageSource | None = None,
    labels: ImageSource | None = None,
    label_scheme: SchemeSource | None = None,
    sample: bool = False,
    space: SpaceSource | None = None,
    derivatives: Derivatives | None = None,
    parameters: SurfaceParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> SurfacesResult:
    """Make an infant's white and pial surfaces, and measure the area, thickness and folding of the cortex.

    It also gives all that `segment` gives. Each hemisphere has a sphere in register with fsaverage.

    Parameters
    ----------
    {t1w, t2w, age}
    mask : path or SimpleITK.Image, optional
        Your own brain mask.
    labels : path or SimpleITK.Image, optional
        Your own structures or tissues, such as corrected ones. The surfaces then follow them.
    {label_scheme}
    sample : bool, optional
        Use a simulated brain in place of your images. Its `age` is 2 weeks unless you give one.
    {space, derivatives, parameters, preset, progress, changes}

    Returns
    -------
    SurfacesResult
        The surfaces and their maps, the table of parcels, and the segmentation.

    Raises
    ------
    InputError
        If an image or the age is missing, or a file cannot be read or is empty.

    References
    ----------
    Bazin and Pham, Computer Methods and Programs in Biomedicine 88, 182 (2007), for the topology.

    Examples
    --------
    >>> result = infantbrain.surfaces(t2w="2wk_T2w.nii.gz", age="2wk", passes=1)
    >>> left_area_mm2 = result.hemispheres["L"]["area"].sum()
    """
    parameters = choose_parameters(SurfaceParameters, parameters, preset, changes)
    scan = t1w, t2w, age, mask, labels
    return segment_one(SurfacesResult, scan, label_scheme, sample, space, derivatives, parameters, progress)


@documented
def surfaces_cohort(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    exclude: Exclude | None = None,
    space: SpaceSource | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: SurfaceParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `surfaces` on every scan of a cohort, and gather all the parcels' measures in one table.

    Parameters
    ----------
    {cohort, out, exclude, space, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        Its output ``parcel_table`` has a row for each scan and parcel, with its area and thickness.

    Raises
    ------
    {InputError}

    Examples
    --------
    >>> rows = [{"subject": "sub-01", "age": "2wk", "t2w": "2wk_T2w.nii.gz"}]
    >>> table = infantbrain.surfaces_cohort(rows, out="areas", passes=1).outputs["parcel_table"]
    """
    parameters = choose_parameters(SurfaceParameters, parameters, preset, changes)
    return segment_each(
        SurfacesResult, cohort, out, exclude, space, derivatives, jobs, scheduler, parameters, progress
    )
