"""The panel: its three tabs, and what passes between them."""

import slicer

from infantbrain.parameters import JointParameters
from InfantBrainLib.arguments import with_surfaces
from InfantBrainLib.samples.scans import SampleData
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.library_chooser import LibraryChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.scan_section import ScanSection
from InfantBrainLib.widgets.tabs import Tabs
from InfantBrainLib.worker.library_building import BuiltLibrary
from InfantJointSegRegLib.add_section import AddSection
from InfantJointSegRegLib.build_section import BuildSection
from InfantJointSegRegLib.joint_nodes import TissueNodes
from InfantJointSegRegLib.logic import InfantJointSegRegLogic
from InfantJointSegRegLib.result_section import ResultSection

_TABS = {"segment": "Segment", "build": "Build library", "add": "Add to library"}
_NO_LIBRARY = (
    "No library is needed: the built-in atlas is used. Choose one to learn from your own scans instead."
)
_SAMPLE_SCAN = "Make a simulated child's T1w and T2w at 12 months, and choose them."
_SAMPLE_COHORT = (
    "Make three simulated children at 2 weeks, 6 and 12 months to build a library from, "
    "and a fourth child's scan for the Segment tab."
)


class JointPanel(Panel):
    def bind(self) -> None:
        self.logic, ui = InfantJointSegRegLogic(), self.ui
        self._tabs = Tabs(self, ui.inputArea, _TABS, "Segment a scan, build a library, or add a scan to one.")
        self._library = LibraryChooser(self, ui.libraryArea, _NO_LIBRARY, without="none is needed")
        self._result = ResultSection(self, self._prepare_to_add)
        self._segment = ScanSection(
            self,
            self._library,
            with_surfaces(JointParameters),
            ui.jointButton,
            register=self.logic.start_joint,
            segment=self.logic.start_segment,
            show=self._result.show,
        )
        self._build = BuildSection(self, self._use_library)
        self._add = AddSection(self, self._library, self._use_library)
        ui.sampleDataButton.toolTip, ui.sampleButton.toolTip = _SAMPLE_SCAN, _SAMPLE_COHORT
        self.bind_job(
            ui.sampleDataButton,
            lambda: self.logic.start_sample_child(ages=[12], spacing=1.5),
            lambda child: self._segment.use_sample(child, scored=False),
            keep=False,
        )
        self.bind_job(ui.sampleButton, lambda: self.logic.start_sample_data(), self._use_sample, keep=False)
        self._tabs.show_only_with("segment", ui.resultArea)

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        return self._result.runs.outcome() if self._tabs.current == "segment" else super().outcome()

    def _use_library(self, library: BuiltLibrary) -> None:
        failures = [f"{subject} failed: {cause}" for subject, cause in library.failed.items()]
        self.state.set("warnings", [*failures, *library.warnings])
        self._library.choose(library)

    def _use_sample(self, sample: SampleData) -> None:
        with slicer.util.NodeModify(self.state.node):
            self._build.cohort.choose(sample.cohort)
            self._segment.scan.choose(sample.age, vars(sample))
            self.state.set("buildFolder", str(self.temporary_folder() / "simulated"))
        show_layers(sample.t1w)

    def _prepare_to_add(self, scan: TissueNodes, segmentation: slicer.vtkMRMLSegmentationNode) -> None:
        with slicer.util.NodeModify(self.state.node):
            self._add.scan.choose(scan.age, {**scan.inputs, "labels": segmentation})
            self.state.set("addScheme", "")
