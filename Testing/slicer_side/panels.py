"""Driving a module's panel."""

import sys
import time
from contextlib import contextmanager

import pytest
from PySide6 import QtWidgets

from Testing.slicer_side.pythonqt import unwrap, wrap
from Testing.slicer_side.workers import echoing


@contextmanager
def opened(widget_class):
    qt = sys.modules["qt"]
    parent = qt.QWidget()
    qt.QVBoxLayout(parent)
    panel = widget_class(parent)
    panel.setup()
    parent.show()
    yield panel
    panel.cleanup()
    parent.close()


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
    spin_until(lambda: not panel.status.cancelButton.visible)
    return panel.status.errorLabel.text


def spin_until(condition):
    for _ in range(6000):
        if condition():
            return
        QtWidgets.QApplication.processEvents()
        time.sleep(0.01)
    pytest.fail("The panel never got there.")
