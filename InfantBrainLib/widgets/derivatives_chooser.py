"""The row of a panel that chooses stored anatomies. A panel's rows all show the same choice."""

import ctk
import qt
import slicer

from InfantBrainLib.widgets.panel import Panel

_KEY = "derivatives"
_TIP = (
    "Optional: a folder that infantbrain segment wrote. A scan that it holds is not segmented again, "
    "and your corrections of it are used."
)
_REUSE = (
    "A scan that Infant Joint Segmentation and Registration has segmented in this scene is not segmented "
    "again, and the corrections that you measured are used. A folder of derivatives comes first."
)


class DerivativesChooser:
    def __init__(self, panel: Panel, layout: qt.QFormLayout, name: str, *, scene: bool = False) -> None:
        """Build the row, whose widget is named `<name>Edit`, and to offer the `scene` a `<name>ReuseBox`."""
        self._panel, self._scene, edit = panel, scene, ctk.ctkPathLineEdit()
        edit.objectName, edit.toolTip, edit.showHistoryButton = f"{name}Edit", _TIP, False
        panel.bind_folder(_KEY, edit)
        layout.addRow("Derivatives:", edit)
        if scene:
            box = qt.QCheckBox()
            box.objectName, box.toolTip = f"{name}ReuseBox", _REUSE
            panel.bind_switch("reuse", box, default=True)
            layout.addRow("Use earlier runs:", box)

    def chosen(self) -> str | slicer.vtkMRMLScene | None:
        state = self._panel.state
        reuse = self._scene and state.get("reuse", True)
        return state.path(_KEY, "folder of derivatives") or (slicer.mrmlScene if reuse else None)
