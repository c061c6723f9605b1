"""The part of a panel that chooses a training library."""

import qt

from InfantBrainLib.library import Library
from InfantBrainLib.widgets.library_button import library_button
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.stored_chooser import StoredChooser

_HINT = (
    "Choose a library's folder, or get a public one. "
    "Infant Joint Segmentation and Registration builds one from your own cohort."
)
_TIP = "The scans in the library. Automatic labels were made when it was built, and have not been checked."


class LibraryChooser(StoredChooser):
    def __init__(self, panel: Panel, area: qt.QWidget, hint: str = _HINT, without: str | None = None) -> None:
        super().__init__(panel, area, "library", Library.read, hint=hint, tip=_TIP, without=without)
        panel.ui.libraryFolderLayout.addWidget(library_button(panel, "library", self.choose))
