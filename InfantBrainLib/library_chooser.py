"""The part of a panel that chooses a training library, and shows what it holds."""

import os

import ctk
import qt

from infantbrain.errors import InputError
from InfantBrainLib.library import Library
from InfantBrainLib.panel import Panel, set_lines


class LibraryChooser:
    """The folder is the state's `library`."""

    def __init__(self, panel: Panel, area: qt.QWidget) -> None:
        self._panel, ui = panel, panel.ui
        self._shown: str | None = None  # the folder that is described: drawing is frequent, and reading slow
        panel.load_shared("InfantBrainLibrary", area)
        ui.libraryEdit.filters = ctk.ctkPathLineEdit.Dirs
        panel.bind_path("library", ui.libraryEdit)
        panel.bind_view(self._draw)

    def chosen(self) -> str:
        self._describe()  # the folder may have changed since it was chosen
        return self._panel.state.required_path("library", "library")

    def choose(self, library: os.PathLike[str]) -> None:
        self._panel.state.set("library", os.fspath(library))
        self._describe()

    def _draw(self) -> None:
        if self._shown != self._panel.state.get("library", ""):
            self._describe()

    def _describe(self) -> None:
        ui, state = self._panel.ui, self._panel.state
        self._shown, contents = state.get("library", ""), []
        try:
            if (folder := state.path("library", "library")) is None:
                summary = "Choose a library's folder, or build a library."
            else:
                library = Library.read(folder)
                summary, contents = library.summary(), library.contents()
        except InputError as error:
            summary = str(error)
        set_lines(ui.librarySummaryLabel, [summary])
        ui.libraryContentsView.plainText = "\n".join(contents)
        ui.libraryContentsSection.visible = bool(contents)
