"""The row of a panel that chooses stored anatomies. A panel's rows all show the same choice."""

import ctk
import qt

from InfantBrainLib.widgets.panel import Panel

_KEY = "derivatives"
_TIP = (
    "Optional: a folder that infantbrain segment wrote. A scan that it holds is not segmented again, "
    "and your corrections of it are used."
)


class DerivativesChooser:
    def __init__(self, panel: Panel, layout: qt.QFormLayout, name: str) -> None:
        """Build the row, whose widget is named `<name>Edit`."""
        self._panel, edit = panel, ctk.ctkPathLineEdit()
        edit.objectName, edit.toolTip, edit.showHistoryButton = f"{name}Edit", _TIP, False
        panel.bind_folder(_KEY, edit)
        layout.addRow("Derivatives:", edit)

    def chosen(self) -> str | None:
        return self._panel.state.path(_KEY, "folder of derivatives")
