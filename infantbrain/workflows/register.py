"""`register`: align one scan with another."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.tissues import GM, WM
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume, bounding_box
from infantbrain.geometry.resample import Interpolation, resample
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.codings import guess_scheme
from infantbrain.io.labels.schemes import Scheme, SchemeSource, given_scheme, looks_like_labels, read_labels
from infantbrain.io.results.outputs import Output, shortened
from infantbrain.io.transforms.files import to_itk
from infantbrain.library.references import BrainReference
from infantbrain.parameters import Parameters, RegistrationParameters, idle_warnings
from infantbrain.preprocessing.extraction import Reference
from infantbrain.preprocessing.scans import Channels, Scan, read_scan
from infantbrain.progress import Progress
from infantbrain.registration.masked_image import MaskedImage
from infantbrain.registration.pairwise import Registration, align, register_scans
from infantbrain.registration.quality import assess
from infantbrain.registration.tissue_maps import ONE_CHILD, TWO_CHILDREN, register_tissue_maps
from infantbrain.report.alignment import overlays, ratio_map
from infantbrain.report.page import Picture, Table
from infantbrain.report.preparation import preparation_pictures
from infantbrain.runner.record import Run
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.library import preparation_with
from infantbrain.workflows.result import Result, choose_parameters


class RegistrationResult(Result):
    """What `register` found. Its images are on the fixed image's grid.

    Attributes
    ----------
    transform, inverse_transform : SimpleITK.Transform
        From fixed points to moving points, and back, in LPS millimetres.
    warped : SimpleITK.Image
        The first moving image, brought onto the fixed one.
    jacobian : SimpleITK.Image
        The moving volume over the fixed volume at each voxel.
    measures : dict
        The figures that `save` writes to result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    parameters : dataclass
        The parameters that were used.
    """

    _command = "register"
    _roles = ("fixed", "moving")

    def __init__(
        self, run: Run, parameters: Parameters, fixed: Scan, moving: Scan, registration: Registration
    ) -> None:
        self._fixed, self._moving, self._registration = fixed, moving, registration
        self._jacobian = Volume(registration.fixed_to_moving.jacobian_determinant(fixed.grid), fixed.grid)
        scan = registration.pair.fixed
        self._brain = resample(Volume(scan.mask, scan.grid), fixed.grid, interpolation="nearest")
        quality = assess(registration, self._jacobian.values[self._brain])
        super().__init__(
            run, parameters, asdict(quality), [*fixed.warnings, *moving.warnings, *quality.warnings()]
        )
        self._prepared = {
            role: given for role, given in zip(self._roles, (fixed, moving), strict=True) if given.steps
        }
        if self._prepared:
            self.measures["preparation"] = {role: dict(given.steps) for role, given in self._prepared.items()}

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
        return to_image(shortened(self._jacobian))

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
            "jacobian": shortened(self._jacobian),
            **{
                "mask" if role == "scan" else f"{role}_mask": Volume(given.mask, given.grid)
                for role, given in self._prepared.items()
                if given.extracted
            },
        }

    def _report(self) -> tuple[str, list[Picture | Table]]:
        return "Registration", [*overlays(self._registration, "fixed", "moving"), self._jacobian_picture()]

    def _appendix(self) -> list[Picture]:
        return [
            picture
            for role, given in self._prepared.items()
            for picture in preparation_pictures(given, role if role == "scan" else f"{role} scan")
        ]

    def _jacobian_picture(self) -> Picture:
        caption = "Moving volume over fixed volume, affine part included. White is the whole brain's ratio."
        centre = max(float(np.mean(self._jacobian.values[self._brain])), 1e-3)
        return ratio_map("Jacobian", caption, self._jacobian, self._registration.pair.fixed, centre=centre)


def register(
    fixed: Channels,
    moving: Channels,
    *,
    fixed_mask: ImageSource | None = None,
    moving_mask: ImageSource | None = None,
    brain_reference: BrainReference | None = None,
    label_scheme: SchemeSource | None = None,
    parameters: RegistrationParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> RegistrationResult:
    """Align two scans: find the transform from the fixed scan's points to the moving scan's.

    The scans may be of different ages and of different children. With ``method="hammer"`` they are
    tissue label maps.

    Parameters
    ----------
    fixed, moving : path or SimpleITK.Image, or a list of them
        The scan that stays in place, and the one that is brought onto it. A list has one image for each
        contrast, such as ``[t1w, t2w]``, in the same order for both scans.
    fixed_mask, moving_mask : path or SimpleITK.Image, optional
        Your own brain masks.
    brain_reference : library, or stripped images, optional
        Brains whose masks are registered to a whole head, in place of the built-in network's outline.
    label_scheme : str or path, optional
        The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
    parameters : RegistrationParameters, optional
        All the parameters at once, in place of a `preset`.
    preset : {"default", "paper"}, optional
        The best measured values, or the published ones.
    progress : Progress, optional
        It hears how far the work has come, and can cancel it.
    **changes
        Any fields of `RegistrationParameters`.

    Returns
    -------
    RegistrationResult
        The transform, its inverse, the warped scan and the Jacobian.

    Raises
    ------
    InputError
        If a file cannot be read, or the scans have different numbers of images.

    References
    ----------
    Rueckert et al., IEEE Transactions on Medical Imaging 18 (1999), for the free-form deformation.

    Examples
    --------
    >>> aligned = infantbrain.register("12mo_T1w.nii.gz", "2wk_T1w.nii.gz")
    >>> record = aligned.save("aligned")
    """
    masks = {"fixed_mask": fixed_mask, "moving_mask": moving_mask, "brain_reference": brain_reference}
    run = Run(fixed=fixed, moving=moving, **masks, label_scheme=label_scheme)
    parameters = choose_parameters(RegistrationParameters, parameters, preset, changes)
    reading, registering, measuring = (progress or Progress()).stages(reading=1, registering=12, measuring=1)
    reading.report(0.0, "Reading the scans")
    inputs = read_scan(fixed, "fixed", fixed_mask), read_scan(moving, "moving", moving_mask)
    scheme = given_scheme(label_scheme)
    inputs = prepared_pair(inputs, parameters, brain_reference, progress=reading)
    if parameters.method == "hammer":
        registration = register_labels(*inputs, parameters, scheme, progress=registering)
    else:
        registration = register_scans(*comparable(*inputs), parameters, progress=registering)
    measuring.report(0.0, "Checking the result")
    result = RegistrationResult(run, parameters, *inputs, registration)
    result.warnings = list(
        dict.fromkeys([*idle_warnings(parameters, ("segmentation", "in register")), *result.warnings])
    )
    measuring.report(1.0)
    return result


def prepared_pair(
    inputs: tuple[Scan, Scan],
    parameters: RegistrationParameters,
    brain_reference: BrainReference | None,
    ages: tuple[float | None, float | None] = (None, None),
    *,
    progress: Progress,
) -> tuple[Scan, Scan]:
    """Without references, a scan whose brain is known serves as one for the other."""
    if parameters.method == "hammer":
        return inputs
    if len(inputs[0].volumes) != len(inputs[1].volumes):
        raise InputError(
            f"One scan has {len(inputs[0].volumes)} images and the other {len(inputs[1].volumes)}: "
            "give both the same channels, in the same order."
        )
    fetching, *parts = progress.stages(fetching=1, fixed=1, moving=1)
    preparation = preparation_with(parameters, brain_reference, fetching)
    known = [given for given in inputs if given.has_outline and not preparation.needs_extraction(given)]
    if len(known) == 1 and not preparation.references:
        mask = to_image(Volume(known[0].mask, known[0].grid))
        preparation = replace(preparation, references=(Reference({"": known[0].sources[0]}, mask),))
    first, second = (
        preparation(given, age=age, progress=part)
        for given, age, part in zip(inputs, ages, parts, strict=True)
    )
    return first, second


def comparable(fixed: Scan, moving: Scan) -> tuple[MaskedImage, MaskedImage]:
    """An outline can only be matched with another, and an error in one of ours would pass for growth."""
    strip = all(given.has_outline and not given.extracted for given in (fixed, moving))
    return fixed.cropped(strip=strip), moving.cropped(strip=strip)


def register_labels(
    fixed: Scan,
    moving: Scan,
    parameters: RegistrationParameters,
    scheme: Scheme | None,
    *,
    same_subject: bool = False,
    progress: Progress,
) -> Registration:
    """Register two tissue label maps by HAMMER."""
    aligning, matching = progress.stages(aligning=1, matching=8)
    pair = align(_tissue_map(fixed, scheme), _tissue_map(moving, scheme), progress=aligning)
    polish = (ONE_CHILD if same_subject else TWO_CHILDREN) if parameters.polish else None
    return Registration.of(pair, register_tissue_maps(pair, polish=polish, progress=matching))


def _tissue_map(given: Scan, scheme: Scheme | None) -> MaskedImage:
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
    return Tissues.of_labels(cropped.values, cropped.grid).image
