"""Runs inside the Slicer application: each module on its sample data, as a new user would try it.

`Slicer --python-script panel_shots.py FOLDER MODULE...` saves the window's pictures in FOLDER.
"""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ctk
import qt
import slicer

_WINDOW, _PANEL_WIDTH = (1400, 824), 500


def wait(condition: Callable[[], bool]) -> None:
    while not condition():
        slicer.app.processEvents()
        time.sleep(0.01)


def press(panel: Any, *buttons: str) -> None:
    """The samples must give neither an error nor a warning."""
    for button in buttons:
        getattr(panel.ui, f"{button}Button").click()
        wait(lambda: panel.is_idle)
        if fault := panel.status.errorLabel.text or panel.status.warningLabel.text:
            raise RuntimeError(f"{fault} {panel.status.warningView.plainText}")


def _joint(panel: Any) -> Iterator[str]:
    press(panel, "sampleData", "joint")
    yield ""
    panel.ui.viewBox.currentText = "Cortical thickness"
    panel.ui.tableBox.currentText = "Thickness by parcel"
    yield "-thickness"


def _forest(panel: Any) -> Iterator[str]:
    press(panel, "sample", "register")
    yield ""


def _dbm(panel: Any) -> Iterator[str]:
    press(panel, "samplePair", "growth")
    yield ""
    panel.state.set("tab", "cohort")
    panel.ui.cohortSourceBox.currentText = "Volumes in the scene"
    press(panel, "sample", "atlas", "chart")
    yield "-cohort"


def _ssr(panel: Any) -> Iterator[str]:
    press(panel, "sample", "register")
    yield ""
    press(panel, "plot")
    yield "-plot"


# Each yields the ending of a picture's name whenever the window is ready for it.
RUNS = {"InfantJointSegReg": _joint, "InfantForestReg": _forest, "InfantDBM": _dbm, "LongitudinalSSR": _ssr}


def arrange_window() -> None:
    window = slicer.util.mainWindow()
    slicer.util.setPythonConsoleVisible(False)
    slicer.util.setDataProbeVisible(False)
    slicer.util.setStatusBarVisible(False)
    window.showNormal()
    window.resize(*_WINDOW)
    window.resizeDocks([slicer.util.findChild(window, "PanelDockWidget")], [_PANEL_WIDTH], qt.Qt.Horizontal)


def save_window(path: Path) -> None:
    settled = time.monotonic() + 1
    wait(lambda: time.monotonic() > settled)
    slicer.util.forceRenderAllViews()
    ctk.ctkWidgetsUtils.grabWidget(slicer.util.mainWindow()).save(str(path))


def main(folder: str, *modules: str) -> None:
    arrange_window()
    for name in modules:
        slicer.mrmlScene.Clear()
        slicer.modules.sequences.setToolBarVisible(False)
        slicer.util.selectModule(name)
        for ending in RUNS[name](slicer.util.getModuleWidget(name)):
            save_window(Path(folder, f"{name}{ending}.png"))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception:
        traceback.print_exc()
        slicer.util.exit(1)
    else:
        slicer.util.exit(0)
