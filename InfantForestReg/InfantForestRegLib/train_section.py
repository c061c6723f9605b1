"""The part of the panel that trains a model from a library."""

from collections.abc import Callable

import slicer

from infantbrain.parameters import ForestTrainingParameters
from InfantBrainLib import Job, Library
from InfantBrainLib.widgets.library_chooser import LibraryChooser
from InfantBrainLib.widgets.panel import Panel
from InfantForestRegLib.model import TrainedModel

# Enough for the sample's scan, and far too little for real ones.
_QUICK = {"modalities": "both", "samples": 20_000, "trees": 4}


class TrainSection:
    def __init__(self, panel: Panel, use: Callable[[TrainedModel], None]) -> None:
        self._panel, ui = panel, panel.ui
        panel.bind_view(self._forget_sample)  # before the widgets that it changes are drawn
        self.library = LibraryChooser(panel, ui.libraryArea)
        panel.bind_folder("trainFolder", ui.trainFolderEdit)
        panel.bind_text("trainAges", ui.trainAgesEdit)
        panel.bind_count("jobs", ui.jobsBox)
        self._form = panel.bind_parameters(
            "trainParameters",
            ForestTrainingParameters,
            ui.trainAdvancedSection.layout(),
            {"modalities": ui.trainSection.layout()},
            "train_",
        )
        panel.bind_job(ui.trainButton, self._start, use)

    def use_sample(self, library: Library, age: float) -> None:
        """Set up a quick training, for one age."""
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            self.library.choose(library)
            state.set("sampleLibrary", str(library.folder))
            state.set("trainFolder", str(library.folder.with_name("simulated model")))
            state.set("trainAges", f"{age:g}mo")
            state.set("trainParameters", _QUICK)

    def _forget_sample(self) -> None:
        """The quick training's settings must not outlast the sample's library."""
        state = self._panel.state
        if state.text("sampleLibrary") not in (None, state.text("library")):
            for key in ("sampleLibrary", "trainFolder", "trainAges"):
                state.set(key, "")
            state.set("trainParameters", {})

    def _start(self) -> Job[TrainedModel]:
        state = self._panel.state
        return self._panel.logic.start_train(
            self.library.chosen(),
            out=state.required_path("trainFolder", "new model's folder"),
            ages=state.ages("trainAges") or None,
            jobs=self._panel.ui.jobsBox.value,
            **self._form.changes,
        )
