"""Installing the worker's packages with real pip, from tiny wheels that are made here."""

import os
import zipfile

import pytest
from InfantDBMLib import InfantDBMLogic

from InfantBrainLib import MissingPackages, Worker, WorkerError
from InfantBrainLib.worker import process as worker_module
from Testing.slicer_side import workers
from Testing.slicer_side.panels import answer, opened, press


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Adds a wheel to the only place where pip looks. The worker needs `tiny`, and nothing else."""
    folder = tmp_path / "wheels"
    folder.mkdir()
    monkeypatch.setattr(worker_module, "REQUIREMENTS", {"tiny": "tiny>=1"})
    for name, value in {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "FIND_LINKS": folder.as_uri()}.items():
        monkeypatch.setenv(f"PIP_{name}", value)

    def publish(name, version, code="", needs=()):
        about = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {each}" for each in needs)]
        info = {
            "METADATA": "\n".join(["Metadata-Version: 2.1", *about]),
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any",
            "RECORD": "",
        }
        with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
            wheel.writestr(f"{name}.py", code)
            for file, text in info.items():
                wheel.writestr(f"{name}-{version}.dist-info/{file}", text)

    return publish


@pytest.fixture
def worker(tmp_path):
    return Worker(packages=tmp_path / "my packages é")


def test_a_panel_asks_installs_and_goes_on_and_a_failure_can_be_retried(load_module, publish, worker):
    with opened(load_module("InfantDBM").InfantDBMWidget) as panel:
        panel.ui.cohortFileEdit.currentPath = __file__
        asked = answer(False, True, True)
        assert worker.install_command() in press(panel, "atlas", worker)
        assert all(part in asked[0] for part in ("missing tiny", "tiny>=1", str(worker.site)))
        assert not worker.packages.exists()

        error = press(panel, "atlas", worker)
        assert error.startswith("The packages were not installed: Could not find a version")
        assert not worker.packages.exists()

        publish("tiny", 1, "import tinier", needs=["tinier"])
        publish("tinier", 1)
        assert "test_install.py" in press(panel, "atlas", worker)  # the core's own complaint: it ran
        assert (len(asked), (worker.site / "tinier.py").exists()) == (3, True)


def test_the_packages_are_imported_with_telemetry_off(scene, publish, worker, monkeypatch):
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "0")
    publish("tiny", 1, "import os\nassert os.environ['ORT_DISABLE_TELEMETRY'] == '1'")
    assert InfantDBMLogic(scene, worker).install_packages() == worker.site


def test_an_interrupted_or_broken_installation_changes_nothing(
    scene, pair, publish, worker, tmp_path, temporary
):
    logic, gate = InfantDBMLogic(scene, worker), tmp_path / "gate"
    (worker.packages / "site-packages").mkdir(parents=True)
    (worker.site / "old.py").touch()
    (worker.packages / "the user's.txt").touch()
    publish("tiny", 1, f"import os, time\nwhile not os.path.exists({str(gate)!r}): time.sleep(0.02)")
    job, reports = logic.start_install_packages(), []
    workers.poll_until(job, lambda: reports.append(job.fraction) or job.message == "Checking the packages")
    assert reports == sorted(reports)
    assert reports[-1] > 0.5
    with pytest.raises(WorkerError, match="not installed: Another run is writing"):
        logic.install_packages()
    job.cancel()
    assert not list(temporary.iterdir())
    with pytest.raises(MissingPackages):
        logic.growth(*pair, ages=(12, 24))

    publish("tiny", 2, "raise ImportError('built for another system')")
    with pytest.raises(WorkerError, match="not installed: ImportError: built for another system"):
        logic.install_packages()
    assert [path.name for path in worker.site.iterdir()] == ["old.py"]

    publish("tiny", 3)
    assert logic.install_packages() == worker.site
    assert {path.name for path in worker.site.glob("*.py")} == {"tiny.py"}
    assert {path.name for path in worker.packages.iterdir()} == {"site-packages", "the user's.txt"}


def test_a_self_test_asks_too(load_module, publish, worker):
    load_module("InfantDBM")
    from InfantBrainLib.samples.self_test import SelfTest

    class Needy(SelfTest):
        def test_it(self):
            if not (worker.site / "tiny.py").exists():
                raise MissingPackages(worker, "missing tiny")

    publish("tiny", 1)
    answer(False, True)
    with pytest.raises(MissingPackages):
        Needy().runTest()
    Needy().runTest()
