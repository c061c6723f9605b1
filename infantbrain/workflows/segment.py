"""`segment`: a scan's tissues and structures, from nothing but the scan."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.ages import Age, parse_age
from infantbrain.domain.structures import STRUCTURES
from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.io.cohorts.reading import CohortSource, Session
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.library.references import preparation_by
from infantbrain.methods.visits.together import segmented_together
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.morphometry.volumes import volume_rows
from infantbrain.parameters import SegmentationParameters
from infantbrain.preprocessing.loading import inputs_of, one_session, prepared
from infantbrain.preprocessing.recognition import shown_images
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.report.page import Picture, Table
from infantbrain.report.preparation import preparation_pictures
from infantbrain.report.segmentation import cortex_sections, segmentation_pictures
from infantbrain.runner import CohortResult
from infantbrain.runner.record import Folder, Run
from infantbrain.samples.anatomical import SAMPLE_MONTHS, sample_scan
from infantbrain.segmentation.builtin.doubts import doubts
from infantbrain.segmentation.builtin.locating import assumed_location
from infantbrain.segmentation.builtin.segmenting import Segmented, locate_stripped, segment_located
from infantbrain.workflows.new_scans import each_scan
from infantbrain.workflows.result import Result, choose_parameters, write_result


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
    warnings : list of str
        Whatever is doubtful about the scan or the result.
    """

    _command = "segment"

    def __init__(
        self, run: Run, parameters: SegmentationParameters, session: Session, given: Scan, found: Segmented
    ) -> None:
        self._given, self._found, self._modalities = given, found, list(session.images)
        self._simulated, evidence = bool(run.inputs.get("sample")), found.evidence
        self.volumes, self._cortex = volume_rows(found.named), measure_cortex(found)
        self.parcel_table = self._cortex.rows
        self.volume_ml = {str(row["region"]): row["volume_ml"] for row in self.volumes}
        measures = {
            "age_months": session.age,
            "modalities": self._modalities,
            "volume_ml": {name: self.volume_ml[name] for name in ("brain", *TISSUES)},
            "structure_ml": {STRUCTURES[code].name: ml for code, ml in found.named.millilitres.items()},
            "thickness_mm": self._cortex.mean_thickness,
            "quality": vars(evidence),
            "preparation": {"brain_mask": given.outline, **given.steps},
        }
        names = dict(zip(session.images, given.names, strict=True))
        super().__init__(run, parameters, measures, [*given.warnings, *doubts(evidence, names, session.age)])

    @cached_property
    def labels(self) -> sitk.Image:
        return to_image(self._restored(self._found.named.tissues.labels))

    @cached_property
    def structures(self) -> sitk.Image:
        return to_image(self._restored(self._found.named.structures))

    @cached_property
    def parcels(self) -> sitk.Image:
        return to_image(self._restored(self._cortex.parcels))

    @cached_property
    def thickness(self) -> sitk.Image:
        return to_image(self._restored(self._cortex.thickness))

    @cached_property
    def probabilities(self) -> dict[str, sitk.Image]:
        tissues = self._found.named.tissues
        return {name: to_image(self._restored(tissues.share(code))) for name, code in TISSUES.items()}

    @cached_property
    def mask(self) -> sitk.Image:
        return to_image(self._restored(self._found.named.mask))

    def _restored(self, values: np.ndarray) -> Volume:
        return Volume(values, self._found.named.tissues.grid).placed_on(self._given.grid)

    def _outputs(self) -> dict[str, Output]:
        named, grid = self._found.named, self._given.grid
        return {
            "labels": LabelMap(self._restored(named.tissues.labels).values, grid),
            "structures": LabelMap(self._restored(named.structures).values, grid, named.names),
            **{
                f"probability_{name}": self._restored(named.tissues.share(code))
                for name, code in TISSUES.items()
            },
            "mask": self._restored(named.mask),
            "volumes": self.volumes,
            **self._cortex.outputs(grid),
            **(dict(zip(self._modalities, self._given.volumes, strict=True)) if self._simulated else {}),
        }

    def _report(self) -> tuple[str, list[Picture | Table]]:
        named = self._found.named
        pictures = segmentation_pictures(named, self._given.volumes, self._found.to_frame)
        table = Table("Volumes", "In millilitres, from partial volumes.", self.volumes)
        masked = replace(self._given, mask=self._restored(named.mask).values)
        title = "Segmentation of a simulated sample" if self._simulated else "Segmentation"
        cortex = cortex_sections(
            self._cortex, MaskedImage(named.tissues.shares[1:2], named.mask, named.tissues.grid)
        )
        return title, [*pictures, table, *cortex, *preparation_pictures(masked, "scan")]


def segment(
    *,
    t1w: ImageSource | None = None,
    t2w: ImageSource | None = None,
    age: Age | None = None,
    mask: ImageSource | None = None,
    sample: bool = False,
    parameters: SegmentationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> SegmentationResult:
    """Label the tissues and structures in an infant's scan, with no library, reference or download.

    The scan may be a whole head, a stripped brain or the cerebrum alone, in any pose.

    Parameters
    ----------
    t1w, t2w : path or SimpleITK.Image, optional
        The images of one visit. Give either or both.
    age : str or float, optional
        The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
    mask : path or SimpleITK.Image, optional
        Your own brain mask. Every voxel in it gets a label, and no other does.
    sample : bool, optional
        Segment a simulated brain in place of your images. Its `age` is 2 weeks unless you give one.
    parameters : SegmentationParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `SegmentationParameters`.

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
    if sample:
        if any(each is not None for each in (t1w, t2w, mask)):
            raise InputError("Both the sample and your own images were asked for: choose one.")
        age = SAMPLE_MONTHS if age is None else parse_age(age)
        made = sample_scan(age)
        t1w, t2w = made.t1w, made.t2w
    session = one_session("scan", t1w, t2w, age, mask, None)
    run, (segmenting, measuring) = (
        Run(**inputs_of(session), sample=sample or None),
        (progress or Progress()).stages(segmenting=6, measuring=1),
    )
    given, found = _segment(session, parameters, segmenting)
    measuring.report(0.0, "Measuring the cortex")
    result = SegmentationResult(run, parameters, session, given, found)
    measuring.report(1.0)
    return result


def segment_cohort(
    cohort: CohortSource,
    *,
    out: Folder | None = None,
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
    cohort : path or list of dict
        A BIDS folder, a table, or one dictionary for each scan, such as ``{"subject": "a", "age": "2wk",
        "t1w": path}``.
    out : path, optional
        The folder for the results. A later run there does only what is missing or has changed. Without it,
        the results last as long as the returned object.
    jobs : int, optional
        How many tasks run at once on this machine.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the tasks.
    parameters : SegmentationParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `SegmentationParameters`.

    Returns
    -------
    CohortResult
        Its output ``volumes`` has a row for each scan and region, in millilitres. ``parcel_table`` has one
        for each scan and parcel, with its thickness.

    Raises
    ------
    InputError
        If the cohort cannot be read, or every subject fails. A single subject that fails is listed in the
        result's ``failed``, and the others go on.

    Examples
    --------
    >>> rows = [{"subject": "sub-01", "age": "2wk", "t2w": "2wk_T2w.nii.gz"}]
    >>> table = infantbrain.segment_cohort(rows, out="volumes", passes=1).outputs["volumes"]
    """
    parameters = choose_parameters(SegmentationParameters, parameters, preset, changes)
    return each_scan(
        cohort,
        _child_task if parameters.together else _task,
        {},
        parameters,
        by_child=parameters.together,
        command="segment",
        tables={"volumes": "", "parcel_table": "", "tissue_volumes": "Volumes in millilitres"},
        label_scheme=None,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    )


def _segment(
    session: Session, parameters: SegmentationParameters, progress: Progress
) -> tuple[Scan, Segmented]:
    preparing, segmenting = progress.stages(preparing=1, segmenting=6)
    given = prepared(session, preparation_by(parameters), preparing, check_modality=False)
    return given, _segmented(given, session, parameters, segmenting)


def _segmented(
    given: Scan, session: Session, parameters: SegmentationParameters, progress: Progress
) -> Segmented:
    """Only a mask that the user gave or asked to keep is taken for the brain. Any other is refined."""
    locating, drawing = progress.stages(locating=1, drawing=6)
    images, mask = shown_images(given)
    location = given.location or locate_stripped(images, mask, locating) or assumed_location(mask)
    trusted = given.outline == "given" or parameters.brain_extraction == "no"
    if given.location is not None:  # the head is still there, around our first outline
        mask = Volume(np.ones_like(mask.values), mask.grid)
    return segment_located(
        dict(zip(session.images, images, strict=True)),
        mask,
        location,
        trust_mask=trusted,
        passes=parameters.passes,
        progress=drawing,
    )


def _task(
    stage: Path, *, session: Session, parameters: SegmentationParameters, progress: Progress, **_: Any
) -> dict[str, Any]:
    return _child_task(stage, sessions=[session], parameters=parameters, progress=progress)[session.name]


def _child_task(
    stage: Path, *, sessions: list[Session], parameters: SegmentationParameters, progress: Progress, **_: Any
) -> dict[str, dict[str, Any]]:
    """One child's visits, by age."""
    sessions = [replace(session, labels=None) for session in sessions]
    runs, count = [Run(**inputs_of(session)) for session in sessions], len(sessions)
    segmenting, joining, writing = progress.stages(
        segmenting=4 * count, joining=3 * count - 2.9, writing=count
    )
    visits = [
        _segment(each, parameters, part)
        for each, part in zip(sessions, segmenting.split([1] * count), strict=True)
    ]
    found, done = [visit[1] for visit in visits], dict[str, dict[str, Any]]()
    if count > 1:
        scans = [
            replace(
                given,
                mask=_mask_on(given, each),
                ready=None,
                age=session.age,
                modalities=tuple(session.images),
            )
            for session, (given, each) in zip(sessions, visits, strict=True)
        ]
        found = segmented_together(scans, found, progress=joining)
    for number, session in enumerate(sessions):
        writing.report(number / count, f"Writing {session.name}")
        result = SegmentationResult(runs[number], parameters, session, visits[number][0], found[number])
        write_result(result, stage / session.folder, Naming.of(session))
        done[session.name] = {
            "volumes": result.volumes,
            "parcel_table": result.parcel_table,
            "tissue_volumes": [result.measures["volume_ml"]],
            "warnings": result.warnings,
        }
    return done


def _mask_on(given: Scan, found: Segmented) -> np.ndarray:
    return Volume(found.named.mask, found.named.tissues.grid).placed_on(given.grid).values
