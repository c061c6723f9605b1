"""The base of every module's panel: state in the scene, and one job at a time."""

import logging
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qt
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from infantbrain.errors import Cancelled, InputError
from InfantBrainLib.scene.state import State
from InfantBrainLib.widgets.bindings import Bindings
from InfantBrainLib.widgets.controls import naming_controls
from InfantBrainLib.widgets.fitting import Fitting, set_text
from InfantBrainLib.widgets.questions import may_install
from InfantBrainLib.widgets.report_files import ReportFiles
from InfantBrainLib.widgets.status import draw_status
from InfantBrainLib.worker.installation import start_installing
from InfantBrainLib.worker.job import SCENE_CLOSED, Job
from InfantBrainLib.worker.process import MissingPackages, WorkerError

_POLL_MILLISECONDS = 50
_BEFORE_SELECTORS, _AFTER_SELECTORS = 100.0, -100.0  # priorities of observers
_SHARED_UI = Path(__file__).parents[1] / "Resources/UI"


class Panel(ScriptedLoadableModuleWidget, VTKObservationMixin, Bindings):
    """Loads `Resources/UI/<module>.ui` as `self.ui`, and puts `self.status` into its `statusArea`.

    A subclass ties its widgets to `self.state` in `bind`.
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
            self._fitting.watch(widget)
            setattr(self.ui, prefix + name[0].upper() + name[1:] if prefix else name, widget)
        area.layout().addWidget(part)
        return part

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

    def bind_arrival(self, act: Callable[[], None]) -> None:
        """Call `act` when the user comes to this module, or loads something while it is open."""
        self._arrivals.append(act)

    def enter(self) -> None:
        """Slicer calls this when the module is opened."""
        self._draw()
        for act in self._arrivals if self.is_idle else ():
            self._attempt(act)

    def setup(self) -> None:
        super().setup()
        self._views, self._roles, self._fitting = [], [], Fitting()
        self._arrivals: list[Callable[[], None]] = []
        self._job: Job | None = None
        self._stray_warnings: list[str] = []  # the last job's, if `outcome` did not have them when it ended
        self._drawing = self._refilling = False
        self._temporary: tempfile.TemporaryDirectory[str] | None = None
        self._reports = ReportFiles()
        self._timer = qt.QTimer()
        self._timer.interval = _POLL_MILLISECONDS
        self._timer.connect("timeout()", self._poll)
        self._added = qt.QTimer()  # a node is added before it has its image and its file's name
        self._added.setSingleShot(True)
        self._added.connect("timeout()", self._after_adding)

        form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        status = slicer.util.loadUI(str(_SHARED_UI / "InfantBrainStatus.ui"))
        self.ui, self.status = (
            slicer.util.childWidgetVariables(form),
            slicer.util.childWidgetVariables(status),
        )
        for widget in vars(self.status).values():
            self._fitting.watch(widget)
        self.ui.statusArea.layout().addWidget(status)
        self.layout.addWidget(form)
        self.status.cancelButton.connect("clicked()", self._cancel)
        self.status.reportButton.connect("clicked()", lambda: self.open_report(self.outcome()[0]))

        scene = slicer.mrmlScene
        self.state = State(scene, self.moduleName)
        self.bind()
        for event, act, priority in (
            (scene.NodeAboutToBeRemovedEvent, self._forget, _BEFORE_SELECTORS),
            (scene.NodeAddedEvent, self._on_added, _AFTER_SELECTORS),
            (scene.NodeRemovedEvent, self._follow_scene, _AFTER_SELECTORS),
            (scene.EndBatchProcessEvent, self._follow_scene, _AFTER_SELECTORS),
            (scene.EndImportEvent, self._before_refilling, _BEFORE_SELECTORS),
            (scene.EndImportEvent, self._after_refilling, _AFTER_SELECTORS),
            (scene.EndCloseEvent, self._on_scene_closed, _AFTER_SELECTORS),
        ):
            self.addObserver(scene, event, act, priority=priority)
        self.say()
        self._follow_scene()

    def cleanup(self) -> None:
        self._cancel()
        self._added.stop()
        self._fitting.stop()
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

    def _on_added(self, *_: Any) -> None:
        if self.is_idle:
            self._added.start()

    def _after_adding(self) -> None:
        if self.parent.visible and self.is_idle and not slicer.mrmlScene.IsBatchProcessing():
            self._draw()
            for act in self._arrivals:
                act()

    def _before_refilling(self, *_: Any) -> None:
        """Once a scene is loaded each selector empties itself, and signals that as if it were a choice."""
        self._refilling = True

    def _after_refilling(self, *_: Any) -> None:
        self._refilling = False
        if self.is_idle:  # what was said of the last run is not true of the loaded scene
            self._stray_warnings = []
            self.say()
        self._follow_scene()

    def _on_scene_closed(self, *_: Any) -> None:
        message, self._stray_warnings = "" if self.is_idle else SCENE_CLOSED, []
        self._cancel()
        self.say(message)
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
        job, (report, warnings) = self._job, self.outcome()
        shown = [*self._stray_warnings, *warnings] if job is None else job.warnings
        draw_status(self.status, job, shown, has_report=report is not None)

    def say(self, message: str = "", *, error: str = "") -> None:
        """In the place of whatever was said before."""
        set_text(self.status.messageLabel, message)
        set_text(self.status.errorLabel, error)
        if error:
            self._fitting.reveal(self.status.errorLabel)

    def reveal_result(self) -> None:
        """Scroll so that the status is at the top, and the result below it."""
        self._fitting.reveal(self.ui.statusArea, and_below=True)

    def _attempt(self, act: Callable[[], None]) -> None:
        set_text(self.status.errorLabel, "")
        try:
            act()
        except Exception as error:
            self._fail(error)

    def run_job(self, start: Callable[[], Job], show: Callable[[Any], None], *, keep: bool) -> None:
        """What a button of `bind_job` does. One job's `show` may start the next with it."""
        self.say()
        try:
            self._job, self._stray_warnings = start(), []
            self._start, self._show, self._keep = start, show, keep
        except Exception as error:
            self._fail(error)
        else:
            self._timer.start()
            self._draw()
            self._fitting.reveal(self.ui.statusArea)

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
            self.say(" ".join(["Done.", *job.notes]))
            self._fitting.reveal(self.ui.statusArea)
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
        self.say()
        if may_install(missing):
            self.run_job(
                lambda: start_installing(slicer.mrmlScene, missing.worker), lambda _: again(), keep=False
            )
        else:
            self.say(error=str(missing))

    def _cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self._end()
            self.say("Cancelled.")

    def _end(self) -> None:
        self._timer.stop()
        self._job = None
        self._draw()

    def _fail(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self.say("Cancelled.")
        elif isinstance(error, InputError):
            self.say(error=naming_controls(str(error)))
        else:
            logging.getLogger(__name__).error("%s failed", self.moduleName, exc_info=error)
            unexpected = f"Unexpected {type(error).__name__}: {error}. Slicer's error log has the details."
            self.say(error=str(error) if isinstance(error, WorkerError) else unexpected)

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
            self.say(error=f"Cannot write the report to a temporary file: {error}")
            return
        if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path))):
            self.say(error=f"No web browser answered. The report is at {path} until Slicer closes.")
