"""What `joint` finds for one scan, or for a pair."""

from functools import cached_property

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.images.reading import to_image
from infantbrain.io.results.outputs import LabelMap, Output
from infantbrain.io.tables import Row
from infantbrain.methods.joint.alternation import through_template
from infantbrain.parameters import JointParameters, idle_warnings
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.tissue_maps import leading_key_points
from infantbrain.report.learning import image_overlays, joint_sections
from infantbrain.report.maps import tissue_map
from infantbrain.report.page import Picture, Table
from infantbrain.report.segmentation import segmentation_pictures
from infantbrain.runner.record import Run
from infantbrain.segmentation.overlap import carried_dice
from infantbrain.workflows.joint.scan import Findings
from infantbrain.workflows.new_scans import all_warnings
from infantbrain.workflows.register import RegistrationResult

_KEY_POINTS = 200
_OF_A_LIBRARY = "atlases patch_radius search_radius stride sparsity candidates rounds tolerance"


class JointResult(RegistrationResult):
    """What `joint` found: a `RegistrationResult` whose moving scan is yours, and that scan's tissues.

    The images below are on your scan's grid.

    Attributes
    ----------
    labels : SimpleITK.Image
        1 is grey matter, 2 white matter and 3 CSF.
    probabilities : dict of SimpleITK.Image
        The probability of ``"GM"``, ``"WM"`` and ``"CSF"``.
    uncertainty : SimpleITK.Image
        0 where one tissue is certain, and 1 where all three are as likely.
    structures : SimpleITK.Image or None
        FreeSurfer's codes without a library. With one, its finer labels, if it has any.
    volumes : list of dict
        The millilitres of the brain, each tissue and each structure.
    """

    _command = "joint"
    _roles = ("fixed", "scan")

    def __init__(
        self,
        run: Run,
        parameters: JointParameters,
        scan: Findings,
        other: Findings | None,
        registration: Registration,
        same_child: bool,
    ) -> None:
        theirs: Volume | None
        if other is None:
            template = scan.template
            fixed, theirs, self._template_outputs = template.given, template.labels, template.outputs
        else:
            fixed, theirs, self._template_outputs = other.loaded, other.given, {}
        super().__init__(run, parameters, fixed, scan.loaded, registration)
        self._scan, self._other, self._own, self.volumes = scan, other, scan.outputs(), scan.volumes()
        self.measures = {**scan.measures(), "same_child": same_child, **self.measures}
        if scan.given is not None and theirs is not None:
            self.measures["registration_dice"] = carried_dice(
                theirs, scan.given, registration.fixed_to_moving
            )
            if other is not None:
                route = through_template(other.joint, scan.joint)
                self.measures["through_template_dice"] = carried_dice(theirs, scan.given, route)
        if other is not None:
            self.measures["fixed"] = other.measures()
        if scan.library is None:
            unused = idle_warnings(parameters, (_OF_A_LIBRARY, "without a library"))
            self.warnings = [
                *unused,
                *(text for text in self.warnings if text not in idle_warnings(parameters)),
            ]
        self.warnings = all_warnings(scan.warnings, other.warnings if other else [], self.warnings)

    @cached_property
    def labels(self) -> sitk.Image:
        """1 GM, 2 WM, 3 CSF."""
        return self._image("labels")

    @cached_property
    def probabilities(self) -> dict[str, sitk.Image]:
        """The probability of `GM`, `WM` and `CSF`."""
        return {name: self._image(f"probability_{name}") for name in TISSUES}

    @cached_property
    def uncertainty(self) -> sitk.Image:
        """The probabilities' entropy: 0 where one tissue is certain, and 1 where all three are as likely."""
        return self._image("uncertainty")

    @cached_property
    def structures(self) -> sitk.Image | None:
        """FreeSurfer's codes without a library; with one, its finer labels if it has any."""
        return self._image("structures") if "structures" in self._own else None

    def _image(self, role: str) -> sitk.Image:
        volume = self._own[role]
        assert isinstance(volume, Volume)
        return to_image(volume)

    def _outputs(self) -> dict[str, Output]:
        grid, forward = self._fixed.grid, self._registration.fixed_to_moving
        labels = Volume(self._scan.tissues.labels, self._scan.tissues.grid)
        outputs = {
            **self._own,
            **super()._outputs(),
            **self._template_outputs,
            "key_points": self._key_points(),
        }
        outputs["warped_labels"] = LabelMap(resample(labels, grid, forward, interpolation="label"), grid)
        if self._other is not None:
            outputs |= {f"fixed_{role}": output for role, output in self._other.outputs().items()}
        return outputs

    def _key_points(self) -> list[Row]:
        here = leading_key_points(self._registration.pair.moving, _KEY_POINTS)
        places = np.hstack([here, self._registration.moving_to_fixed.map_points(here)]).round(2).tolist()
        columns = ("l", "p", "s", "fixed_l", "fixed_p", "fixed_s")
        return [{"name": f"K{n}", **dict(zip(columns, row, strict=True))} for n, row in enumerate(places, 1)]

    def _report(self) -> tuple[str, list[Picture | Table]]:
        scan, fixed, uncertainty = self._scan, self._fixed.cropped(), self._own["uncertainty"]
        assert isinstance(uncertainty, Volume)
        new, found = scan.loaded.image, scan.found
        source = "From the built-in segmentation." if found else f"From {len(scan.atlases)} atlases."
        sections = [
            tissue_map("Tissues", source, Volume(scan.tissues.labels, new.grid), new),
            *(segmentation_pictures(found.named, self._moving.volumes, found.to_frame) if found else ()),
            *joint_sections(new, self._moving.mask, self.volumes, uncertainty, scan.stages),
        ]
        if self._other is not None:
            theirs = Volume(self._other.tissues.labels, fixed.grid)
            sections.append(tissue_map("The fixed scan's tissues", "", theirs, fixed))
        overlays = image_overlays(self._registration, fixed, new)
        return "Segmentation and registration", [*sections, *overlays, self._jacobian_picture()]
