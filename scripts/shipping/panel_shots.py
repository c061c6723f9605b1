"""Each module's panel after a real run on its sample data, drawn with the tests' stand-in widgets."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest
from PIL import Image, ImageQt
from PySide6 import QtCore, QtWidgets

from infantbrain.samples.anatomical import sample_scan
from Testing.slicer_side import application, panels, scenes
from Testing.slicer_side.pythonqt import unwrap

ROOT = Path(__file__).resolve().parents[2]
_WIDTH = 520
_NOTE = "Drawn with stand-in widgets, not in 3D Slicer"


def _press(panel: Any, *buttons: str) -> None:
    for button in buttons:
        getattr(panel.ui, f"{button}Button").click()
        if error := panels.ending(panel):
            raise RuntimeError(error)


def _joint(panel: Any) -> None:
    scan = scenes.add_volume(panel.logic.scene, sample_scan(3).t2w, "Simulated T2w")
    panel.ui.movingT2wSelector.setCurrentNode(scan)
    panel.ui.movingAgeEdit.text = "3mo"
    _press(panel, "joint")


def _forest(panel: Any) -> None:
    _press(panel, "sample")
    panel.ui.trainFolderEdit.currentPath, panel.ui.trainAgesEdit.text = "~/model", "6mo"
    _press(panel, "train")
    panel.state.set("tab", "register")
    _press(panel, "register")


RUNS: dict[str, Callable[[Any], None]] = {
    "InfantDBM": lambda panel: _press(panel, "samplePair", "growth"),
    "InfantForestReg": _forest,
    "InfantJointSegReg": _joint,
    "LongitudinalSSR": lambda panel: _press(panel, "sample", "register"),
}


def _grab(window: QtWidgets.QWidget, home: str) -> Image.Image:
    for edit in window.findChildren(QtWidgets.QLineEdit):
        with QtCore.QSignalBlocker(edit):
            edit.setText(edit.text().replace(home, "~"))
    note = QtWidgets.QLabel(f"<i>{_NOTE}</i>", alignment=QtCore.Qt.AlignmentFlag.AlignRight)
    layout = window.layout()
    assert layout is not None
    layout.addWidget(note)
    window.setFixedWidth(_WIDTH)
    QtWidgets.QApplication.processEvents()
    window.resize(_WIDTH, max(window.heightForWidth(_WIDTH), window.minimumSizeHint().height()))
    QtWidgets.QApplication.processEvents()
    return ImageQt.fromqpixmap(window.grab()).convert("RGB")


def panel_shot(name: str) -> Image.Image:
    with tempfile.TemporaryDirectory() as home, pytest.MonkeyPatch.context() as patch:
        for variable, value in {"QT_QPA_PLATFORM": "offscreen", "HOME": home, "USERPROFILE": home}.items():
            patch.setenv(variable, value)
        QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
        application.install(patch, scenes.make_scene(Path(home, "cache")))
        module = application.load_module(ROOT / name / f"{name}.py")
        with panels.opened(getattr(module, f"{name}Widget")) as panel:
            RUNS[name](panel)
            return _grab(unwrap(panel.parent), str(Path(home).resolve()))
