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
_MODEL_HINT = "No model is needed: the built-in one is used. Choose one to use your own instead."
_MODEL_TIP = "The ages and images that the model has forests for. A scan between two ages uses both."
_SAMPLE_SCAN = "Make a simulated child's T1w and T2w at 2 weeks, with its true tissues, and choose them."
_SAMPLE_LIBRARY = (
    "Build a library of two simulated children, which lasts until Slicer closes, and set up a quick training "
    "on it. A third child's scan is chosen on the Register tab."
)


class ForestPanel(Panel):
    def bind(self) -> None:
        self.logic, ui = InfantForestRegLogic(), self.ui
        self._tabs = Tabs(self, ui.inputArea, _TABS, "Register a scan, or train a model of your own.")
        self._model = StoredChooser(
            self,
            ui.modelArea,
            "model",
            ForestModel.read,
            hint=_MODEL_HINT,
            tip=_MODEL_TIP,
            without="built-in",
        )
        self._runs = ResultChooser(
            self, ui.resultArea, ForestNodes.by_node, views_of=views_of, scores_of=scores_of
        )
        self._register = ScanSection(
            self,
            self._model,
            ForestParameters,
            ui.registerButton,
            register=self.logic.start_register,
            show=self._show_result,
        )
        self._train = TrainSection(self, self._model.choose)
        ui.sampleButton.toolTip, ui.trainSampleButton.toolTip = _SAMPLE_SCAN, _SAMPLE_LIBRARY
        self.bind_job(
            ui.sampleButton,
            lambda: self.logic.start_sample_child(ages=[0.5], spacing=1.5),
            lambda child: self._register.use_sample(child, scored=True),
            keep=False,
        )
        self.bind_job(
            ui.trainSampleButton,
            lambda: self.logic.start_sample_data(children=2),
            self._use_sample,
            keep=False,
        )
        self._tabs.show_only_with("register", ui.resultArea)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return self._runs.outcome() if self._tabs.current == "register" else super().outcome()

    def _show_result(self, result: ForestNodes) -> None:
        self.state.set("tab", "register")
        self._runs.choose(result.node)

    def _use_sample(self, sample: SampleData) -> None:
        self._register.scan.choose(sample.age, vars(sample))
        show_layers(sample.t1w)
        self.run_job(
            lambda: self.logic.start_build_library(sample.cohort, out=self.temporary_folder() / "simulated"),
            lambda library: self._train.use_sample(library, sample.age),
            keep=True,
        )
