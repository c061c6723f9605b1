"""What the CMake files ship, and what the Slicer side may import."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = sorted(path.parent for path in ROOT.glob("*/CMakeLists.txt"))
MODULES = ("InfantDBM", "InfantForestReg", "InfantJointSegReg", "LongitudinalSSR")
LIGHT_CORE = {
    f"infantbrain{name}"
    for name in (
        "",
        ".domain.parcels",
        ".domain.structures",
        ".errors",
        ".parameters",
        ".progress",
        ".io.integrity",
        ".domain.ages",
        ".io.cohorts.bids",
        ".io.cohorts.bids_names",
        ".io.cohorts.reading",
        ".io.results.intensity_model",
        ".io.lock",
        ".io.results.manifests",
        ".domain.modalities",
        ".io.public_libraries",
        ".io.results.record",
        ".io.cohorts.sessions",
        ".io.staging",
        ".io.faults",
        ".io.tables",
        ".io.spreadsheets",
        ".io.cohorts.exclusions",
        ".domain.tissues",
    )
}
BUNDLED = {"numpy", "SimpleITK", "vtk", "slicer", "qt", "ctk", *sys.stdlib_module_names}


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path for path in paths if path.name != "CMakeLists.txt" and not path.name.startswith(".")}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_cmake_lists_every_file(folder):
    listed = re.findall(r"^\s+([\w/]+\.\w+)$", (folder / "CMakeLists.txt").read_text(), re.MULTILINE)
    assert {folder / name for name in listed} == files_in(folder)


def test_the_root_adds_every_folder_and_globs_the_whole_core():
    text = (ROOT / "CMakeLists.txt").read_text()
    assert set(re.findall(r"add_subdirectory\((\w+)\)", text)) == {folder.name for folder in FOLDERS}
    assert {"InfantBrainLib", *MODULES} <= {folder.name for folder in FOLDERS}
    patterns = re.findall(r"^\s+infantbrain/(\S+)$", text, re.MULTILINE)
    core = ROOT / "infantbrain"
    assert {path for pattern in patterns for path in core.rglob(pattern)} == files_in(core)


def test_only_what_slicer_bundles_and_the_light_core_are_imported():
    imported = set()
    for path in (path for folder in FOLDERS for path in folder.rglob("*.py")):
        if path.name == "_samples.py":  # only the worker runs it
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    foreign = {
        name
        for name in imported
        if name.partition(".")[0] not in BUNDLED and not name.startswith(("InfantBrainLib", *MODULES))
    }
    assert foreign <= LIGHT_CORE


@pytest.mark.parametrize("module", MODULES)
def test_a_checkout_loads_with_only_the_module_folder_on_the_path(tmp_path, module):
    """With -S, an editable install of the core cannot help."""
    libraries = [entry for entry in sys.path if entry.endswith("-packages")]
    script = f"""
import runpy, sys, types
from unittest.mock import Mock
sys.path += {[*libraries, str(ROOT / module)]!r}
bases = {{"ScriptedLoadableModule" + end: type(end, (), {{}}) for end in ("", "Widget", "Test")}}
sys.modules.update(qt=Mock(), ctk=Mock())
sys.modules["slicer.ScriptedLoadableModule"] = types.SimpleNamespace(**bases)
assert "{module}Logic" in runpy.run_path({str(ROOT / module / f"{module}.py")!r})
assert not {{"numba", "jinja2", "openpyxl", "pooch"}} & set(sys.modules)
print(sys.modules["infantbrain"].__file__)
"""
    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == str(ROOT / "infantbrain/__init__.py"), done.stderr
