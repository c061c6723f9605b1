"""What `joint` finds for one scan, or for a pair."""

from functools import cached_property

import SimpleITK as sitk

from infantbrain.domain.tissues import TISSUES
from infantbrain.io.results.outputs import LabelMap
from infantbrain.library.store import Library
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.joint.alternation import through_template
from infantbrain.methods.joint.describing import Description, key_points
from infantbrain.methods.joint.scan import template_of
from infantbrain.parameters import JointParameters, idle_warnings
from infantbrain.registration.pairwise import Registration
from infantbrain.report.learning import image_overlays, joint_sections
from infantbrain.report.maps import tissue_map
from infantbrain.report.page import Section
from infantbrain.report.segmentation import segmentation_pictures
from infantbrain.report.surfaces import surface_sections
from infantbrain.runner.record import Run
from infantbrain.segmentation.overlap import carried_dice
from infantbrain.workflows.new_scans import as_fixed
from infantbrain.workflows.register import RegistrationResult

_OF_A_LIBRARY = (
    "atlases patch_radius search_radius stride sparsity candidates level_sets trials rounds tolerance "
    "library_mask"
)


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
        library: Library | None,
        found: Description,
        of_fixed: Description | None,
        registration: Registration,
        same_child: bool,
    ) -> None:
        scan, other = found.scan, of_fixed.scan if of_fixed else None
        fixed, theirs = (
            (as_fixed(other.visit), other.visit.truth) if other else template_of(scan.visit, library)
        )
        alignment, truth = Alignment.of(fixed, scan.visit, registration), scan.visit.truth
        self._scan, self.volumes, self._surfaces = scan, found.volumes, found.surfaces
        measures, outputs = {**found.measures, "same_child": same_child}, dict(found.outputs)
        if truth is not None and theirs is not None:
            measures["registration_dice"] = carried_dice(theirs, truth, registration.fixed_to_moving)
            if other is not None:
                measures["through_template_dice"] = carried_dice(theirs, truth, through_template(other, scan))
        if of_fixed is not None:
            measures["fixed"] = of_fixed.measures
            outputs |= {f"fixed_{role}": output for role, output in of_fixed.outputs.items()}
        elif library is None and theirs is not None:  # the user has no copy of the built-in template
            outputs |= {"template": fixed.volumes[0], "template_labels": theirs}
        outputs["warped_labels"] = LabelMap(alignment.warped(outputs["labels"], "label").values, fixed.grid)
        outputs["key_points"] = key_points(registration)
        super().__init__(run, parameters, alignment, measures, library.cautions if library else (), outputs)
        if library is None:
            usual = idle_warnings(parameters)
            unused = idle_warnings(parameters, (_OF_A_LIBRARY, "without a library"))
            self.warnings = [*unused, *(text for text in self.warnings if text not in usual)]
            self.warnings += found.surfaces.warnings(scan.visit.names[0]) if found.surfaces else ()
        elif parameters.surfaces:
            self.warnings.insert(0, "--surfaces has no effect with a library.")

    @cached_property
    def labels(self) -> sitk.Image:
        return self._image("labels")

    @cached_property
    def probabilities(self) -> dict[str, sitk.Image]:
        return {name: self._image(f"probability_{name}") for name in TISSUES}

    @cached_property
    def uncertainty(self) -> sitk.Image:
        return self._image("uncertainty")

    @cached_property
    def structures(self) -> sitk.Image | None:
        return self._image("structures") if "structures" in self._more else None

    def _report(self) -> tuple[str, list[Section]]:
        scan, visit, fixed = self._scan, self._scan.visit, self._alignment.fixed.image
        found = None if scan.atlases else visit.segmentation
        source = "From the built-in segmentation." if found else f"From {len(scan.atlases)} atlases."
        sections = [
            tissue_map("Tissues", source, self._volume("labels"), visit.image),
            *(segmentation_pictures(found, visit.volumes) if found else ()),
            *(
                surface_sections(self._surfaces, visit.volumes[0])
                if self._surfaces and self._surfaces.hemispheres
                else ()
            ),
            *joint_sections(
                visit.image, visit.mask, self.volumes, self._volume("uncertainty"), list(scan.stages)
            ),
        ]
        if "fixed_labels" in self._more:
            sections.append(tissue_map("The fixed scan's tissues", "", self._volume("fixed_labels"), fixed))
        overlays = image_overlays(self._registration, fixed, visit.image)
        return "Segmentation and registration", [*sections, *overlays, self._jacobian_picture()]
