"""The few parts of the Slicer application that slicer-core lacks and a panel needs."""

import importlib.util
import sys
import types
import unittest
from pathlib import Path

import slicer

from Testing.slicer_side.pythonqt import make_qt
from Testing.slicer_side.widgets import STAND_INS


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent, self.moduleName = parent, type(self).__name__


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        super().__init__()
        self.moduleName = type(self).__name__.removesuffix("Widget")
        self.parent, self.layout = parent, parent.layout()

    def resourcePath(self, filename):
        return str(Path(sys.modules[self.moduleName].__file__).parent / "Resources" / filename)

    def setup(self):
        """The real one adds the Reload section in developer mode."""


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        print(message)

    def runTest(self):
        for name in dir(self):
            if "test" in name and callable(getattr(self, name)):
                getattr(self, name)()


def install(monkeypatch):
    """Add `qt`, `slicer.ScriptedLoadableModule` and a `slicer.app` with no main window."""
    monkeypatch.setitem(sys.modules, "qt", make_qt(STAND_INS))
    monkeypatch.setitem(sys.modules, "slicer.ScriptedLoadableModule", sys.modules[__name__])
    monkeypatch.setattr(slicer, "app", types.SimpleNamespace(layoutManager=lambda: None), raising=False)


def load_module(path):
    """Load a scripted module as Slicer does: its folder joins the path, and its file is run."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
