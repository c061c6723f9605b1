"""The real packages, from pip's package index. It downloads some hundred MB, so it runs only on request."""

import json
import os
import subprocess
import sys

import pytest
from InfantDBMLib import InfantDBMLogic

from infantbrain import Progress
from InfantBrainLib import MissingPackages, Worker

PYTHON = os.environ.get("INFANTBRAIN_TEST_PYTHON")
# Those of Slicer 5.12's packages that the worker needs too, and its pip.
BUNDLED = (
    "numpy==2.4.6",
    "scipy==1.17.1",
    "simpleitk==2.5.5",
    "pillow==12.2.0",
    "packaging==26.2",
    "pip==26.1.1",
)

pytestmark = pytest.mark.skipif(
    not PYTHON, reason="set INFANTBRAIN_TEST_PYTHON to a Python 3.12, to install from pip's index"
)


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """It has only what Slicer bundles."""
    folder = tmp_path_factory.mktemp("bundled")
    run(PYTHON, "-m", "venv", folder)
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    run(python, "-m", "pip", "install", "--only-binary=:all:", *BUNDLED)
    return python


def test_a_run_works_after_the_installation_and_the_bundled_packages_stay(scene, pair, python, tmp_path):
    logic, messages = InfantDBMLogic(scene, Worker(python, tmp_path / "packages")), set()
    before = run(python, "-m", "pip", "freeze")
    with pytest.raises(
        MissingPackages,
        match="missing nibabel, pydicom, h5py, isal, numba, onnx, onnxruntime, skimage, sklearn"
        ", matplotlib, jinja2, openpyxl, pooch, requests",
    ):
        logic.growth(*pair, ages=(12, 24))
    logic.install_packages(progress=Progress(lambda _, message: messages.add(message)))
    assert "Unpacking the packages" in messages
    assert logic.growth(*pair, ages=(12, 24), method="affine").growth_factor["brain"] == pytest.approx(
        1.125, abs=0.04
    )
    assert run(python, "-m", "pip", "freeze") == before


@pytest.mark.parametrize("platform", ["win_amd64", "macosx_14_0_x86_64"])
def test_the_requirements_resolve_for_slicers_other_platforms(python, tmp_path, platform):
    worker, report = Worker(python, cluster=True), tmp_path / "report.json"
    options = ["--dry-run", "--platform", platform, "--python-version", "3.12", "--report", report]
    run(python, *worker.pip_arguments, *options, "--target", tmp_path)
    found = {each["metadata"]["name"].lower(): each for each in json.loads(report.read_bytes())["install"]}
    for name in (
        "numpy",
        "scipy",
        "simpleitk",
        "h5py",
        "isal",
        "numba",
        "onnxruntime",
        "llvmlite",
        "scikit-image",
        "scikit-learn",
        "matplotlib",
    ):
        assert platform[:3] in found[name]["download_info"]["url"].rpartition("/")[2]
