import os
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import slicer

from Testing.slicer_side import scenes, workers

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "InfantDBM"))  # as Slicer does with each module's folder
os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(autouse=True)
def _no_swallowed_exceptions(monkeypatch):
    """Qt and VTK print an exception from a callback and carry on. Here it fails the test."""
    caught = []
    monkeypatch.setattr(sys, "excepthook", lambda _kind, error, _traceback: caught.append(error))
    yield
    if caught:
        raise caught[0]


@pytest.fixture(autouse=True, scope="package")
def _no_private_packages(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INFANTBRAIN_PACKAGES", str(tmp_path_factory.mktemp("packages")))
        yield


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The folder in which the product makes its temporary folders."""
    folder = tmp_path / "temporary files é"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def scene(tmp_path):
    return scenes.make_scene(tmp_path / "cache")


@pytest.fixture(scope="session")
def phantom():
    from infantbrain.workflows.phantom import Phantom

    brain = Phantom(seed=0)
    return SimpleNamespace(earlier=brain.scan(12, spacing=4.0), later=brain.scan(24, spacing=4.0))


@pytest.fixture
def pair(scene, phantom):
    return scenes.add_volume(scene, phantom.earlier.t1w, "one"), scenes.add_volume(
        scene, phantom.later.t1w, "two"
    )


@pytest.fixture(scope="package")
def real_run(phantom, tmp_path_factory):
    """One run of the real worker, with a segmentation. Tests must not change its scene."""
    from InfantDBMLib import InfantDBMLogic

    from infantbrain import Progress

    folder, reports = tmp_path_factory.mktemp("run"), []
    scene = scenes.make_scene(tmp_path_factory.mktemp("cache"))
    earlier = scenes.add_volume(scene, phantom.earlier.t1w, "one")
    later = scenes.add_volume(scene, phantom.later.t1w, "two")
    labels = slicer.util.arrayFromVolume(scenes.add_volume(scene, phantom.earlier.labels, "labels"))
    segments = {"Grey <b>matter</b>": labels == 1, "Substância branca": labels == 2}
    result = InfantDBMLogic(scene, workers.recording(folder)).growth(
        earlier,
        later,
        ages=("12mo", "2.5y"),
        labels=scenes.add_segmentation(scene, earlier, segments),
        progress=Progress(lambda *report: reports.append(report)),
    )
    return SimpleNamespace(
        scene=scene,
        earlier=earlier,
        later=later,
        segments=segments,
        result=result,
        folder=folder,
        reports=reports,
    )


@pytest.fixture(scope="session")
def qt_application():
    from PySide6.QtWidgets import QApplication

    return QApplication.instance() or QApplication([])


@pytest.fixture
def dbm_module(qt_application, scene, monkeypatch):
    """InfantDBM.py, loaded into the imitation of the application."""
    from Testing.slicer_side import application

    application.install(monkeypatch)
    monkeypatch.setattr(slicer, "mrmlScene", scene, raising=False)
    return application.load_module(ROOT / "InfantDBM/InfantDBM.py")
