"""The part of the panel that trains a model from a library."""

from collections.abc import Callable

from infantbrain.parameters import ForestTrainingParameters
from InfantBrainLib import Job
from InfantBrainLib.widgets.library_chooser import LibraryChooser
from InfantBrainLib.widgets.panel import Panel
from InfantForestRegLib.model import TrainedModel


class TrainSection:
    def __init__(self, panel: Panel, use: Callable[[TrainedModel], None]) -> None:
        self._panel, ui = panel, panel.ui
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

    def _start(self) -> Job[TrainedModel]:
        state = self._panel.state
        return self._panel.logic.start_train(
            self.library.chosen(),
            out=state.required_path("trainFolder", "new model's folder"),
            ages=state.ages("trainAges") or None,
            jobs=self._panel.ui.jobsBox.value,
            **self._form.changes,
        )
