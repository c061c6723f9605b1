"""The nodes that a run leaves in the scene."""

from typing import Any

import slicer

from infantbrain.domain.tissues import TISSUES
from InfantBrainLib.scene.result_nodes import ScanNodes, fact, node_of


def _measure(key: str) -> Any:
    return property(lambda self: self._facts[self.GROUP].get(key))


class TissueNodes(ScanNodes):
    """One scan's tissues, where that scan was displayed. What was not made or was deleted is None."""

    FACTS = "InfantBrain.Joint"
    GROUP = "fixed"

    age = _measure("age_months")
    atlases = _measure("atlases")  # the names of the library's scans that were used, if any
    volume_ml = _measure("volume_ml")  # of brain, GM, WM and CSF
    dice = _measure("dice")  # with the labels that were given: GM, WM, CSF and mean

    segmentation = node_of("labels")  # grey matter, white matter and CSF
    structures = node_of("structures")  # a segmentation of the built-in structures, or of a library's
    parcels = node_of("parcels")  # a label map of the Desikan-Killiany parcels; none with a library
    thickness = node_of("thickness")  # of the cortex, in mm
    parcel_table = node_of("parcel_table")  # each parcel's volume and thickness
    white_surface = node_of("white_surface")  # a model of both hemispheres, with each map as an array
    pial_surface = node_of("pial_surface")
    inflated_surface = node_of("inflated_surface")
    uncertainty = node_of("uncertainty")  # 0 where one tissue is certain, 1 where all three are as likely
    volumes = node_of("volumes")  # a table
    stages = node_of("stages")  # a table of each stage's Dice with the labels that were given
    key_points = node_of("key_points")

    @property
    def probabilities(self) -> dict[str, slicer.vtkMRMLScalarVolumeNode]:
        nodes = self.nodes
        return {name: node for name in TISSUES if (node := nodes.get(f"probability_{name}"))}


class SegmentNodes(TissueNodes):
    """The result of `segment`: one scan's tissues, structures and volumes."""

    FACTS = "InfantBrain.Segment"
    GROUP = "scan"

    measures = fact("measures")  # as in result.json


class JointNodes(TissueNodes):
    """The result of a run: the scan's tissues, and its registration to the template or the fixed scan."""

    GROUP = "scan"

    measures = fact("measures")  # as in result.json

    transform = node_of("transform")  # as the scan's only parent, aligns it with the fixed scan
    inverse_transform = node_of("inverse_transform")  # likewise, aligns the fixed scan with the scan
    warped = node_of("warped")  # the scan on the fixed scan's grid
    warped_labels = node_of("warped_labels")  # and its tissues, as a label map
    jacobian = node_of("jacobian")  # the scan's volume over the fixed scan's; 0 outside the brain
    fixed_key_points = node_of("fixed_key_points")  # where the key points lie in the fixed scan
    template = node_of("template")
    template_labels = node_of("template_labels")

    @property
    def fixed(self) -> TissueNodes | None:
        """The fixed scan's own tissues. None if the template was fixed."""
        return TissueNodes(self.node) if TissueNodes.GROUP in self._facts else None
