"""The part of the panel that adds a scan with corrected labels to a library."""

from collections.abc import Callable

from infantbrain.parameters import LibraryParameters
from InfantBrainLib import Job
from InfantBrainLib.scene.inputs import LABEL_SCHEMES
from InfantBrainLib.widgets.library_chooser import LibraryChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.scan_chooser import ScanChooser
from InfantBrainLib.worker.library_building import BuiltLibrary

_LABELS = (
    "The corrected segmentation, or a label map. Segments are known by their names: "
    "grey matter, white matter and CSF, or the library's structures."
)


class AddSection:
    def __init__(self, panel: Panel, library: LibraryChooser, use: Callable[[BuiltLibrary], None]) -> None:
        self._panel, self._library, self._use, ui = panel, library, use, panel.ui
        self.scan = ScanChooser(panel, ui.addedSection, "added", "scan")
        ui.addedLabelsLabel.text, ui.addedLabelsSelector.toolTip = "Corrected labels:", _LABELS
        panel.bind_folder("addFolder", ui.addFolderEdit)
        panel.bind_text("addSubject", ui.addSubjectEdit)
        panel.bind_choice("addScheme", ui.addSchemeBox, LABEL_SCHEMES)
        self._form = panel.bind_parameters(
            "addParameters", LibraryParameters, ui.addAdvancedSection.layout(), {}, "add_"
        )
        panel.bind_job(ui.addButton, self._start, self._added)

    def _start(self) -> Job[BuiltLibrary]:
        state = self._panel.state
        return self._panel.logic.start_add_to_library(
            self._library.chosen(),
            **self.scan.chosen(),
            subject=state.text("addSubject"),
            out=state.required_path("addFolder", "new library's folder"),
            label_scheme=state.text("addScheme"),
            **self._form.changes,
        )

    def _added(self, library: BuiltLibrary) -> None:
        # Left as they are, these would let the next child's scan replace this one.
        for key in ("addFolder", "addSubject"):
            self._panel.state.set(key, "")
        self._use(library)
