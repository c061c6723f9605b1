"""Ties a panel's widgets to its state in the scene."""

from collections.abc import Callable, Mapping

import ctk
import qt
import slicer

from infantbrain.parameters import Parameters
from InfantBrainLib.scene.state import State
from InfantBrainLib.widgets.fitting import keep_narrow
from InfantBrainLib.widgets.parameter_form import ParameterForm
from InfantBrainLib.widgets.tables import ResultTable


class Bindings:
    """Widgets write to the state and are drawn from it.

    So a script or a loaded scene changes the panel by changing the state's node.
    """

    state: State
    _views: list[Callable[[], None]]
    _roles: list[str]  # of the nodes that selectors choose
    _drawing: bool
    _refilling: bool  # whether the selectors are filling themselves from a loaded scene

    def _attempt(self, act: Callable[[], None]) -> None:
        """Call `act`, and show any error."""
        raise NotImplementedError

    def bind_view(self, draw: Callable[[], None]) -> None:
        """Call `draw` whenever the state may have changed."""
        self._views.append(draw)

    def bind_action(self, button: qt.QPushButton, act: Callable[[], None]) -> None:
        """Make `button` do something brief, whose errors are shown as a job's are."""
        button.connect("clicked()", lambda: self._attempt(act))

    def bind_node(
        self,
        role: str,
        selector: qt.QWidget,
        picked: Callable[[slicer.vtkMRMLNode | None], None] = lambda _: None,
    ) -> None:
        """Keep a qMRMLNodeComboBox's choice as a node reference. `picked` gets the one before."""

        def chosen() -> None:
            if not (self._drawing or self._refilling or slicer.mrmlScene.IsBatchProcessing()):
                before = self.state.get_node(role)
                self.state.set_node(role, selector.currentNode())
                picked(before)

        # Slicer loads most label maps and masks as scalar volumes.
        if "vtkMRMLLabelMapVolumeNode" in (kinds := list(selector.nodeTypes)):
            selector.nodeTypes = list(dict.fromkeys([*kinds, "vtkMRMLScalarVolumeNode"]))
        keep_narrow(selector)
        selector.setMRMLScene(slicer.mrmlScene)
        selector.connect("currentNodeIDChanged(QString)", chosen)
        self._roles.append(role)
        self.bind_view(lambda: selector.setCurrentNode(self.state.get_node(role)))

    def bind_text(self, key: str, edit: qt.QLineEdit) -> None:
        def draw() -> None:
            if edit.text != (text := self.state.get(key, "")):  # setting it moves the cursor
                edit.text = text

        edit.connect("textChanged(QString)", lambda text: self.state.set(key, text))
        self.bind_view(draw)

    def bind_count(self, key: str, box: qt.QSpinBox, *, default: int = 1) -> None:
        box.connect("valueChanged(int)", lambda count: self.state.set(key, count))
        self.bind_view(lambda: box.setValue(self.state.get(key, default)))

    def bind_path(self, key: str, edit: qt.QWidget) -> None:
        """Keep a ctkPathLineEdit's text."""

        def draw() -> None:
            if edit.currentPath != (path := self.state.get(key, "")):
                edit.currentPath = path

        keep_narrow(edit)
        # An empty path is not valid, and the first signal is sent only for a valid one.
        for signal in ("currentPathChanged(QString)", "validInputChanged(bool)"):
            edit.connect(signal, lambda: self.state.set(key, edit.currentPath))
        self.bind_view(draw)

    def bind_folder(self, key: str, edit: qt.QWidget) -> None:
        """Bind a path to the state, with a dialog that chooses folders."""
        edit.filters = ctk.ctkPathLineEdit.Dirs
        self.bind_path(key, edit)

    def bind_list(
        self,
        key: str,
        box: qt.QComboBox,
        choices: Callable[[], Mapping[str, str]],
        picked: Callable[[], None] = lambda: None,
    ) -> Callable[[], str]:
        """Offer `choices`, which maps what is stored to what is shown. The first is the default.

        It gives a function that gives the current one, or "". The user's choice is remembered while it is
        not on offer. `picked` is called when they make one.
        """

        def current() -> str:
            offered, wanted = choices(), self.state.get(key, "")
            return wanted if wanted in offered else next(iter(offered), "")

        def draw() -> None:
            offered = choices()
            if [box.itemText(index) for index in range(box.count)] != list(offered.values()):
                box.clear()
                box.addItems(list(offered.values()))
            box.currentIndex = list(offered).index(current()) if offered else -1

        def changed(index: int) -> None:
            if not self._drawing:
                self.state.set(key, list(choices())[index])
                self._attempt(picked)

        keep_narrow(box)
        box.connect("currentIndexChanged(int)", changed)
        self.bind_view(draw)
        return current

    def bind_choice(self, key: str, box: qt.QComboBox, choices: Mapping[str, str]) -> None:
        """Bind a box whose choices never change to the state."""
        self.bind_list(key, box, lambda: choices)

    def bind_parameters(
        self,
        key: str,
        kind: type[Parameters],
        layout: qt.QFormLayout,
        elsewhere: Mapping[str, qt.QFormLayout],
        prefix: str = "",
    ) -> ParameterForm:
        form = ParameterForm(kind, layout, elsewhere, lambda changes: self.state.set(key, changes), prefix)
        self.bind_view(lambda: form.show(self.state.get(key, {})))
        return form

    def bind_switch(self, key: str, box: qt.QCheckBox, *, default: bool) -> None:
        box.connect("clicked(bool)", lambda checked: self.state.set(key, checked))
        self.bind_view(lambda: box.setChecked(self.state.get(key, default)))

    def bind_table(self, view: qt.QTableView, table: Callable[[], slicer.vtkMRMLTableNode | None]) -> None:
        """Show what `table` gives in a qMRMLTableView, which is hidden while that is None."""
        shown = ResultTable(view)
        self.bind_view(lambda: shown.show(table()))
