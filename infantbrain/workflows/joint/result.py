"""What `joint` finds for one scan, or for a pair."""

from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain.domain.tissues import TISSUES
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.resample import resample
from infantbrain.io.results.outputs import LabelMap
from infantbrain.io.tables import Row
from infantbrain.library.store import Library
from infantbrain.methods.alignment import Alignment
from infantbrain.methods.joint.alternation import Joint, through_template
from infantbrain.methods.joint.scan import own_tissues, template_of
from infantbrain.morphometry.cortex import measure_cortex
from infantbrain.morphometry.on_surface import Surfaces, with_surface_columns
from infantbrain.morphometry.volumes import label_rows, tissue_rows, volume_rows
from infantbrain.parameters import JointParameters, idle_warnings
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.tissue_maps import leading_key_points
from infantbrain.report.learning import image_overlays, joint_sections
from infantbrain.report.maps import tissue_map
from infantbrain.report.page import Section
from infantbrain.report.segmentation import segmentation_pictures
from infantbrain.report.surfaces import surface_sections
from infantbrain.runner.record import Run
from infantbrain.segmentation.overlap import carried_dice, tissue_dice
from infantbrain.segmentation.tissues import Tissues
from infantbrain.workflows.new_scans import as_fixed
from infantbrain.workflows.register import RegistrationResult

_KEY_POINTS = 200
_OF_A_LIBRARY = (
    "atlases patch_radius search_radius stride sparsity candidates level_sets rounds tolerance library_mask"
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
        scan: Joint,
        other: Joint | None,
        registration: Registration,
        same_child: bool,
        surfaces: Surfaces | None,
    ) -> None:
        fixed, theirs = (
            (as_fixed(other.visit), other.visit.truth) if other else template_of(scan.visit, library)
        )
        alignment, truth = Alignment.of(fixed, scan.visit, registration), scan.visit.truth
        (measures, outputs, self.volumes), self._scan = _described(scan, library), scan
        measures["same_child"] = same_child
        if truth is not None and theirs is not None:
            measures["registration_dice"] = carried_dice(theirs, truth, registration.fixed_to_moving)
            if other is not None:
                measures["through_template_dice"] = carried_dice(theirs, truth, through_template(other, scan))
        if other is not None:
            measures["fixed"], of_fixed, _ = _described(other, library)
            outputs |= {f"fixed_{role}": output for role, output in of_fixed.items()}
        elif library is None and theirs is not None:  # the user has no copy of the built-in template
            outputs |= {"template": fixed.volumes[0], "template_labels": theirs}
        outputs["warped_labels"] = LabelMap(alignment.warped(outputs["labels"], "label").values, fixed.grid)
        self._surfaces = surfaces
        if surfaces is not None:
            outputs |= surfaces.outputs()
            outputs["parcel_table"] = with_surface_columns(outputs["parcel_table"], surfaces.by_parcel())
        outputs["key_points"] = _key_points(registration)
        super().__init__(run, parameters, alignment, measures, library.cautions if library else (), outputs)
        if library is None:
            usual = idle_warnings(parameters)
            unused = idle_warnings(parameters, (_OF_A_LIBRARY, "without a library"))
            self.warnings = [*unused, *(text for text in self.warnings if text not in usual)]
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
            *(surface_sections(self._surfaces, visit.volumes[0]) if self._surfaces else ()),
            *joint_sections(
                visit.image, visit.mask, self.volumes, self._volume("uncertainty"), list(scan.stages)
            ),
        ]
        if "fixed_labels" in self._more:
            sections.append(tissue_map("The fixed scan's tissues", "", self._volume("fixed_labels"), fixed))
        overlays = image_overlays(self._registration, fixed, visit.image)
        return "Segmentation and registration", [*sections, *overlays, self._jacobian_picture()]


def _described(scan: Joint, library: Library | None) -> tuple[dict[str, Any], dict[str, Any], list[Row]]:
    """One scan's measures, outputs and volumes."""
    visit, tissues = scan.visit, own_tissues(scan.visit, scan.tissues, library)
    outputs: dict[str, Any] = {**visit.tissue_maps(tissues), "uncertainty": visit.restored(tissues.entropy)}
    if library is None:
        assert visit.segmentation is not None
        volumes = volume_rows(visit.segmentation)
        outputs |= visit.label_maps() | measure_cortex(visit.segmentation).outputs(visit.grid)
    else:
        volumes = tissue_rows(Tissues.of_labels(tissues.labels, tissues.grid))
        if scan.structures is not None:
            names = {row["index"]: row["name"] for row in library.manifest.structures}
            finer = Volume(scan.structures, scan.tissues.grid)
            values = resample(finer, visit.grid, interpolation="label", where=visit.mask)
            outputs["structures"] = LabelMap(values, visit.grid, names)
            volumes += label_rows(outputs["structures"], names, names)
    measures: dict[str, Any] = {
        "age_months": visit.age,
        "modalities": list(scan.modalities),
        "atlases": [entry.name for entry in scan.atlases],
        "changed_share": scan.changes,
        "volume_ml": {row["region"]: row["volume_ml"] for row in volumes[:4]},
    }
    if visit.truth is not None:  # which may be the very labels that corrected it
        scored = (
            visit.uncorrected.placed_on(tissues.grid).tissues
            if visit.uncorrected and not library
            else tissues
        )
        measures["dice"] = tissue_dice(scored.labels, visit.truth.values)
    return (
        measures,
        outputs | {"volumes": volumes} | ({"stages": scan.stages} if scan.stages else {}),
        volumes,
    )


def _key_points(registration: Registration) -> list[Row]:
    here = leading_key_points(registration.pair.moving, _KEY_POINTS)
    places = np.hstack([here, registration.moving_to_fixed.map_points(here)]).round(2).tolist()
    columns = ("l", "p", "s", "fixed_l", "fixed_p", "fixed_s")
    return [{"name": f"K{n}", **dict(zip(columns, row, strict=True))} for n, row in enumerate(places, 1)]
