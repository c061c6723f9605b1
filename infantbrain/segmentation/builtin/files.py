"""The weights and the atlas that come with the package. Each is checked against a manifest before use."""

import hashlib
import json
from pathlib import Path

from infantbrain.errors import InputError

FOLDER = Path(__file__).with_name("data")
MANIFEST, FORMAT = "manifest.json", 1


def weights_version() -> str:
    """The name of the shipped weights and atlas. It changes whenever any of them does."""
    return _manifest(FOLDER)[0]


def read_shipped(name: str, folder: Path | None = None) -> bytes:
    path = (folder or FOLDER) / name
    checksums = _manifest(path.parent)[1]
    try:
        content = path.read_bytes()
    except OSError:
        raise _damaged(path) from None
    if hashlib.sha256(content).hexdigest() != checksums.get(name):
        raise _damaged(path)
    return content


def _manifest(folder: Path) -> tuple[str, dict[str, str]]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] == FORMAT:
            return str(manifest["version"]), dict(manifest["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise _damaged(folder / MANIFEST)


def _damaged(path: Path) -> InputError:
    return InputError(f"The built-in file {path} is missing or damaged: install InfantBrain again.")
