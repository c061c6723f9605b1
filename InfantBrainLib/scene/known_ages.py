"""The age at a scan, as far as the file that it came from or its name tells."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import slicer

from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids import age_at
from InfantBrainLib.scene.volume_names import Visit


class KnownAge(NamedTuple):
    text: str  # as it would be typed
    note: str  # where it is from, and what is doubtful about it


def known_age(node: slicer.vtkMRMLNode | None) -> KnownAge | None:
    """The tables of a BIDS folder come before the name."""
    if node is None:
        return None
    name, storage = node.GetName() or "", node.GetStorageNode()
    with suppress(InputError, OSError):  # then the user types it
        if storage and storage.GetFileName() and (found := age_at(Path(storage.GetFileName()))):
            age = f"{round(found[0], 2):g}mo"
            return KnownAge(
                age, " ".join([f'The BIDS folder of "{name}" gives its age as {age}.', *found[1]])
            )
    age = Visit.of(name).age
    return KnownAge(age, f'The name of "{name}" gives its age as {age}.') if age else None
