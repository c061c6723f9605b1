"""The nodes that a registration leaves in the scene."""

from typing import Any

import slicer

from InfantBrainLib.scene.result_nodes import ScanNodes, fact, node_of


def _measure(key: str) -> Any:
    return property(lambda self: self.measures.get(key))


class FixedNodes(ScanNodes):
    """The fixed scan's `inputs`."""

    FACTS = "InfantBrain.Forest"
    GROUP = "fixed"


class ForestNodes(ScanNodes):
    """A scan's registration to the template or the fixed scan. What was not made or was deleted is None."""

    FACTS = FixedNodes.FACTS
    GROUP = "scan"

    measures = fact("measures")  # as in result.json
    dice = _measure("registration_dice")  # of the labels that were given: GM, WM, CSF and mean
    initial_dice = _measure("initial_dice")
    distance_mm = _measure("white_matter_distance_mm")  # the mean between the white matter surfaces

    transform = node_of("transform")  # as the scan's only parent, aligns it with the fixed scan
    initial_transform = node_of("initial_transform")  # likewise, before the finishing registration
    inverse_transform = node_of("inverse_transform")  # aligns the fixed scan with the scan
    warped = node_of("warped")  # the scan on the fixed scan's grid
    template_like = node_of("template_like")  # the scan as it should look at the template's age
    warped_template_like = node_of("warped_template_like")
    confidence = node_of("confidence")  # 1 where the trees agree
    warped_labels = node_of("warped_labels")  # the labels that were given, as tissues on the fixed grid
    surface = node_of("surface")  # of their white matter, with its distance to the fixed one
    fixed_mask = node_of("fixed_mask")  # as `mask`, of the fixed scan
    template = node_of("template")
    template_labels = node_of("template_labels")

    @property
    def fixed_image(self) -> slicer.vtkMRMLScalarVolumeNode | None:
        """What the scan was registered to: the template, or the fixed scan's own node."""
        return self.template or FixedNodes(self.node).image
