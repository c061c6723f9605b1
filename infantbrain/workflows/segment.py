"""`segment`: a scan's tissues and structures, from nothing but the scan."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import SimpleITK as sitk

from infantbrain.anatomy.child import Settings, anatomy_of, visit_of
from infantbrain.anatomy.measuring import Measurements, measure
from infantbrain.anatomy.sources import Derivatives, Sources
from infantbrain.anatomy.storing import digests_of, packed
from infantbrain.anatomy.visit import Visit, steps_of
from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.exclusions import Exclude
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.cohorts.sessions import inputs_of
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Boxed, File, Output
from infantbrain.io.spaces import Space, space_for
from infantbrain.library.references import preparation_by
from infantbrain.parameters import EngineParameters, SegmentationParameters
from infantbrain.progress import Progress, each_of
from infantbrain.registration.pairwise import Registration
from infantbrain.report.page import Section, Table
from infantbrain.report.preparation import preparation_pictures
from infantbrain.report.segmentation import cortex_sections, segmentation_pictures
from infantbrain.report.stack import slice_stack, thumbnail
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder, Run
from infantbrain.samples.anatomical import SAMPLE_MONTHS, sample_scan
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import scan_files
from infantbrain.workflows.new_scans import each_scan
from infantbrain.workflows.result import Extras, Result, choose_parameters, extend, write_result
from infantbrain.workflows.spaces import SpaceSource, in_space

TABLES = {"volumes": "", "parcel_table": "", "tissue_volumes": "Volumes in millilitres"}


class SegmentationResult(Result):
    """What `segment` found. Every image is on the grid of the first image that was given.

    Attributes
    ----------
    labels : SimpleITK.Image
        The tissues: 1 is grey matter, 2 white matter and 3 CSF.
    structures : SimpleITK.Image
        The structures, in FreeSurfer's codes.
    parcels : SimpleITK.Image
        The Desikan-Killiany parcels of the cortex, in FreeSurfer's codes.
    thickness : SimpleITK.Image
        The thickness of the cortex in millimetres, and 0 elsewhere.
    parcel_table : list of dict
        Each parcel's ``volume_ml`` and ``thickness_mm``.
    probabilities : dict of SimpleITK.Image
        The share of each voxel that is ``"GM"``, ``"WM"`` and ``"CSF"``.
    mask : SimpleITK.Image
        The brain with the CSF around it.
    volume_ml : dict of float
        The millilitres of the ``"brain"``, of each tissue, and of each structure by its FreeSurfer name.
    quality : float
        From 0 to 1, how far the white matter's outline can be trusted.
    warnings : list of str
        Whatever is doubtful about the scan or the result.
    """

    _command = "segment"
    _WITH_SURFACES: ClassVar[bool] = False

    def __init__(
        self,
        run: Run,
        parameters: SegmentationParameters,
        visit: Visit,
        measured: Measurements,
        following: tuple[Visit, Registration] | None,
    ) -> None:
        """`following` is the child's next visit, and the registration to it."""
        assert visit.segmentation is not None
        self._visit, self._found, self._following = visit, visit.segmentation, following
        self._cortex, self.volumes = measured.cortex, measured.volumes
        self.parcel_table = self._cortex.rows
        self.volume_ml = {str(row["region"]): row["volume_ml"] for row in self.volumes}
        self.quality, evidence = round(self._found.evidence.score, 3), asdict(self._found.evidence)
        weights = evidence.pop("weights")
        measures = {
            "age_months": visit.age,
            "modalities": list(visit.modalities),
            "volume_ml": {name: self.volume_ml[name] for name in ("brain", *TISSUES)},
            "brain_tissue_ml": self.volume_ml["brain tissue"],
            "intracranial_ml": self.volume_ml.get("intracranial"),
            "structure_ml": {name: self.volume_ml[name] for name in self._found.names.values()},
            "thickness_mm": self._cortex.mean_thickness,
            "quality": {"score": self.quality, **evidence},
            "weights": weights,
            "preparation": {"brain_mask": visit.outline, **visit.steps},
            "steps": [*steps_of(visit), "parcels"],
            "edited": list(visit.edited),
            "digests": digests_of(visit),
        }
        super().__init__(run, parameters, measures, list(visit.warnings))

    @cached_property
    def labels(self) -> sitk.Image:
        return self._image(self._found.tissues.labels)

    @cached_property
    def structures(self) -> sitk.Image:
        return self._image(self._found.structures)

    @cached_property
    def parcels(self) -> sitk.Image:
        return self._image(self._cortex.parcels)

    @cached_property
    def thickness(self) -> sitk.Image:
        return self._image(self._cortex.thickness)

    @cached_property
    def probabilities(self) -> dict[str, sitk.Image]:
        return {name: self._image(self._found.tissues.share(code)) for name, code in TISSUES.items()}

    @cached_property
    def mask(self) -> sitk.Image:
        return self._image(self._found.mask)

    def _image(self, values: np.ndarray) -> sitk.Image:
        return to_image(self._visit.restored(values))

    def _outputs(self) -> dict[str, Output]:
        visit, (later, step) = self._visit, self._following or (None, None)
        return {
            "anatomy": File(packed(visit, later), ".npz"),
            **(
                {"next_transform": step.fixed_to_moving, "inverse_next_transform": step.moving_to_fixed}
                if step
                else {}
            ),
            **visit.label_maps(),
            **visit.tissue_maps(self._found.tissues),
            "mask": Boxed(
                Volume(visit.mask, visit.grid).placed_on(visit.box).values, visit.box, whole=visit.grid
            ),
            "volumes": self.volumes,
            "thumbnail": File(thumbnail(self._found, visit.volumes[0]), ".jpg"),
            **self._cortex.outputs(visit.grid),
            **(
                dict(zip(visit.modalities, visit.volumes, strict=True))
                if "sample" in self._run.inputs
                else {}
            ),
        }

    def _report(self) -> tuple[str, list[Section]]:
        found = self._found
        return "Segmentation" + " of a simulated sample" * ("sample" in self._run.inputs), [
            slice_stack(
                found, self._cortex, dict(zip(self._visit.modalities, self._visit.volumes, strict=True))
            ),
            *segmentation_pictures(found, self._visit.volumes),
            Table(
                "Quality",
                "From 0 to 1: how far the white matter's outline can be trusted.",
                [{"quality": self.quality, "weights": found.evidence.weights}],
            ),
            Table(
                "Volumes",
                "In millilitres, from "
                + ("your own labels." if self._visit.uncorrected else "partial volumes."),
                self.volumes,
            ),
            *cortex_sections(self._cortex, found, self._visit.volumes[0]),
            *preparation_pictures(self._visit, "scan", found.to_frame),
        ]


Kind = TypeVar("Kind", bound=SegmentationResult)


@documented
def segment(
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
    parameters: SegmentationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> SegmentationResult:
    """Label the tissues and structures in an infant's scan, with no library, reference or download.

    The scan may be a whole head, a stripped brain or the cerebrum alone, in any pose.

    Parameters
    ----------
    {t1w, t2w, age}
    mask : path or SimpleITK.Image, optional
        Your own brain mask. Every voxel in it gets a label, and no other does.
    labels : path or SimpleITK.Image, optional
        Your own structures or tissues, such as corrected ones. Everything is then measured from them.
    {label_scheme}
    sample : bool, optional
        Segment a simulated brain in place of your images. Its `age` is 2 weeks unless you give one.
    {space, derivatives, parameters, preset, progress, changes}

    Returns
    -------
    SegmentationResult
        The label maps, probabilities, volumes and warnings.

    Raises
    ------
    InputError
        If an image or the age is missing, or a file cannot be read or is empty.

    References
    ----------
    Billot et al., Medical Image Analysis 86 (2023), for training on painted label maps.

    Examples
    --------
    >>> result = infantbrain.segment(t2w="2wk_T2w.nii.gz", age="2wk", passes=1)
    >>> white_matter_ml = result.volume_ml["WM"]
    >>> record = result.save("segmented")
    """
    parameters = choose_parameters(SegmentationParameters, parameters, preset, changes)
    scan = t1w, t2w, age, mask, labels
    return segment_one(
        SegmentationResult, scan, label_scheme, sample, space, derivatives, parameters, progress
    )


@documented
def segment_cohort(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
    exclude: Exclude | None = None,
    space: SpaceSource | None = None,
    derivatives: Derivatives | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: SegmentationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> CohortResult:
    """Run `segment` on every scan of a cohort, and gather all the volumes in one table.

    A child's visits are segmented together, unless ``together=False``.

    Parameters
    ----------
    {cohort, out, exclude, space, derivatives, jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    CohortResult
        Its output ``volumes`` has a row for each scan and region, in millilitres. ``parcel_table`` has one
        for each scan and parcel, with its thickness.

    Raises
    ------
    {InputError}

    Examples
    --------
    >>> rows = [{"subject": "sub-01", "age": "2wk", "t2w": "2wk_T2w.nii.gz"}]
    >>> table = infantbrain.segment_cohort(rows, out="volumes", passes=1).outputs["volumes"]
    """
    parameters = choose_parameters(SegmentationParameters, parameters, preset, changes)
    return segment_each(
        SegmentationResult, cohort, out, exclude, space, derivatives, jobs, scheduler, parameters, progress
    )


def segment_one(
    kind: type[Kind],
    scan: tuple[Any, ...],
    label_scheme: SchemeSource | None,
    sample: bool,
    space: SpaceSource | None,
    derivatives: Derivatives | None,
    parameters: SegmentationParameters,
    progress: Progress | None,
) -> Kind:
    t1w, t2w, age, mask, labels = scan
    if sample:
        if any(each is not None for each in (t1w, t2w, mask, labels)):
            raise InputError("Both the sample and your own images were asked for: choose one.")
        age = SAMPLE_MONTHS if age is None else parse_age(age)
        made = sample_scan(age)
        t1w, t2w = made.t1w, made.t2w
    files = Sources(derivatives)(replace(scan_files("scan", t1w, t2w, age, mask, None), corrected=labels))
    if labels is not None:  # before any that the derivatives hold
        files = replace(files, corrected=labels)
    fetching, segmenting, measuring, placing = (progress or Progress()).stages(
        fetching=0.1, segmenting=6, measuring=_cost(kind), placing=8 * (space is not None)
    )
    template = None if space is None else space_for(space, cast("float", files.age), fetching)
    run = Run(
        **inputs_of(files),
        label_scheme=label_scheme,
        sample=sample or None,
        fixed=template and template.images,
    )
    visit = visit_of(
        files, replace(_settings(parameters), correction_scheme=given_scheme(label_scheme)), segmenting
    )
    result = kind(
        run, parameters, visit, measure(visit, with_surfaces=kind._WITH_SURFACES, progress=measuring), None
    )
    result._corrections = [
        Path(each) for each in (files.corrected, files.mask) if isinstance(each, str | os.PathLike)
    ]
    if template is not None:
        extend(result, in_space(visit, template, placing))
    placing.report(1.0)
    return result


def segment_each(
    kind: type[SegmentationResult],
    cohort: CohortSource,
    out: Folder | None,
    exclude: Exclude | None,
    space: SpaceSource | None,
    derivatives: Derivatives | None,
    jobs: int,
    scheduler: str | None,
    parameters: SegmentationParameters,
    progress: Progress | None,
) -> CohortResult:
    fetching, working = (progress or Progress()).stages(fetching=0, working=1)
    return each_scan(
        cohort,
        segment_child,
        {},
        parameters,
        by_child=parameters.together,
        command=kind._command,
        tables=TABLES,
        label_scheme=None,
        out=out,
        derivatives=derivatives,
        exclude=exclude,
        jobs=jobs,
        scheduler=scheduler,
        progress=working,
        more=lambda sessions: {"kind": kind, "spaces": spaces_of(sessions, space, fetching)},
    )


def spaces_of(sessions: list[Session], space: SpaceSource | None, progress: Progress) -> list[Space | None]:
    return [None if space is None else space_for(space, session.age, progress) for session in sessions]


def _cost(kind: type[SegmentationResult]) -> int:
    """Of measuring a scan, where segmenting it costs 6."""
    return 6 if kind._WITH_SURFACES else 1


def _settings(parameters: SegmentationParameters) -> Settings:
    return Settings(preparation_by(parameters), "network", parameters.passes, EngineParameters())


def segment_child(
    stage: Path,
    *,
    kind: type[SegmentationResult],
    sessions: list[Session],
    spaces: list[Space | None],
    parameters: SegmentationParameters,
    for_others: Callable[[SegmentationResult, Session, Progress], Extras] | None = None,
    progress: Progress,
    **_: Any,
) -> dict[str, dict[str, Any]]:
    """A cohort's task. `for_others` adds what other programs want, and gives the files a BIDS App's names."""
    sessions, done = [replace(session, labels=None) for session in sessions], {}
    runs = [
        Run(**inputs_of(s), name=(s.subject, s.session), fixed=space and space.images)
        for s, space in zip(sessions, spaces, strict=True)
    ]
    segmenting, measuring = progress.stages(segmenting=6, measuring=_cost(kind) + 4 * any(spaces))
    anatomy = anatomy_of(sessions, _settings(parameters), segmenting)
    following = [*zip(anatomy.visits[1:], anatomy.steps, strict=True), None]
    for number, (session, part) in enumerate(each_of(sessions, measuring)):
        visit, space = anatomy.visits[number], spaces[number]
        making, placing = part.stages(making=_cost(kind), placing=4 * any(spaces))
        measured = measure(visit, with_surfaces=kind._WITH_SURFACES, progress=making)
        result = kind(runs[number], parameters, visit, measured, following[number])
        if space is not None:
            extend(result, in_space(visit, space, placing))
        if for_others is not None:
            extend(result, for_others(result, session, placing))
        part.report(1.0, f"Writing {session.name}")
        naming = Naming.of(session, fixed=space.label if space else "")
        write_result(result, stage / session.folder, replace(naming, with_spaces=for_others is not None))
        done[session.name] = rows_of(result.measures, result.volumes, result.parcel_table, result.warnings)
    return done


def rows_of(measures: Mapping[str, Any], volumes: Any, parcels: Any, warnings: list[str]) -> dict[str, Any]:
    """One scan's part of a cohort's `TABLES`, and its warnings."""
    overall = {name: measures[f"{name}_ml"] for name in ("brain_tissue", "intracranial")}
    tissues = [measures["volume_ml"] | overall]
    return {"volumes": volumes, "parcel_table": parcels, "tissue_volumes": tissues, "warnings": warnings}
