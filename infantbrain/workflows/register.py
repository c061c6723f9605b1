"""`register`: align one scan with another."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import SimpleITK as sitk

from infantbrain.anatomy.child import Settings, masked_scans
from infantbrain.anatomy.registering import comparable
from infantbrain.anatomy.sources import Derivatives, Sources
from infantbrain.anatomy.visit import steps_of
from infantbrain.geometry.grid import Volume
from infantbrain.io.images.reading import ImageSource, to_image
from infantbrain.io.labels.schemes import SchemeSource, given_scheme
from infantbrain.io.results.outputs import Output, shortened, unboxed
from infantbrain.io.transforms.files import to_itk
from infantbrain.library.references import BrainReference
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.label_maps import register_label_maps
from infantbrain.parameters import Parameters, RegistrationParameters, idle_warnings
from infantbrain.preprocessing.scans import Channels
from infantbrain.progress import Progress
from infantbrain.registration.pairwise import register_scans
from infantbrain.registration.recipes import recipe_named
from infantbrain.report.alignment import overlays, ratio_map
from infantbrain.report.page import Picture, Section
from infantbrain.report.preparation import preparation_pictures
from infantbrain.runner.record import Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.given import pair_files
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
        self,
        run: Run,
        parameters: Parameters,
        alignment: Alignment,
        measures: Mapping[str, Any] | None = None,
        warnings: Sequence[str] = (),
        outputs: Mapping[str, Output] | None = None,
    ) -> None:
        """The `measures`, `warnings` and `outputs` are a method's own, beside those of any registration."""
        self._alignment, self._registration, self._more = alignment, alignment.registration, outputs or {}
        scans = alignment.fixed, alignment.moving
        self._prepared = {role: scan for role, scan in zip(self._roles, scans, strict=True) if scan.steps}
        steps = {role: dict(scan.steps) for role, scan in self._prepared.items()}
        super().__init__(
            run,
            parameters,
            {
                **(measures or {}),
                **alignment.measures,
                "steps": steps_of(*scans) + ["thickening"] * self._registration.thickened,
                **({"preparation": steps} if steps else {}),
            },
            [*scans[0].warnings, *scans[1].warnings, *alignment.quality.warnings(), *warnings],
        )

    @cached_property
    def transform(self) -> sitk.Transform:
        return to_itk(self._registration.fixed_to_moving)

    @cached_property
    def inverse_transform(self) -> sitk.Transform:
        return to_itk(self._registration.moving_to_fixed)

    @cached_property
    def warped(self) -> sitk.Image:
        return to_image(self._warped(self._alignment.moving.volumes[0]))

    @cached_property
    def jacobian(self) -> sitk.Image:
        return to_image(shortened(self._alignment.jacobian))

    def _warped(self, image: Volume) -> Volume:
        of_labels = getattr(self.parameters, "method", "") == "hammer"
        return self._alignment.warped(image, "label" if of_labels else "linear")

    def _volume(self, role: str) -> Volume:
        return unboxed(cast("Volume", self._more[role]))

    def _image(self, role: str) -> sitk.Image:
        return to_image(self._volume(role))

    def _outputs(self) -> dict[str, Output]:
        images = enumerate(self._alignment.moving.volumes, 1)
        return {
            "transform": self._registration.fixed_to_moving,
            "inverse_transform": self._registration.moving_to_fixed,
            **{"warped" if n == 1 else f"warped_{n}": self._warped(image) for n, image in images},
            "jacobian": shortened(self._alignment.jacobian),
            **{
                "mask" if role == "scan" else f"{role}_mask": Volume(scan.mask, scan.grid)
                for role, scan in self._prepared.items()
                if scan.extracted
            },
            **self._more,
        }

    def _report(self) -> tuple[str, list[Section]]:
        return "Registration", [*overlays(self._registration, "fixed", "moving"), self._jacobian_picture()]

    def _appendix(self) -> list[Picture]:
        return [
            picture
            for role, given in self._prepared.items()
            for picture in preparation_pictures(given, role if role == "scan" else f"{role} scan")
        ]

    def _jacobian_picture(self) -> Picture:
        caption = "Moving volume over fixed volume, affine part included. White is the whole brain's ratio."
        jacobian, centre = self._alignment.jacobian, max(self._alignment.volume_ratio, 1e-3)
        return ratio_map("Jacobian", caption, jacobian, self._registration.pair.fixed, centre=centre)


@documented
def register(
    fixed: Channels,
    moving: Channels,
    *,
    fixed_mask: ImageSource | None = None,
    moving_mask: ImageSource | None = None,
    brain_reference: BrainReference | None = None,
    label_scheme: SchemeSource | None = None,
    derivatives: Derivatives | None = None,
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
    {brain_reference, label_scheme, derivatives, parameters, preset, progress, changes}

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
    run = Run(fixed=fixed, moving=moving, **masks, label_scheme=label_scheme, derivatives=derivatives)
    parameters = choose_parameters(RegistrationParameters, parameters, preset, changes)
    fetching, reading, registering, measuring = (progress or Progress()).stages(
        fetching=0.1, reading=1, registering=12, measuring=1
    )
    pair = pair_files(fixed=(fixed, fixed_mask), moving=(moving, moving_mask))
    scheme = given_scheme(label_scheme)
    if parameters.method == "hammer":
        first, second, found = register_label_maps(
            pair, scheme, polish=parameters.polish, same_subject=False, progress=registering
        )
    else:
        settings = Settings(
            preparation_with(parameters, brain_reference, fetching), "mask" if derivatives else "em"
        )
        first, second = masked_scans(list(map(Sources(derivatives), pair)), settings, reading)
        found = register_scans(
            *comparable(first, second),
            parameters,
            recipe=recipe_named(parameters.recipe),
            progress=registering,
        )
    measuring.report(0.0, "Checking the result")
    result = RegistrationResult(run, parameters, Alignment.of(first, second, found))
    result.warnings[:0] = idle_warnings(parameters, ("segmentation surfaces thickening", "in register"))
    result.warnings = list(dict.fromkeys(result.warnings))
    measuring.report(1.0)
    return result
