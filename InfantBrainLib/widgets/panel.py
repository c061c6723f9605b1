"""The base of every module's panel: state in the scene, and one job at a time."""

import logging
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import ctk
import qt
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from infantbrain.errors import Cancelled, InputError
from infantbrain.parameters import Parameters
from InfantBrainLib.scene.state import State
from InfantBrainLib.widgets.controls import naming_controls
from InfantBrainLib.widgets.parameter_form import ParameterForm
from InfantBrainLib.widgets.questions import may_install
from InfantBrainLib.widgets.report_files import ReportFiles
from InfantBrainLib.worker.installation import start_installing
from InfantBrainLib.worker.job import SCENE_CLOSED, Job
from InfantBrainLib.worker.process import MissingPackages, WorkerError

_POLL_MILLISECONDS = 50
_MOST_LISTED = 5
_BEFORE_SELECTORS, _AFTER_SELECTORS = 100.0, -100.0  # priorities of observers
_SHARED_UI = Path(__file__).parents[1] / "Resources/UI"


class Panel(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """Loads `Resources/UI/<module>.ui` as `self.ui`, and puts `self.status` into its `statusArea`.

    A subclass ties its widgets to `self.state` in `bind`. Widgets write to the state and are drawn
    from it, so a script or a loaded scene changes the panel by changing the state's node.
    """

    def bind(self) -> None:
        """Call the `bind_…` methods."""
        raise NotImplementedError

    def outcome(self) -> tuple[slicer.vtkMRMLTextNode | None, list[str]]:
        """The report and the warnings to show while no job runs."""
        return self.state.get_node("report"), self.state.get("warnings", [])

    @property
    def is_idle(self) -> bool:
        return self._job is None

    def load_part(self, name: str, area: qt.QWidget) -> qt.QWidget:
        """Put `Resources/UI/<name>.ui` into `area`, and its widgets into `self.ui`."""
        return self._add_part(self.resourcePath(f"UI/{name}.ui"), area, "")

    def load_shared(self, name: str, area: qt.QWidget, prefix: str = "") -> qt.QWidget:
        """As `load_part`, from this package. With the `prefix` "fixed", `ageEdit` becomes `fixedAgeEdit`."""
        return self._add_part(str(_SHARED_UI / f"{name}.ui"), area, prefix)

    def _add_part(self, path: str, area: qt.QWidget, prefix: str) -> qt.QWidget:
        part = slicer.util.loadUI(path)
        for name, widget in vars(slicer.util.childWidgetVariables(part)).items():
            setattr(self.ui, prefix + name[0].upper() + name[1:] if prefix else name, widget)
        area.layout().addWidget(part)
        return part

    def bind_node(self, role: str, selector: qt.QWidget) -> None:
        """Keep a qMRMLNodeComboBox's choice as a node reference."""

        def chosen() -> None:
            if not (self._drawing or self._refilling or slicer.mrmlScene.IsBatchProcessing()):
                self.state.set_node(role, selector.currentNode())

        # Slicer loads most label maps and masks as scalar volumes.
        if "vtkMRMLLabelMapVolumeNode" in (kinds := list(selector.nodeTypes)):
            selector.nodeTypes = list(dict.fromkeys([*kinds, "vtkMRMLScalarVolumeNode"]))
        # Otherwise it is as wide as the longest name in its list.
        selector.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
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

    def bind_job(
        self,
        button: qt.QPushButton,
        start: Callable[[], Job],
        show: Callable[[Any], None],
        *,
        keep: bool = True,
    ) -> None:
        """Make `button` run the job that `start` gives, and pass its result to `show`.

        With `keep`, the result's `report` text node and the job's warnings go into the state.
        """
        button.connect("clicked()", lambda: self.run_job(start, show, keep=keep))
        self.bind_view(lambda: button.setEnabled(self.is_idle))

    def bind_table(self, view: qt.QTableView, table: Callable[[], slicer.vtkMRMLTableNode | None]) -> None:
        """Show what `table` gives in a qMRMLTableView, which is hidden while that is None."""

        def draw() -> None:
            if view.mrmlTableNode() is not (node := table()):
                view.setMRMLTableNode(node)
            view.visible = node is not None

        self.bind_view(draw)

    def bind_action(self, button: qt.QPushButton, act: Callable[[], None]) -> None:
        """Make `button` do something brief, whose errors are shown as a job's are."""
        button.connect("clicked()", lambda: self._attempt(act))

    def bind_view(self, draw: Callable[[], None]) -> None:
        """Call `draw` whenever the state may have changed."""
        self._views.append(draw)

    def setup(self) -> None:
        super().setup()
        self._views: list[Callable[[], None]] = []
        self._roles: list[str] = []
        self._job: Job | None = None
        self._stray_warnings: list[str] = []  # the last job's, if `outcome` did not have them when it ended
        self._drawing = self._refilling = False
        self._temporary: tempfile.TemporaryDirectory[str] | None = None
        self._reports = ReportFiles()
        self._timer = qt.QTimer()
        self._timer.interval = _POLL_MILLISECONDS
        self._timer.connect("timeout()", self._poll)

        form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        status = slicer.util.loadUI(str(_SHARED_UI / "InfantBrainStatus.ui"))
        self.ui, self.status = (
            slicer.util.childWidgetVariables(form),
            slicer.util.childWidgetVariables(status),
        )
        self.ui.statusArea.layout().addWidget(status)
        self.layout.addWidget(form)
        self.status.cancelButton.connect("clicked()", self._cancel)
        self.status.reportButton.connect("clicked()", lambda: self.open_report(self.outcome()[0]))

        scene = slicer.mrmlScene
        self.state = State(scene, self.moduleName)
        self.bind()
        for event, act, priority in (
            (scene.NodeAboutToBeRemovedEvent, self._forget, _BEFORE_SELECTORS),
            (scene.NodeRemovedEvent, self._follow_scene, _AFTER_SELECTORS),
            (scene.EndBatchProcessEvent, self._follow_scene, _AFTER_SELECTORS),
            (scene.EndImportEvent, self._before_refilling, _BEFORE_SELECTORS),
            (scene.EndImportEvent, self._after_refilling, _AFTER_SELECTORS),
            (scene.EndCloseEvent, self._on_scene_closed, _AFTER_SELECTORS),
        ):
            self.addObserver(scene, event, act, priority=priority)
        self._say()
        self._follow_scene()

    def cleanup(self) -> None:
        self._cancel()
        self.removeObservers()
        self._reports.remove()
        if self._temporary is not None:
            self._temporary.cleanup()

    def _follow_scene(self, *_: Any) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            return
        self.removeObservers(self._draw)
        self.state = State(slicer.mrmlScene, self.moduleName)
        self.addObserver(self.state.node, vtk.vtkCommand.ModifiedEvent, self._draw)
        self._draw()

    def _before_refilling(self, *_: Any) -> None:
        """Once a scene is loaded each selector empties itself, and signals that as if it were a choice."""
        self._refilling = True

    def _after_refilling(self, *_: Any) -> None:
        self._refilling = False
        if self.is_idle:  # what was said of the last run is not true of the loaded scene
            self._stray_warnings = []
            self._say()
        self._follow_scene()

    def _on_scene_closed(self, *_: Any) -> None:
        message, self._stray_warnings = "" if self.is_idle else SCENE_CLOSED, []
        self._cancel()
        self._say(message)
        self._follow_scene()

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _forget(self, _scene: slicer.vtkMRMLScene, _event: str, node: slicer.vtkMRMLNode) -> None:
        """Empty a selector whose node is being deleted. Left alone, it would pick a neighbour."""
        for role in self._roles:
            if self.state.node.GetNodeReferenceID(role) == node.GetID():
                self.state.set_node(role, None)

    def _draw(self, *_: Any) -> None:
        if self._drawing or slicer.mrmlScene.IsBatchProcessing():
            return
        self._drawing = True
        try:
            for draw in self._views:
                draw()
            self._draw_status()
        finally:
            self._drawing = False

    def _draw_status(self) -> None:
        job, status = self._job, self.status
        report, warnings = self.outcome()
        self._draw_warnings([*self._stray_warnings, *warnings] if job is None else job.warnings)
        status.progressBar.visible = status.cancelButton.visible = job is not None
        status.reportButton.enabled = report is not None
        if job is not None:
            status.progressBar.value = round(100 * job.fraction)
            _set_text(status.messageLabel, job.message)

    def _draw_warnings(self, warnings: Sequence[str]) -> None:
        """All of them. A cohort may have hundreds, which go into a list that scrolls."""
        view, many = self.status.warningView, len(warnings) > _MOST_LISTED
        text = "\n\n".join(f"Warning: {naming_controls(warning)}" for warning in dict.fromkeys(warnings))
        _set_text(self.status.warningLabel, f"{len(set(warnings))} warnings:" if many else text)
        if view.plainText != (listed := text if many else ""):  # setting it scrolls to the top
            view.plainText = listed
        view.visible = many

    def _say(self, message: str = "", *, error: str = "") -> None:
        _set_text(self.status.messageLabel, message)
        _set_text(self.status.errorLabel, error)

    def _attempt(self, act: Callable[[], None]) -> None:
        _set_text(self.status.errorLabel, "")
        try:
            act()
        except Exception as error:
            self._fail(error)

    def run_job(self, start: Callable[[], Job], show: Callable[[Any], None], *, keep: bool) -> None:
        """What a button of `bind_job` does. One job's `show` may start the next with it."""
        self._say()
        try:
            self._job, self._stray_warnings = start(), []
            self._start, self._show, self._keep = start, show, keep
        except Exception as error:
            self._fail(error)
        else:
            self._timer.start()
            self._draw()

    def _poll(self) -> None:
        if self._job is None or slicer.mrmlScene.IsBatchProcessing():  # loading and saving run the event loop
            return
        job = self._job
        try:
            if (result := job.poll()) is None:
                self._draw_status()
                return
            self._end()
            if self._keep:
                self.state.set("warnings", job.warnings)
                self.state.set_node("report", result.report)
            self._say("Done.")
            self._show(result)
            shown = set(self.outcome()[1])
            self._stray_warnings = [warning for warning in job.warnings if warning not in shown]
            self._draw()
        except MissingPackages as missing:
            self._end()
            self._attempt(partial(self._offer_to_install, missing))
        except Exception as error:
            self._end()
            self._fail(error)

    def _offer_to_install(self, missing: MissingPackages) -> None:
        """And then start the job that lacked the packages again."""
        again = partial(self.run_job, self._start, self._show, keep=self._keep)
        self._say()
        if may_install(missing):
            self.run_job(
                lambda: start_installing(slicer.mrmlScene, missing.worker), lambda _: again(), keep=False
            )
        else:
            self._say(error=str(missing))

    def _cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self._end()
            self._say("Cancelled.")

    def _end(self) -> None:
        self._timer.stop()
        self._job = None
        self._draw()

    def _fail(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self._say("Cancelled.")
        elif isinstance(error, InputError):
            self._say(error=naming_controls(str(error)))
        else:
            logging.getLogger(__name__).error("%s failed", self.moduleName, exc_info=error)
            unexpected = f"Unexpected {type(error).__name__}: {error}. Slicer's error log has the details."
            self._say(error=str(error) if isinstance(error, WorkerError) else unexpected)

    def temporary_folder(self) -> Path:
        """A new one, which lasts until Slicer closes."""
        self._temporary = self._temporary or tempfile.TemporaryDirectory(
            prefix="InfantBrain-panel-", ignore_cleanup_errors=True
        )
        return Path(tempfile.mkdtemp(dir=self._temporary.name))

    def open_report(self, report: slicer.vtkMRMLTextNode | None) -> None:
        try:
            path = self._reports.write(report.GetText() if report else "")
        except OSError as error:
            self._say(error=f"Cannot write the report to a temporary file: {error}")
            return
        if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path))):
            self._say(error=f"No web browser answered. The report is at {path} until Slicer closes.")


def set_lines(label: qt.QLabel, lines: Sequence[str]) -> None:
    """Show the first few, or hide the label if there are none. A cohort may have hundreds."""
    if len(lines) > _MOST_LISTED + 1:
        lines = [*lines[:_MOST_LISTED], f"And {len(lines) - _MOST_LISTED} more: see the report."]
    _set_text(label, "\n".join(map(naming_controls, lines)))


def _set_text(label: qt.QLabel, text: str) -> None:
    label.text = text
    label.visible = bool(text)
