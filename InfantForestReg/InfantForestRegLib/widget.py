"""The panel: its two tabs, and what passes between them."""

import slicer

from infantbrain.parameters import ForestParameters
from InfantBrainLib.samples.scans import SampleData
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.result_chooser import ResultChooser
from InfantBrainLib.widgets.scan_section import ScanSection
from InfantBrainLib.widgets.stored_chooser import StoredChooser
from InfantBrainLib.widgets.tabs import Tabs
from InfantForestRegLib.forest_nodes import ForestNodes
from InfantForestRegLib.logic import InfantForestRegLogic
from InfantForestRegLib.model import ForestModel
from InfantForestRegLib.train_section import TrainSection
from InfantForestRegLib.views import scores_of, views_of

_TABS = {"register": "Register", "train": "Train"}
_MODEL_HINT = "Choose a model's folder, or train a model."
_MODEL_TIP = "The ages and images that the model has forests for. A scan between two ages uses both."
_LABELS = (
    "Optional: your own tissues of this scan. They do not change the result: they score it with Dice, "
    "and give the white matter surface. With a fixed scan, both scans need them."
)
_SAMPLE = (
    "Build a library of three simulated children to train from, which lasts until Slicer closes, "
    "and add a fourth child's scan for the Register tab."
)


class ForestPanel(Panel):
    def bind(self) -> None:
        self.logic, ui = InfantForestRegLogic(), self.ui
        self._tabs = Tabs(self, ui.inputArea, _TABS, "Register a scan with a model, or train a model.")
        self._model = StoredChooser(
            self, ui.modelArea, "model", ForestModel.read, hint=_MODEL_HINT, tip=_MODEL_TIP
        )
        self._runs = ResultChooser(self, ui.resultArea, ForestNodes, views_of, scores_of)
        self._register = ScanSection(
            self,
            self._model,
            ForestParameters,
            ui.registerButton,
            self.logic.start_register,
            self._show_result,
        )
        ui.movingLabelsSelector.toolTip = ui.fixedLabelsSelector.toolTip = _LABELS
        self._train = TrainSection(self, self._model.choose)
        for button in (ui.sampleButton, ui.trainSampleButton):
            button.toolTip = _SAMPLE
            self.bind_job(button, lambda: self.logic.start_sample_data(), self._use_sample, keep=False)
        self._tabs.show_only_with("register", ui.resultArea)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return self._runs.outcome() if self._tabs.current == "register" else super().outcome()

    def _show_result(self, result: ForestNodes) -> None:
        self.state.set("tab", "register")
        self._runs.choose(result)

    def _use_sample(self, sample: SampleData) -> None:
        self._register.scan.choose(sample.age, vars(sample))
        self.state.set("tab", "train")
        show_layers(sample.t1w)
        self.run_job(
            lambda: self.logic.start_build_library(sample.cohort, out=self.temporary_folder() / "sample"),
            self._train.library.choose,
            keep=True,
        )
