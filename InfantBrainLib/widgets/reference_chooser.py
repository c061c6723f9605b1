"""The row of a panel that chooses a brain reference. A panel's rows all show the same choice."""

import os

import ctk
import qt

from InfantBrainLib.widgets.library_button import library_button
from InfantBrainLib.widgets.panel import Panel

_KEY = "brainReference"
_TIP = (
    "Optional, for whole heads without a mask: a library's folder, whose brains show where the brain is. "
    "You may also type the path of a stripped image. Without either, the network finds the brain."
)


class ReferenceChooser:
    def __init__(self, panel: Panel, layout: qt.QFormLayout, name: str) -> None:
        """Build the row, whose widgets are named `<name>Edit` and `<name>GetButton`."""
        self._panel = panel
        edit, row = ctk.ctkPathLineEdit(), qt.QHBoxLayout()
        edit.objectName, edit.toolTip, edit.showHistoryButton = f"{name}Edit", _TIP, False
        panel.bind_folder(_KEY, edit)
        row.addWidget(edit, 1)
        row.addWidget(library_button(panel, name, lambda library: panel.state.set(_KEY, os.fspath(library))))
        layout.addRow("Brain reference:", row)

    def chosen(self) -> str | None:
        return self._panel.state.path(_KEY, "brain reference")
