"""The extension, run from its unpacked zip by a Python that has none of our code."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from Testing.shipping.packages import MODULES, ROOT, SCRIPTED, packaged

# Every process of that Python, the workers too, notes each file that it opens.
_WITNESS = """
import sys
log = open({!r}, "a", buffering=1, encoding="utf-8")
sys.addaudithook(lambda event, arguments: event == "open" and log.write(f"{{arguments[0]}}\\n"))
"""


@pytest.fixture
def modules(tmp_path):
    path = packaged(ROOT, tmp_path)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path / "Extensions é")
    return tmp_path / "Extensions é" / path.stem / SCRIPTED


@pytest.fixture
def python(tmp_path):
    """It has this Python's packages, but does not run their .pth files, and so lacks an editable install."""
    folder = tmp_path / "python"
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    libraries = [entry for entry in sys.path if entry.endswith("-packages")]
    Path(paths["purelib"], "libraries.pth").write_text("\n".join([*libraries, "import witness"]))
    Path(paths["purelib"], "witness.py").write_text(_WITNESS.format(str(tmp_path / "opened")), "utf-8")
    return Path(paths["scripts"], "python")


def share_kernels(modules, cache):
    """Make the checkout's cache the copy's too, so that neither compiles what the other has.

    numba takes a kernel only if it came from the same source file. The links lie outside the copy, so
    Python's own bytecode is not shared.
    """
    cache.mkdir()
    for file in (modules / "infantbrain").rglob("__init__.py"):
        shared = ROOT / file.parent.relative_to(modules) / "__pycache__"
        shared.mkdir(exist_ok=True)
        (cache / UserProvidedCacheLocator.get_suitable_cache_subpath(str(file))).symlink_to(shared)
    return {"NUMBA_CACHE_DIR": str(cache)}


def run_session(python, modules, folder, part, settings):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))
    }
    environment |= {"QT_QPA_PLATFORM": "offscreen", "INFANTBRAIN_PACKAGES": str(folder / "none"), **settings}

    def run(*arguments):
        return subprocess.run(
            [python, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )

    assert "No module named 'infantbrain'" in run("-c", "import infantbrain").stderr
    ignored = shutil.ignore_patterns("test_*", "conftest.py", "__pycache__")
    shutil.copytree(ROOT / "Testing/slicer_side", folder / "application/Testing/slicer_side", ignore=ignored)
    done = run(
        shutil.copy(Path(__file__).with_name("session.py"), folder / "application"), modules, folder, part
    )
    assert done.returncode == 0, done.stderr

    opened = set(map(Path, (folder / "opened").read_text(encoding="utf-8").splitlines()))
    from_checkout = {path for path in opened if path.is_relative_to(ROOT)}
    assert {path for path in from_checkout if not path.is_relative_to(sys.prefix)} == set()
    only_in_workers = ("infantbrain/cli/worker.py", "infantbrain/report/page.html")
    assert {modules / name for name in (*only_in_workers, *(f"{name}.py" for name in MODULES))} < opened


def test_every_panel_and_logic_runs_from_the_zip_alone(python, modules, tmp_path):
    run_session(python, modules, tmp_path, "panels", share_kernels(modules, tmp_path / "kernels"))


@pytest.mark.skipif(
    not os.environ.get("INFANTBRAIN_TEST_COLD"),
    reason="set INFANTBRAIN_TEST_COLD=1, to compile every kernel anew",
)
def test_every_self_test_passes_from_the_zip_with_nothing_compiled(python, modules, tmp_path):
    run_session(python, modules, tmp_path, "self-tests", {})
    assert any(modules.rglob("*.nbc"))
