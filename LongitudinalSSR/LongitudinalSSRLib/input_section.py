"""The part of the panel that chooses the scans and starts a run."""

from contextlib import suppress
from typing import Any

import qt
import slicer
import vtk

from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.errors import InputError
from infantbrain.io.cohorts.sessions import name_for_age
from infantbrain.parameters import SSRParameters
from InfantBrainLib import Job
from InfantBrainLib.arguments import with_surfaces
from InfantBrainLib.samples.scans import SampleChild
from InfantBrainLib.scene.inputs import LABEL_SCHEMES
from InfantBrainLib.scene.sequences import ages_of
from InfantBrainLib.scene.view import show_layers
from InfantBrainLib.widgets.derivatives_chooser import DerivativesChooser
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.proposals import ScanProposals
from InfantBrainLib.widgets.reference_chooser import ReferenceChooser
from LongitudinalSSRLib.ssr_nodes import SSRNodes

_SOURCES = {"volumes": "Volumes with ages", "sequences": "Sequences"}
_USUAL_SCANS = 3
_SAMPLE = (
    "Make a simulated child's T1w and T2w scans at four ages from 2 weeks to 12 months, and choose them."
)
_AGE_TIP = (
    "The age, counted from term birth, with a unit: 45d, 2wk, 6mo, 1.5y, or 32pma for postmenstrual weeks."
)
_SELECTORS = {
    "t1w": (["vtkMRMLScalarVolumeNode"], "The T1w image at this age. Give it, the T2w, or both."),
    "t2w": (["vtkMRMLScalarVolumeNode"], "The T2w image at this age. It is aligned with its T1w if need be."),
    "masks": (
        ["vtkMRMLLabelMapVolumeNode", "vtkMRMLSegmentationNode"],
        "Optional: without it, the brain in a whole head is found. Every segment or non-zero label counts.",
    ),
    "landmarks": (
        ["vtkMRMLMarkupsFiducialNode"],
        "Points in this scan. They pair with the target's by name, or else by order, to measure the error.",
    ),
}


class InputSection:
    """Row n keeps its choices in the state as `age<n>`, `t1w<n>`, `t2w<n>`, `masks<n>` and `landmarks<n>`."""

    def __init__(self, panel: Panel) -> None:
        self._panel, ui = panel, panel.ui
        self._rows: list[dict[str, qt.QWidget]] = []
        panel.bind_choice("source", ui.sourceBox, _SOURCES)
        panel.bind_choice("labelScheme", ui.labelSchemeBox, LABEL_SCHEMES)
        for role in ("t1wSequence", "t2wSequence", "labels"):
            panel.bind_node(role, getattr(ui, f"{role}Selector"))
        for key in ("targetAge", "labelsAge"):
            panel.bind_text(key, getattr(ui, f"{key}Edit"))
        self._reference = ReferenceChooser(panel, ui.optionalSection.layout(), "reference")
        self._derivatives = DerivativesChooser(panel, ui.advancedSection.layout(), "derivatives", scene=True)
        self._form = panel.bind_parameters(
            "parameters",
            with_surfaces(SSRParameters),
            ui.advancedSection.layout(),
            {"model": ui.choices.layout()},
        )
        for grid in (ui.scanRows.layout(), ui.extraRows.layout()):
            grid.setColumnStretch(1, 1)
            grid.setColumnStretch(2, 1)
        panel.bind_count("scans", ui.countBox, default=_USUAL_SCANS)
        ui.sampleButton.toolTip = _SAMPLE
        panel.bind_job(
            ui.sampleButton, lambda: panel.logic.start_sample_child(), self._use_sample, keep=False
        )
        panel.bind_view(self._draw)

    def start(self) -> Job[SSRNodes]:
        state = self._panel.state
        inputs: dict[str, Any]
        if self._uses_sequences():
            ages: list[Any] = self._sequence_ages()
            inputs = {key: state.get_node(f"{key}Sequence") for key in MODALITY_NAMES}
            if not self._sequences():
                raise InputError("Choose a T1w or a T2w sequence.")
            for key in ("masks", "landmarks"):
                inputs[key] = {age: state.get_node(f"{key}{row}") for row, age in enumerate(ages)}
        else:
            rows = range(self._panel.ui.countBox.value)
            inputs = {key: [state.get_node(f"{key}{row}") for row in rows] for key in _SELECTORS}
            ages = [state.get(f"age{row}", "").strip() for row in rows]
            for row, age in enumerate(ages):
                if not age and any(nodes[row] for nodes in inputs.values()):
                    raise InputError(f"Type the age of scan {row + 1}, such as 2wk, 6mo or 1.5y.")
                if age and not any(inputs[key][row] for key in MODALITY_NAMES):
                    raise InputError(f"Choose a T1w or a T2w volume for scan {row + 1}, or clear its age.")
            inputs["ages"] = ages
        labels, labels_age = state.get_node("labels"), state.text("labelsAge")
        return self._panel.logic.start_ssr(
            **inputs,
            target_age=state.text("targetAge"),
            labels={labels_age: labels} if labels_age else labels,
            label_scheme=state.text("labelScheme"),
            brain_reference=self._reference.chosen(),
            derivatives=self._derivatives.chosen(),
            **self._form.changes,
        )

    def _use_sample(self, child: SampleChild) -> None:
        state = self._panel.state
        with slicer.util.NodeModify(state.node):
            state.set("source", "volumes")
            state.set("scans", len(child.ages))
            state.set_node("labels", None)
            for row, age in enumerate(child.ages):
                state.set(f"age{row}", f"{age:g}mo")
                for key in _SELECTORS:
                    state.set_node(f"{key}{row}", getattr(child, key)[row] if key in MODALITY_NAMES else None)
        show_layers(child.t1w[-1])

    def _uses_sequences(self) -> bool:
        return bool(self._panel.state.get("source", "") == "sequences")

    def _sequences(self) -> list[slicer.vtkMRMLSequenceNode]:
        return [node for key in MODALITY_NAMES if (node := self._panel.state.get_node(f"{key}Sequence"))]

    def _sequence_ages(self) -> list[float]:
        return sorted(
            {name_for_age(age): age for each in self._sequences() for age in ages_of(each)}.values()
        )

    def _on_index_changed(self, *_: Any) -> None:
        self._panel.state.node.Modified()

    def _draw(self) -> None:
        self._panel.removeObservers(self._on_index_changed)
        for sequence in set(self._sequences()):
            self._panel.addObserver(sequence, vtk.vtkCommand.ModifiedEvent, self._on_index_changed)
        state, ui, sequences = self._panel.state, self._panel.ui, self._uses_sequences()
        ui.volumeInputs.visible, ui.sequenceInputs.visible = not sequences, sequences
        names = []
        if sequences:
            with suppress(InputError):  # starting a run says what is wrong with the index
                names = [name_for_age(age) for age in self._sequence_ages()]
        else:
            names = [state.get(f"age{row}", "") or f"Scan {row + 1}" for row in range(ui.countBox.value)]
        while len(self._rows) < len(names):
            self._add_row(len(self._rows))
        for number, row in enumerate(self._rows):
            for widget in row.values():
                widget.visible = number < len(names)
        for row, name in zip(self._rows, names, strict=False):
            row["name"].text = name

    def _add_row(self, number: int) -> None:
        row = {"age": qt.QLineEdit(), "name": qt.QLabel()}
        row["name"].setTextFormat(qt.Qt.PlainText)
        row["age"].objectName, row["age"].toolTip = f"age{number}Edit", _AGE_TIP
        row["age"].placeholderText, row["age"].maximumWidth = "such as 6mo", 100
        self._panel.bind_text(f"age{number}", row["age"])
        for key, (node_types, tip) in _SELECTORS.items():
            selector = row[key] = slicer.qMRMLNodeComboBox()
            selector.objectName, selector.toolTip = f"{key}{number}Selector", tip
            selector.nodeTypes, selector.noneEnabled = node_types, True
            selector.showChildNodeTypes = selector.addEnabled = selector.removeEnabled = False
            if key not in MODALITY_NAMES:
                self._panel.bind_node(f"{key}{number}", selector)
        roles = {key: f"{key}{number}" for key in MODALITY_NAMES}
        ScanProposals(self._panel, roles, f"age{number}").bind({key: row[key] for key in roles})
        ui = self._panel.ui
        for rows, keys in (
            (ui.scanRows, ("age", "t1w", "t2w")),
            (ui.extraRows, ("name", "masks", "landmarks")),
        ):
            for column, key in enumerate(keys):
                rows.layout().addWidget(row[key], number + 1, column)
        self._rows.append(row)
