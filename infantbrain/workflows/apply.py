"""`apply`: carry an image or a label map through a transform."""

import os
from functools import cached_property
from pathlib import Path
from typing import cast, get_args

import numpy as np
import SimpleITK as sitk

from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.io.images import IMAGE_SUFFIXES, ImageSource, read_volume, to_image
from infantbrain.io.labels import looks_like_labels
from infantbrain.io.outputs import Output, write_outputs
from infantbrain.io.staging import staged
from infantbrain.io.transforms import TransformSource, read_transform
from infantbrain.parameters import ApplyParameters
from infantbrain.progress import Progress
from infantbrain.report.alignment import resampled_over
from infantbrain.report.page import Picture, Table
from infantbrain.workflows.result import Folder, Result, Run


class ApplyResult(Result):
    _command = "apply"

    def __init__(self, run: Run, interpolation: str, warped: Volume, reference: Volume) -> None:
        self._warped, self._reference = warped, reference
        empty = (
            "The result is empty: is the reference the transform's fixed image, and the input its moving one?"
        )
        super().__init__(
            run, ApplyParameters(interpolation=interpolation), {}, [] if warped.values.any() else [empty]
        )

    @property
    def interpolation(self) -> str:
        """The one that was used."""
        return cast(ApplyParameters, self.parameters).interpolation

    @cached_property
    def warped(self) -> sitk.Image:
        return to_image(self._warped)

    def save(self, folder: Folder) -> Path:
        """Given an image's file name, write that file alone; given a folder, a report and result.json too."""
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

    def _report(self) -> tuple[str, list[Picture | Table]]:
        return "Resampling", [resampled_over(self._warped, self._reference)]


def is_image_name(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(IMAGE_SUFFIXES)


def apply(
    transform: TransformSource,
    image: ImageSource,
    *,
    reference: ImageSource,
    interpolation: str = "auto",
    progress: Progress | None = None,
) -> ApplyResult:
    """Resample `image` onto the grid of `reference`, whose points the transform maps into `image`.

    `interpolation` is `linear`, `nearest`, `label` (smooth boundaries and no new values), or
    `auto`, which is `label` for what looks like a label map and `linear` otherwise.
    """
    run, progress = Run(transform=transform, image=image, reference=reference), progress or Progress()
    interpolation = ApplyParameters(interpolation=interpolation).interpolation
    progress.report(0.0, "Reading")
    mapping, source, target = (
        read_transform(transform),
        read_volume(image),
        read_volume(reference, "reference image"),
    )
    if interpolation not in get_args(Interpolation):
        interpolation = "label" if looks_like_labels(source.values) else "linear"
    if interpolation == "label" and source.values.dtype.kind == "f":
        source = Volume(np.rint(source.values), source.grid)
    progress.report(0.5, "Resampling")
    warped = resample(source, target.grid, mapping, interpolation=cast(Interpolation, interpolation))
    progress.report(1.0)
    return ApplyResult(run, interpolation, Volume(warped, target.grid), target)
