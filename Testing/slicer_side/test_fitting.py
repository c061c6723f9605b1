"""The panels in a scroll area of 500 by 630 pixels."""

import pytest
from PySide6 import QtCore, QtWidgets

from Testing.slicer_side.panels import find, in_sight, press, settle, shown_cells
from Testing.slicer_side.pythonqt import unwrap
from Testing.slicer_side.scenes import add_volume
from Testing.slicer_side.workers import adding_warnings, followed_by, replaying

MODULES = ("InfantDBM", "InfantForestReg", "InfantJointSegReg", "LongitudinalSSR")


@pytest.mark.parametrize("name", MODULES)
def test_no_name_path_or_error_widens_a_panel(scene, open_panel, phantom, name):
    add_volume(scene, phantom.earlier.t1w, "long " * 60)
    panel = open_panel(name)
    for key in ("library", "model", "derivatives"):
        panel.state.set(key, "/" + "long" * 60)
    panel.say(error="long" * 60)
    for section in unwrap(panel.parent).findChildren(QtWidgets.QAbstractButton):
        section.setProperty("collapsed", False)
    tabs = find(panel, "modeTabs")
    for number in range(tabs.count if tabs else 1):
        if tabs:
            tabs.currentIndex = number
        QtWidgets.QApplication.processEvents()
        assert panel.parent.minimumSizeHint.width() < 480


@pytest.fixture
def measured(open_panel, pair, real_run):
    def run(warnings):
        panel = open_panel("InfantDBM")
        panel.ui.earlierSelector.setCurrentNode(pair[0])
        panel.ui.laterSelector.setCurrentNode(pair[1])
        panel.ui.earlierAgeEdit.text, panel.ui.laterAgeEdit.text = "12mo", "2y"
        panel.ui.advancedSection.collapsed = False
        assert (
            press(panel, "growth", followed_by(replaying(real_run.folder), adding_warnings(warnings))) == ""
        )
        settle()
        return panel

    return run


@pytest.mark.parametrize("count", [1, 9])
def test_the_result_is_in_sight_after_a_run_and_no_warning_is_cut_off(measured, count):
    panel = measured([f"Doubt {number}: " + "check the scan " * 12 for number in range(count)])
    label = panel.status.warningLabel
    assert [in_sight(each) for each in (label, panel.ui.viewBox, panel.ui.tableView)] == [1, 1, 1]
    area = unwrap(panel.parent).window()
    for width in (500, 360):
        area.resize(width, 630)
        settle()
        needed = label.fontMetrics().boundingRect(0, 0, label.width, 0, QtCore.Qt.TextWordWrap, label.text)
        assert label.height >= needed.height()
        assert panel.ui.earlierAgeEdit.height >= panel.ui.earlierAgeEdit.sizeHint.height()


def test_a_table_shows_rounded_numbers_and_keeps_all_digits(measured):
    view = measured([]).ui.tableView
    node = view.mrmlTableNode()
    for column, value in ((2, 1096.574), (3, 0.00363296), (4, 1.136153), (5, float("nan"))):
        node.GetTable().GetColumn(column).SetValue(0, value)
    node.GetTable().GetColumn(0).SetValue(0, "WM")
    node.Modified()
    assert shown_cells(view, 0)[:5] == ["white matter", "1097", "0.00363", "1.136", ""]
    assert node.GetCellText(0, 4) == "1.13615"
