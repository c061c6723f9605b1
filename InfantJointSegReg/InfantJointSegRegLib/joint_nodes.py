"""The nodes that a run leaves in the scene."""

from typing import Any, ClassVar

import slicer

from InfantBrainLib.result_nodes import ResultNodes, fact

TISSUES = {"GM": 1, "WM": 2, "CSF": 3}


def _node(role: str) -> Any:
    return property(lambda self: self.nodes.get(role))


def _measure(key: str) -> Any:
    return property(lambda self: self._facts[self.GROUP].get(key))


class TissueNodes(ResultNodes):
    """One scan's tissues, where that scan was displayed. What was not made or was deleted is None."""

    FACTS = "InfantBrain.Joint"
    GROUP: ClassVar[str] = "fixed"

    age = _measure("age_months")
    volume_ml = _measure("volume_ml")  # of brain, GM, WM and CSF
    dice = _measure("dice")  # with the labels that were given: GM, WM, CSF and mean

    segmentation = _node("labels")  # grey matter, white matter and CSF
    structures = _node("structures")  # a segmentation of the library's finer labels
    uncertainty = _node("uncertainty")  # 0 where one tissue is certain, 1 where all three are as likely
    volumes = _node("volumes")  # a table
    stages = _node("stages")  # a table of each stage's Dice with the labels that were given
    key_points = _node("key_points")

    @property
    def probabilities(self) -> dict[str, slicer.vtkMRMLScalarVolumeNode]:
        nodes = self.nodes
        return {name: node for name in TISSUES if (node := nodes.get(f"probability_{name}"))}

    @property
    def nodes(self) -> dict[str, slicer.vtkMRMLNode]:
        """By the core's output roles."""
        return self._groups()[self.GROUP]

    @property
    def inputs(self) -> dict[str, slicer.vtkMRMLNode]:
        """The scan's own `t1w`, `t2w`, `mask` and `labels`, as far as they are in the scene."""
        return self._groups()[f"{self.GROUP}Input"]


class JointNodes(TissueNodes):
    """The result of a run: the scan's tissues, and its registration to the template or the fixed scan."""

    GROUP = "scan"

    warnings = fact("warnings")
    measures = fact("measures")  # as in result.json

    transform = _node("transform")  # as the scan's only parent, aligns it with the fixed scan
    inverse_transform = _node("inverse_transform")  # as the fixed scan's only parent, aligns it with the scan
    warped = _node("warped")  # the scan on the fixed scan's grid
    warped_labels = _node("warped_labels")  # and its tissues, as a label map
    jacobian = _node("jacobian")  # the scan's volume over the fixed scan's; 0 outside the brain
    fixed_key_points = _node("fixed_key_points")  # where the key points lie in the fixed scan
    template = _node("template")
    template_labels = _node("template_labels")
    report = _node("report")  # HTML

    @property
    def fixed(self) -> TissueNodes | None:
        """The fixed scan's own tissues. None if the template was fixed."""
        return TissueNodes(self.node) if TissueNodes.GROUP in self._facts else None
