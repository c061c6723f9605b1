"""The list that chooses which map colours a cortical surface."""

from collections.abc import Callable

import qt
import slicer

from InfantBrainLib.scene.cortex import colour_by, maps_on
from InfantBrainLib.widgets.panel import Panel


class SurfaceColours:
    """It is hidden unless the node that is `shown` has several maps."""

    def __init__(
        self,
        panel: Panel,
        box: qt.QComboBox,
        shown: Callable[[], slicer.vtkMRMLNode | None],
        picked: Callable[[], None],
    ) -> None:
        self._shown = shown
        self._name = panel.bind_list(
            "surfaceMap", box, lambda: {name: f"By {name.lower()}" for name in maps_on(shown())}, picked
        )
        panel.bind_view(lambda: box.setVisible(len(maps_on(shown())) > 1))

    def apply(self) -> None:
        if name := self._name():
            colour_by(self._shown(), name)
