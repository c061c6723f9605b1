"""`apply`: carry an image, a label map or a 4D series through transforms."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import cast, get_args

import numpy as np
import SimpleITK as sitk

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.geometry.transforms import Chain, Transform
from infantbrain.io.images.maps import Map, read_map, read_reference
from infantbrain.io.images.reading import IMAGE_SUFFIXES, ImageSource, Series, to_image
from infantbrain.io.labels.schemes import looks_like_labels
from infantbrain.io.limits import check_voxels
from infantbrain.io.results.outputs import Output, write_outputs
from infantbrain.io.staging import staged
from infantbrain.io.transforms.fields import SformField
from infantbrain.io.transforms.files import TransformSource, read_transform
from infantbrain.parameters import ApplyParameters
from infantbrain.progress import Progress
from infantbrain.report.alignment import resampled_over
from infantbrain.report.page import Section
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.result import Result

_SCALED_LABELS = 0.05  # how far a file's scaling may leave a label from its whole number
_WHOLE = 1e-4


class ApplyResult(Result):
    """What `apply` made.

    Attributes
    ----------
    warped : SimpleITK.Image
        The image on the reference's grid.
    interpolation : str
        The interpolation that was used.
    measures : dict
        The figures that `save` writes to result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    parameters : dataclass
        The parameters that were used.
    """

    _command = "apply"

    def __init__(
        self, run: Run, interpolation: str, warped: Volume, reference: Volume, warnings: list[str]
    ) -> None:
        self._warped, self._reference = warped, reference
        empty = (
            "The result is empty: is the reference the transform's fixed image, and the input its moving one?"
        )
        super().__init__(
            run,
            ApplyParameters(interpolation=interpolation),
            {},
            warnings if warped.values.any() else [*warnings, empty],
        )

    @property
    def interpolation(self) -> str:
        """The interpolation that was used: linear, nearest or label."""
        return cast(ApplyParameters, self.parameters).interpolation

    @cached_property
    def warped(self) -> sitk.Image:
        return to_image(self._warped)

    def save(self, folder: Folder) -> Path:
        """Write the image to a file, or into a folder with a report and result.json.

        Parameters
        ----------
        folder : path
            A folder, or the name of a .nii.gz, .nii, .nrrd or .mha file.

        Returns
        -------
        pathlib.Path
            The path of the image, or of result.json.

        Raises
        ------
        InputError
            If the place cannot be written, or is an input.
        """
        path = Path(folder)
        if not is_image_name(path):
            return super().save(path)
        with staged(path.parent, inputs=self._run.files) as stage:
            # ITK knows its suffixes in lower case only.
            write_outputs({stage / path.name.lower(): self._warped})
            (stage / path.name.lower()).replace(stage / path.name)
        return path

    def _outputs(self) -> dict[str, Output]:
        return {"warped": self._warped}

    def _report(self) -> tuple[str, list[Section]]:
        first = self._warped.values.reshape(-1, *self._warped.grid.shape)[0]
        return "Resampling", [resampled_over(Volume(first, self._warped.grid), self._reference)]


def is_image_name(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(IMAGE_SUFFIXES)


def apply(
    transform: TransformSource,
    image: ImageSource,
    *,
    reference: ImageSource,
    then: TransformSource | Sequence[TransformSource] = (),
    interpolation: str = "auto",
    progress: Progress | None = None,
) -> ApplyResult:
    """Resample an image onto the grid of another, through one transform or several.

    Parameters
    ----------
    transform : path or SimpleITK.Transform
        It maps the reference's points towards the image. A file is an ITK transform, or a field of
        ITK, ANTs, SPM or NiftyReg. As in ANTs, ``"[FILE,1]"`` is the inverse of an affine transform.
    image : path or SimpleITK.Image
        A scan, a label map, a map of real values, or a 4D series of them.
    reference : path or SimpleITK.Image
        The image whose grid the result takes.
    then : transform or sequence of them, optional
        Those that take the points on, in order: after ANTs' warp, its affine file. The image is
        still resampled only once.
    interpolation : {"auto", "linear", "nearest", "label"}
        ``label`` gives smooth boundaries and no new values. ``auto`` is ``label`` for what looks
        like a label map, and ``linear`` otherwise.
    progress : Progress, optional
        Reports how far the work is, and can cancel it.

    Returns
    -------
    ApplyResult
        Its ``warped`` is the resampled image, which is 4D if `image` is.

    Raises
    ------
    InputError
        If a file cannot be read, a transform is in a convention that is not supported, or the image
        holds vectors or tensors, which would have to be reoriented.

    Examples
    --------
    >>> carried = infantbrain.apply("aligned/transform.h5", "2wk_dseg.nii.gz", reference="12mo_T1w.nii.gz")
    >>> labels = carried.warped
    """
    further = list(then) if isinstance(then, Sequence) and not isinstance(then, str) else [then]
    run = Run(transform=transform, then=further or None, image=image, reference=reference)
    interpolation = ApplyParameters(interpolation=interpolation).interpolation
    progress = progress or Progress()
    progress.report(0.0, "Reading")
    steps = [step for each in (transform, *further) for step in read_transform(each).steps]
    moving, fixed = read_map(image), read_reference(reference)
    source, grid = moving.volume, fixed.volume.grid
    if isinstance(source, Series):
        check_voxels((*grid.size.tolist(), len(source.values)), "the reference image for so many volumes")
    volumes = source.values.reshape(-1, *source.grid.shape)
    if interpolation not in get_args(Interpolation):
        interpolation = "label" if all(map(_is_labelled, volumes)) else "linear"
    if interpolation == "label" and volumes.dtype.kind == "f":
        for each in volumes:
            if _whole_share(each) > 0.5:
                np.rint(each, out=each)
    progress.report(0.5, "Resampling")
    mapping = _chained(steps, fixed, moving)
    warped = resample(source, grid, mapping, interpolation=cast(Interpolation, interpolation))
    progress.report(1.0)
    warnings = [*moving.warnings, *fixed.warnings]
    return ApplyResult(run, interpolation, replace(source, values=warped, grid=grid), fixed.volume, warnings)


def _chained(steps: list[Transform], fixed: Map, moving: Map) -> Chain:
    """SPM and NiftyReg may place the image at either end differently from ITK."""
    before = [fixed.to_sform] if steps and isinstance(steps[0], SformField) else []
    after = [moving.to_sform.inverse()] if steps and isinstance(steps[-1], SformField) else []
    return Chain((*before, *steps, *after))


def _is_labelled(values: np.ndarray) -> bool:
    """One value near a whole number is a mask or an affine Jacobian, and label interpolation suits both."""
    used = values[values != 0]
    single = used.size and used.min() == used.max() and abs(float(used[0])) > 0.5
    return bool((single or _whole_share(values) == 1) and looks_like_labels(values))


def _whole_share(values: np.ndarray) -> float:
    """The share of the values, zeros apart, that stand for whole numbers.

    Values that are near several whole numbers are labels that were stored with a scale. Those that are all
    near one, as Jacobians are near 1 and diffusivities near 0, mean what they say.
    """
    if values.dtype.kind != "f" or not (used := values[values != 0]).size:
        return 1.0
    whole = np.rint(used)
    errors, labels = np.abs(used - whole), whole[whole != 0]
    if not labels.size:
        return 0.0
    return float(np.mean(errors <= (_SCALED_LABELS if labels.min() < labels.max() else _WHOLE)))
