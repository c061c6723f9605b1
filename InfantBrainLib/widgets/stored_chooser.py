"""The part of a panel that chooses a library or a model, and shows what it holds."""

import os
from collections.abc import Callable
from pathlib import Path

import qt

from infantbrain.errors import InputError
from InfantBrainLib.stored import Stored
from InfantBrainLib.widgets.fitting import set_lines
from InfantBrainLib.widgets.panel import Panel


class StoredChooser:
    """Errors call the folder `name`, which is also its key in the state and the start of its widgets."""

    def __init__(
        self,
        panel: Panel,
        area: qt.QWidget,
        name: str,
        read: Callable[[str], Stored],
        *,
        hint: str,
        tip: str,
        without: str | None = None,
    ) -> None:
        """`hint` is shown while no folder is chosen, and `tip` explains the contents.

        If something else is used `without` one, the part is folded away, and its title says which it is.
        """
        self._without = without
        self._panel, self.name, self._read, self._hint = panel, name, read, hint
        self._shown: str | None = None  # the folder that is described: drawing is frequent, and reading slow
        panel.load_shared("InfantBrainStored", area, name)
        self._widget("FolderSection").collapsed = without is not None
        self._widget("ContentsView").toolTip = tip
        edit = self._widget("FolderEdit")
        edit.toolTip = f"The folder of a {name}, which holds {name}.json."
        panel.bind_folder(name, edit)
        panel.bind_view(self._draw)

    def chosen(self) -> str:
        if self.chosen_if_any() is None:
            self._widget("FolderSection").collapsed = False
        return self._panel.state.required_path(self.name, self.name)

    def chosen_if_any(self) -> str | None:
        self._describe()  # the folder may have changed since it was chosen
        return self._panel.state.path(self.name, self.name)

    def choose(self, folder: os.PathLike[str]) -> None:
        self._panel.state.set(self.name, os.fspath(folder))
        self._describe()

    def _widget(self, name: str) -> qt.QWidget:
        return getattr(self._panel.ui, self.name + name)

    def _draw(self) -> None:
        if self._shown != self._panel.state.get(self.name, ""):
            self._describe()

    def _describe(self) -> None:
        state = self._panel.state
        self._shown, summary, contents = state.get(self.name, ""), self._hint, []
        try:
            if (folder := state.path(self.name, self.name)) is not None:
                stored = self._read(folder)
                summary, contents = stored.summary(), stored.contents()
        except InputError as error:
            summary = str(error)
        which = Path(self._shown.strip()).name[:40] or self._without
        title = self.name.capitalize() + (f": {which}" if self._without else "")
        self._widget("FolderSection").text = title.replace("&", "&&")
        set_lines(self._widget("SummaryLabel"), [summary])
        self._widget("ContentsView").plainText = "\n".join(contents)
        self._widget("ContentsSection").visible = bool(contents)
