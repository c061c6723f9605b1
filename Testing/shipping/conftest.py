import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def source(tmp_path):
    """A copy of the checkout that a test may spoil."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info")
    folder = tmp_path / "source é"
    for path in (ROOT / "infantbrain", ROOT / "scripts", *(p.parent for p in ROOT.glob("*/CMakeLists.txt"))):
        shutil.copytree(path, folder / path.name, ignore=ignored)
    for name in ("CMakeLists.txt", "LICENSE", "NOTICE", "README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    return folder
