import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import SimpleITK as sitk
import slicer

from Testing import support
from Testing.slicer_side import scenes, workers

ROOT = Path(__file__).resolve().parents[2]
sys.path += [
    str(ROOT / name) for name in ("InfantDBM", "InfantForestReg", "InfantJointSegReg", "LongitudinalSSR")
]  # as Slicer does with each module's folder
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
def _nothing_of_the_users(tmp_path_factory):
    """Nor anything that another pytest process could be using."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("PACKAGES", "CACHE"):
            patch.setenv(f"INFANTBRAIN_{name}", str(tmp_path_factory.mktemp(name.lower())))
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
    brain = support.child()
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
        control_spacing=8,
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
def load_module(qt_application, scene, monkeypatch):
    """Loads a module, by name, into the imitation of the application."""
    from Testing.slicer_side import application

    application.install(monkeypatch, scene)
    return lambda name: application.load_module(ROOT / name / f"{name}.py")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """In place of the user's, into which reports are written."""
    (folder := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    return folder


@pytest.fixture
def open_panel(load_module, temporary, home):
    """Opens a module's panel, by name, which must leave no temporary file once it is closed."""
    from Testing.slicer_side.panels import opened

    with ExitStack() as stack:
        yield lambda name: stack.enter_context(opened(getattr(load_module(name), f"{name}Widget")))
    assert not [*temporary.iterdir(), *home.rglob("InfantBrain-*")]


@pytest.fixture(scope="session")
def child():
    """The phantom's scans by age, and six LPS points at each age that mark the same tissue."""
    brain, points = support.child(), 25.0 * np.vstack([np.eye(3), -np.eye(3)])
    ages = (0.5, 4.0, 8.0, 12.0)
    return SimpleNamespace(
        ages=ages,
        scans={age: brain.scan(age, spacing=3.0) for age in ages},
        points={age: brain.true_transform(12, age).map_points(points) for age in ages},
        onset=brain.onset,
    )


@pytest.fixture
def series(scene, child):
    return [scenes.add_volume(scene, scan.t1w, f"T1 {age:g}") for age, scan in child.scans.items()]


@pytest.fixture(scope="package")
def ssr_run(child, tmp_path_factory):
    """One run of the real worker. The first scan is under a transform, and the second has no T2w."""
    from LongitudinalSSRLib import LongitudinalSSRLogic

    folder, scene = tmp_path_factory.mktemp("ssr"), scenes.make_scene(tmp_path_factory.mktemp("cache"))
    t1w = [scenes.add_volume(scene, scan.t1w, f"T1 {age:g}") for age, scan in child.scans.items()]
    t2w = [
        scenes.add_volume(scene, scan.t2w, "T2") if age != 4 else None for age, scan in child.scans.items()
    ]
    landmarks = [scenes.add_points(scene, scenes.FLIP * points) for points in child.points.values()]
    moved = scenes.add_linear(scene, turn=10, shift=(20, -10, 5))
    for node in (t1w[0], t2w[0], landmarks[0]):
        scenes.put_under(node, moved)
    labels = sitk.GetArrayFromImage(child.scans[12].labels)
    segments = {'White\t"matter"': labels == 2, "Cortex é": labels == 1, "CSF": labels == 3}
    result = LongitudinalSSRLogic(scene, workers.recording(folder)).ssr(
        t1w,
        t2w=t2w,
        ages=["0.5mo", 4, "8mo", "1y"],
        labels=scenes.add_segmentation(scene, t1w[-1], segments),
        landmarks=landmarks,
        control_spacing=9,
        iterations=15,
    )
    return SimpleNamespace(scene=scene, t1w=t1w, result=result, folder=folder)


@pytest.fixture(scope="package")
def dbm_run(tmp_path_factory):
    """One run of the real worker, cancelled after its first registration and then resumed.

    Four sample children, one with a sheared header and one under a transform, and a fifth with a blank scan.
    """
    from InfantDBMLib import InfantDBMLogic

    from infantbrain import Cancelled, Progress

    folder, scene = tmp_path_factory.mktemp("dbm"), scenes.make_scene(tmp_path_factory.mktemp("cache"))
    table = InfantDBMLogic(scene, workers.of_phantoms(folder / "sample")).sample_cohort(
        children=4, spacing=4.0
    )
    scenes.put_under(table.rows()[3]["t1w"], scenes.add_linear(scene, scale=(1.02, 1.02, 1.02)))
    scenes.shear(table.rows()[1]["t1w"])
    blank = scenes.add_volume(scene, sitk.Image(20, 20, 20, sitk.sitkInt16), "blank <scan>")
    table.add_scan("<b>é;%3B</b>", "12mo", t1w=blank)

    logic, out = InfantDBMLogic(scene), folder / "results é"
    options = {
        "test": "group",
        "atlas_rounds": 1,
        "control_spacing": 10,
        "iterations": 10,
        "permutations": 99,
        "segmentation": "em",
    }
    nodes, stopper = scene.GetNumberOfNodes(), Progress(lambda *_: any(transforms("02")) and stopper.cancel())

    def transforms(child):
        return (
            path for path in out.rglob("*.h5") if f"sub-{child}" in path.parts and ".tasks" not in path.parts
        )

    with pytest.raises(Cancelled):
        logic.dbm(table, out=out, progress=stopper, **options)
    first = next(transforms("01"))
    cancelled = SimpleNamespace(
        first=first,
        written=first.stat().st_mtime_ns,
        finished=(out / "result.json").exists(),
        new_nodes=scene.GetNumberOfNodes() - nodes,
    )
    return SimpleNamespace(
        scene=scene,
        table=table,
        result=logic.dbm(table, out=out, **options),
        out=out,
        cancelled=cancelled,
        worker=workers.replaying_by_function(dbm=out, samples=folder / "sample/out"),
    )


@pytest.fixture(scope="package")
def joint_run(tmp_path_factory):
    """The real worker builds a library of one sample child, and segments another with it.

    The library's labels have FreeSurfer's coding, with two structures named WM. The new scan is
    under a transform. Tests must change neither the scene nor the library.
    """
    from InfantJointSegRegLib import InfantJointSegRegLogic

    folder, scene = tmp_path_factory.mktemp("joint"), scenes.make_scene(tmp_path_factory.mktemp("cache"))
    logic = InfantJointSegRegLogic(scene, workers.of_phantoms(folder / "sample"))
    sample = logic.sample_data(children=1, spacing=3.0)
    sample.cohort.node.RemoveRow(0)
    for row in sample.cohort.rows():
        voxels = slicer.util.arrayFromVolume(row["labels"])
        voxels[:] = np.array([0, 3, 2, 24])[voxels]
        half = voxels[..., : voxels.shape[2] // 2]
        half[half == 2] = 41
    library = InfantJointSegRegLogic(scene).build_library(
        sample.cohort, out=folder / "library é", label_scheme="freesurfer"
    )
    moved = scenes.add_linear(scene, turn=10, shift=(20, -10, 5))
    for node in (sample.t1w, sample.t2w, sample.labels):
        scenes.put_under(node, moved)
    logic.worker = workers.recording(folder / "run")
    return SimpleNamespace(
        scene=scene,
        sample=sample,
        library=library,
        result=logic.joint(library, t1w=sample.t1w, t2w=sample.t2w, age="6mo", labels=sample.labels),
        out=folder / "run/out",
        worker=workers.replaying_by_function(
            samples=folder / "sample/out", build_library=library.folder, joint=folder / "run/out"
        ),
    )


@pytest.fixture(scope="package")
def forest_run(joint_run, tmp_path_factory):
    """The real worker trains small forests on the joint run's library, and registers its new child.

    That scan is under a transform. Tests must change neither the scene nor the model.
    """
    from InfantForestRegLib import InfantForestRegLogic

    folder, scene = tmp_path_factory.mktemp("forest"), scenes.make_scene(tmp_path_factory.mktemp("cache"))
    sample = InfantForestRegLogic(scene, joint_run.worker).sample_data(children=1)
    moved = scenes.add_linear(scene, turn=10, shift=(20, -10, 5))
    for node in (sample.t1w, sample.labels):
        scenes.put_under(node, moved)
    model = InfantForestRegLogic(scene).train(
        joint_run.library, out=folder / "model é", ages=["1y", 6], samples=5000, trees=4, modalities="t1w"
    )
    logic, out = InfantForestRegLogic(scene, workers.recording(folder / "run")), folder / "run/out"
    return SimpleNamespace(
        sample=sample,
        model=model,
        result=logic.register(model, t1w=sample.t1w, age="6mo", labels=sample.labels),
        out=out,
        worker=workers.replaying_by_function(
            samples=joint_run.out.parents[1] / "sample/out",
            build_library=joint_run.library.folder,
            train_forest=model.folder,
            forest_register=out,
        ),
    )
