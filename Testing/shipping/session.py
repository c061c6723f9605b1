"""A session of the imitated application with an installed extension: `session.py MODULES FOLDER PART`.

test_installed.py runs it in a Python that has none of our code.
"""

import importlib
import sys
import traceback
from pathlib import Path

import pytest
import slicer
from PySide6 import QtWidgets

modules, folder, part = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
sys.path.append(str(modules))  # as Slicer does
application, panels, scenes = (
    importlib.import_module(f"Testing.slicer_side.{name}") for name in ("application", "panels", "scenes")
)


def run(panel, button):
    getattr(panel.ui, f"{button}Button").click()
    assert (panels.ending(panel), panel.status.messageLabel.text) == ("", "Done.")
    assert "<img" in panel.outcome()[0].GetText()


def choose_scan(panel, sample):
    panel.ui.movingT1wSelector.setCurrentNode(sample.t1w)
    panel.ui.movingLabelsSelector.setCurrentNode(sample.labels)
    panel.ui.movingAgeEdit.text = "6mo"


def run_panels(loaded, scene):
    """Each panel runs its logic, and that the real worker, on one coarse sample."""

    def opened(name):
        return panels.opened(getattr(loaded[name], f"{name}Widget"))

    with opened("InfantJointSegReg") as panel:
        sample = panel.logic.sample_data(children=1, spacing=4.0)
        scans = dict(zip(("0.5mo", "6mo", "12mo"), (row["t1w"] for row in sample.cohort.rows()), strict=True))
        sample.cohort.node.RemoveRow(0)
        library = panel.logic.build_library(sample.cohort, out=folder / "library")
        panel.ui.libraryFolderEdit.currentPath = str(library.folder)
        choose_scan(panel, sample)
        run(panel, "joint")
        assert loaded["InfantJointSegReg"].JointNodes.all_in(scene)[0].dice["mean"] > 0.6

    with opened("InfantForestReg") as panel:
        options = {"ages": 6, "modalities": "t1w", "samples": 2000, "trees": 2}
        panel.ui.modelFolderEdit.currentPath = str(
            panel.logic.train(library, out=folder / "model", **options).folder
        )
        choose_scan(panel, sample)
        run(panel, "register")
        assert loaded["InfantForestReg"].ForestNodes.all_in(scene)[0].dice["mean"] > 0.5

    with opened("InfantDBM") as panel:
        for time, age in (("earlier", "6mo"), ("later", "12mo")):
            getattr(panel.ui, f"{time}Selector").setCurrentNode(scans[age])
            getattr(panel.ui, f"{time}AgeEdit").text = age
        panels.find(panel, "methodParameter").currentText = "affine"
        panels.find(panel, "segmentationParameter").currentText = "em"
        run(panel, "growth")
        assert panel.ui.tableView.mrmlTableNode().GetCellText(0, 0) == "brain"

    with opened("LongitudinalSSR") as panel:
        for row, (age, node) in enumerate(scans.items()):
            panels.find(panel, f"age{row}Edit").text = age
            panels.find(panel, f"t1w{row}Selector").setCurrentNode(node)
        panels.find(panel, "segmentationParameter").currentText = "em"
        run(panel, "register")
        assert loaded["LongitudinalSSR"].SSRNodes.all_in(scene)[0].registered.GetNumberOfDataNodes() == 3


def main():
    scene, caught = scenes.make_scene(folder / "cache"), []
    application.install(pytest.MonkeyPatch(), scene)
    sys.excepthook = lambda _kind, error, _traceback: caught.append(traceback.print_exception(error))
    # Slicer takes every file at the top for a module.
    loaded = {path.stem: application.load_module(path) for path in modules.glob("*.py")}
    for module in loaded.values():
        description = application.started(module)
        assert description.icon.is_file()
        if part == "self-tests":
            description.runTest()
    if part == "panels":
        run_panels(loaded, slicer.mrmlScene)
    assert not caught


qt_application = QtWidgets.QApplication([])
main()
