"""Driving a module's panel."""

import sys
import time
from contextlib import contextmanager

import pytest
from PySide6 import QtWidgets

from Testing.slicer_side.pythonqt import unwrap, wrap
from Testing.slicer_side.widgets import ctkMessageBox, qSlicerModulePanel
from Testing.slicer_side.workers import echoing, stalling


@contextmanager
def opened(widget_class):
    qt = sys.modules["qt"]
    parent = qt.QWidget()
    qt.QVBoxLayout(parent)
    panel = widget_class(parent)
    panel.setup()
    area = qSlicerModulePanel(unwrap(parent))
    area.show()
    panel.enter()
    yield panel
    panel.cleanup()
    parent.setParent(None)  # its stand-ins still observe the scene, and must outlast the area
    area.close()


def settle():
    """Let the layouts and the panel's own timers run."""
    until = time.monotonic() + 0.15
    spin_until(lambda: time.monotonic() > until)
    for _ in range(3):
        QtWidgets.QApplication.processEvents()


def in_sight(widget):
    """The share of its height that the scroll area shows."""
    return unwrap(widget).visibleRegion().boundingRect().height() / widget.height


def items(box):
    return [box.itemText(index) for index in range(box.count)]


def shown_cells(view, row):
    """As they are drawn."""
    view = unwrap(view)
    cells = [
        view.model().index(row, column)
        for column in range(view.model().columnCount())
        if not view.isColumnHidden(column)
    ]
    return [view.itemDelegateForIndex(cell).displayText(cell.data(), view.locale()) for cell in cells]


def find(panel, name):
    return wrap(unwrap(panel.parent).findChild(QtWidgets.QWidget, name))


def controls(panel):
    endings = ("Selector", "Edit", "Button", "Box", "Parameter", "View")
    widgets = unwrap(panel.parent).findChildren(QtWidgets.QWidget)
    ours = (widget for widget in widgets if not isinstance(widget.parent(), QtWidgets.QTabBar))
    return [widget for widget in ours if widget.objectName().endswith(endings)]


def press(panel, name, worker=None):
    """Gives the error that is shown once the panel is idle again."""
    panel.logic.worker = worker or echoing()
    getattr(panel.ui, f"{name}Button").click()
    return ending(panel)


def ending(panel):
    spin_until(lambda: panel.is_idle)
    return panel.status.errorLabel.text


def stall(panel, name):
    """Start a run that stays at 40%."""
    panel.logic.worker = stalling()
    getattr(panel.ui, f"{name}Button").click()
    spin_until(lambda: panel.status.progressBar.visible and panel.status.progressBar.value == 40)


def answer(*answers):
    """Gives the list to which the questions are added."""
    ctkMessageBox.answers += answers
    return ctkMessageBox.asked


def warnings_shown(panel):
    view = panel.status.warningView
    text = view.plainText if view.visible else panel.status.warningLabel.text
    return [each.removeprefix("Warning: ") for each in text.split("\n\n") if each]


def spin_until(condition):
    for _ in range(60_000):
        if condition():
            return
        QtWidgets.QApplication.processEvents()
        time.sleep(0.01)
    pytest.fail("The panel never got there.")
