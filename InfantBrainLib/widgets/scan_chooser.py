"""The parts of a panel that take one scan, and an optional fixed scan."""

from collections.abc import Callable, Mapping
from typing import Any

import qt
import slicer

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.proposals import ScanProposals

_NODES = ("t1w", "t2w", "mask", "labels")


class ScanChooser:
    """Its widgets and its keys in the state start with `prefix`. Errors call the scan `name`."""

    def __init__(self, panel: Panel, area: qt.QWidget, prefix: str, name: str) -> None:
        self._panel, self._name, self._age = panel, name, f"{prefix}Age"
        self._roles = {key: prefix + key.capitalize() for key in _NODES}
        self.widget = panel.load_shared("InfantBrainScan", area, prefix)
        selectors = {key: getattr(panel.ui, f"{role}Selector") for key, role in self._roles.items()}
        self.proposals = ScanProposals(panel, {key: self._roles[key] for key in MODALITY_NAMES}, self._age)
        self.proposals.bind({key: selectors[key] for key in MODALITY_NAMES})
        for key in ("mask", "labels"):
            panel.bind_node(self._roles[key], selectors[key])
        panel.bind_text(self._age, getattr(panel.ui, f"{self._age}Edit"))

    def chosen(self) -> dict[str, Any]:
        """As keywords: `age`, and `t1w`, `t2w`, `mask` and `labels`, each of which may be None."""
        state = self._panel.state
        nodes = {key: state.get_node(role) for key, role in self._roles.items()}
        if nodes["t1w"] is None and nodes["t2w"] is None:
            raise InputError(f"Choose the T1w or the T2w of the {self._name}.")
        if (age := state.text(self._age)) is None:
            raise InputError(f"Type the age at the {self._name}, such as 2wk, 6mo or 1.5y.")
        return {**nodes, "age": age}

    def choose(self, age: float, nodes: Mapping[str, slicer.vtkMRMLNode | None]) -> None:
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set(self._age, f"{age:g}mo")
            for key, role in self._roles.items():
                state.set_node(role, nodes.get(key))


class FixedScanChooser:
    """The template, or a scan whose widgets start with `fixed`."""

    def __init__(self, panel: Panel, area: qt.QWidget, optional: Callable[[], bool]) -> None:
        """While registering is `optional`, the default is not to."""
        kinds = {"template": "The template", "scan": "Another scan"}
        panel.load_shared("InfantBrainFixedScan", area)
        self._kind = panel.bind_list(
            "fixedKind", panel.ui.fixedKindBox, lambda: {"none": "Nothing"} | kinds if optional() else kinds
        )
        self._scan = ScanChooser(panel, area, "fixed", "fixed scan")
        panel.bind_view(lambda: self._scan.widget.setVisible(self._kind() == "scan"))

    @property
    def registers(self) -> bool:
        return self._kind() != "none"

    def chosen(self) -> dict[str, Any]:
        """The fixed scan, as keywords such as `fixed_t1w`. The template has none."""
        if self._kind() != "scan":
            return {}
        return {f"fixed_{key}": value for key, value in self._scan.chosen().items()}
