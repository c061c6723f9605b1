"""The few parts of the Slicer application that slicer-core lacks and a panel needs."""

import importlib.util
import sys
import unittest
from pathlib import Path
from types import SimpleNamespace

import slicer
import vtk

from Testing.slicer_side.pythonqt import make_qt, wrapped_class
from Testing.slicer_side.widgets import STAND_INS, ctkMessageBox


class qSlicerScriptedLoadableModule:
    """Like any wrapped Qt object, it takes no attribute but its properties."""

    __slots__ = (
        "acknowledgementText",
        "categories",
        "contributors",
        "dependencies",
        "helpText",
        "path",
        "title",
    )


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent, self.moduleName = parent, type(self).__name__
        parent.title, parent.categories, parent.dependencies = "", [], []
        self.icon = Path(parent.path).parent / f"Resources/Icons/{self.moduleName}.png"

    def runTest(self):
        """What Reload and Test calls."""
        getattr(sys.modules[self.__module__], f"{self.moduleName}Test")().runTest()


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


def _layout_manager():
    """It has one plot view, and Slicer's own chart in that."""
    chart = vtk.vtkChartXY()
    widget = SimpleNamespace(plotView=lambda: SimpleNamespace(chart=lambda: chart))
    return SimpleNamespace(plotViewCount=1, plotWidget=[widget].__getitem__)


def _select_module(scene, opened, name):
    """Segment Editor moves its segmentation to beside its source volume, at the first edit."""
    opened.append(name)
    if name == "SegmentEditor":
        editor, hierarchy = (
            scene.GetSingletonNode(name, "vtkMRMLSegmentEditorNode"),
            scene.GetSubjectHierarchyNode(),
        )
        ours, theirs = map(
            hierarchy.GetItemByDataNode, (editor.GetSegmentationNode(), editor.GetSourceVolumeNode())
        )
        if ours:
            hierarchy.SetItemParent(
                ours, hierarchy.GetItemParent(theirs) if theirs else hierarchy.GetSceneItemID()
            )


@vtk.calldata_type(vtk.VTK_OBJECT)
def _remove_item(scene, _event, node):
    """The application takes a deleted node out of the hierarchy. Deleting a folder relies on that."""
    hierarchy = None if scene.IsClosing() else scene.GetSubjectHierarchyNode()
    if hierarchy and hierarchy is not node and (item := hierarchy.GetItemByDataNode(node)):
        hierarchy.RemoveItem(item, False, False)


def install(monkeypatch, scene):
    """Add `qt`, `ctk`, `slicer.ScriptedLoadableModule`, `slicer.modules` and a windowless `slicer.app`.

    `slicer.app.slots` holds what was connected, `slicer.app.opened` the modules that were switched to, and
    `slicer.modules.sequences.shown` the toolbar's browsers.
    """
    ctk, qmrml = (
        {kind.__name__: wrapped_class(kind) for kind in STAND_INS if kind.__name__.startswith(start)}
        for start in ("ctk", "qMRML")
    )
    monkeypatch.setitem(sys.modules, "qt", make_qt(STAND_INS))
    monkeypatch.setitem(sys.modules, "ctk", SimpleNamespace(**ctk))
    for name in ("answers", "asked"):
        monkeypatch.setattr(ctkMessageBox, name, [])
    monkeypatch.setitem(sys.modules, "slicer.ScriptedLoadableModule", sys.modules[__name__])
    scene.AddObserver(scene.NodeAboutToBeRemovedEvent, _remove_item)
    slots, shown, opened, layout = {}, [], [], _layout_manager()
    monkeypatch.setattr(slicer.util, "selectModule", lambda name: _select_module(scene, opened, name))
    modules = {
        name.lower(): SimpleNamespace(logic=lambda logic=logic: logic) for name, logic in scene.logics.items()
    }
    modules["sequences"] = SimpleNamespace(showSequenceBrowser=shown.append, shown=shown)
    additions = {
        "mrmlScene": scene,
        "app": SimpleNamespace(
            layoutManager=lambda: layout,
            opened=opened,
            topLevelWidgets=list,
            testingEnabled=lambda: False,
            connect=slots.__setitem__,
            slots=slots,
        ),
        "modules": SimpleNamespace(**modules),
        **qmrml,
    }
    for name, value in additions.items():
        monkeypatch.setattr(slicer, name, value, raising=False)


def load_module(path):
    """Load a scripted module as Slicer does: its folder joins the path, and its file is run."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def started(module):
    """The module's own object, as Slicer makes it at startup."""
    parent = qSlicerScriptedLoadableModule()
    parent.path = module.__file__
    return getattr(module, module.__name__)(parent)
