"""The weights and the atlas that come with the package. Each is checked before it is used."""

import hashlib
import json
from pathlib import Path

from infantbrain.errors import InputError

FOLDER = Path(__file__).with_name("data")
CHECKSUMS = "checksums.json"


def read_shipped(name: str, folder: Path | None = None) -> bytes:
    path = (folder or FOLDER) / name
    try:
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() == json.loads(path.with_name(CHECKSUMS).read_bytes())[name]:
            return content
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"The built-in file {path} is missing or damaged: install InfantBrain again.")
