"""`register`: align one scan with another."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.io.images import ImageSource, to_image
from infantbrain.io.label_codings import guess_scheme
from infantbrain.io.labels import GM, WM, Scheme, SchemeSource, looks_like_labels, read_labels, read_scheme
from infantbrain.io.outputs import Output
from infantbrain.io.transforms import to_itk
from infantbrain.parameters import Parameters, RegistrationParameters
from infantbrain.preprocessing.scans import Channels, Input, read_input
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import Registration, align, register_scans
from infantbrain.registration.quality import assess
from infantbrain.registration.scan import Scan
from infantbrain.registration.tissue_maps import ONE_CHILD, TWO_CHILDREN, register_tissue_maps
from infantbrain.report.alignment import overlays, ratio_map
from infantbrain.report.page import Picture, Table
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.result import Result, Run, choose_parameters


class RegistrationResult(Result):
    """The images are on the fixed image's grid."""

    _command = "register"

    def __init__(
        self, run: Run, parameters: Parameters, fixed: Input, moving: Input, registration: Registration
    ) -> None:
        self._fixed, self._moving, self._registration = fixed, moving, registration
        self._jacobian = Volume(registration.fixed_to_moving.jacobian_determinant(fixed.grid), fixed.grid)
        scan = registration.pair.fixed
        self._brain = resample(Volume(scan.mask, scan.grid), fixed.grid, interpolation="nearest")
        quality = assess(registration, self._jacobian.values[self._brain])
        super().__init__(
            run, parameters, asdict(quality), [*fixed.warnings, *moving.warnings, *quality.warnings()]
        )

    @cached_property
    def transform(self) -> sitk.Transform:
        """Maps fixed points to moving points, so it resamples the moving image onto the fixed grid."""
        return to_itk(self._registration.fixed_to_moving)

    @cached_property
    def inverse_transform(self) -> sitk.Transform:
        """Maps moving points to fixed points."""
        return to_itk(self._registration.moving_to_fixed)

    @cached_property
    def warped(self) -> sitk.Image:
        """The first moving image."""
        return to_image(self._warped(0))

    @cached_property
    def jacobian(self) -> sitk.Image:
        """Moving volume over fixed volume at each voxel, affine part included."""
        return to_image(self._jacobian)

    def _warped(self, channel: int) -> Volume:
        grid = self._fixed.grid
        kind: Interpolation = "label" if getattr(self.parameters, "method", "") == "hammer" else "linear"
        volume, forward = self._moving.volumes[channel], self._registration.fixed_to_moving
        return Volume(resample(volume, grid, forward, interpolation=kind), grid)

    def _outputs(self) -> dict[str, Output]:
        return {
            "transform": self._registration.fixed_to_moving,
            "inverse_transform": self._registration.moving_to_fixed,
            **{
                f"warped_{c + 1}" if c else "warped": self._warped(c)
                for c in range(len(self._moving.volumes))
            },
            "jacobian": self._jacobian,
        }

    def _report(self) -> tuple[str, list[Picture | Table]]:
        caption = "Moving volume over fixed volume, affine part included. White is the whole brain's ratio."
        centre = max(float(np.mean(self._jacobian.values[self._brain])), 1e-3)
        jacobian = ratio_map(
            "Jacobian", caption, self._jacobian, self._registration.pair.fixed, centre=centre
        )
        return "Registration", [*overlays(self._registration, "fixed", "moving"), jacobian]


def register(
    fixed: Channels,
    moving: Channels,
    *,
    fixed_mask: ImageSource | None = None,
    moving_mask: ImageSource | None = None,
    label_scheme: SchemeSource | None = None,
    parameters: RegistrationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> RegistrationResult:
    """Find the transform from the fixed scan's points to the moving scan's.

    A scan is a path or a SimpleITK image, or a list of them with one for each channel, such as
    `[t1w, t2w]`. The masks are brain masks; a scan with an empty background needs none. Any field
    of `RegistrationParameters` can be given as a keyword, such as `method="demons"`. With
    `method="hammer"` the scans are tissue label maps, whose coding `label_scheme` may name.
    """
    run = Run(
        fixed=fixed, moving=moving, fixed_mask=fixed_mask, moving_mask=moving_mask, label_scheme=label_scheme
    )
    parameters = choose_parameters(RegistrationParameters, parameters, preset, changes)
    reading, registering, measuring = (progress or Progress()).split([1, 12, 1])
    reading.report(0.0, "Reading the scans")
    inputs = read_input(fixed, "fixed", fixed_mask), read_input(moving, "moving", moving_mask)
    scheme = None if label_scheme is None else read_scheme(label_scheme)
    registration = register_inputs(*inputs, parameters, scheme=scheme, progress=registering)
    measuring.report(0.0, "Checking the result")
    result = RegistrationResult(run, parameters, *inputs, registration)
    measuring.report(1.0)
    return result


def register_inputs(
    fixed: Input,
    moving: Input,
    parameters: RegistrationParameters,
    *,
    same_subject: bool = False,
    scheme: Scheme | None = None,
    progress: Progress,
) -> Registration:
    if parameters.method == "hammer":
        aligning, matching = progress.split([1, 8])
        pair = align(_tissue_map(fixed, scheme), _tissue_map(moving, scheme), progress=aligning)
        polish = (ONE_CHILD if same_subject else TWO_CHILDREN) if parameters.polish else None
        return Registration.of(pair, register_tissue_maps(pair, polish=polish, progress=matching))
    if len(fixed.volumes) != len(moving.volumes):
        raise InputError(
            f"One scan has {len(fixed.volumes)} images and the other {len(moving.volumes)}: "
            "give both the same channels, in the same order."
        )
    # An outline can only be matched with another.
    scans = fixed.scan(strip=moving.has_outline), moving.scan(strip=fixed.has_outline)
    return register_scans(*scans, parameters, same_subject=same_subject, progress=progress)


def _tissue_map(given: Input, scheme: Scheme | None) -> Scan:
    volume, name = given.volumes[0], given.names[0]
    if len(given.volumes) > 1 or volume.values.min() < 0 or not looks_like_labels(volume.values):
        raise InputError(
            f"Cannot use {name}: hammer takes one tissue label map for each scan. Use ffd for images."
        )
    labels = read_labels(to_image(volume), volume.grid, given.mask)
    tissues = (scheme or guess_scheme(labels, given.sources[0])).to_tissues(labels) * given.mask
    if not np.isin([GM, WM], tissues).all():
        raise InputError(f"Cannot use {name}: it lacks grey or white matter. Check --label-scheme.")
    cropped = Volume(tissues, volume.grid).cropped(bounding_box(tissues > 0, 4))
    return Tissues.of_labels(cropped.values, cropped.grid).scan
