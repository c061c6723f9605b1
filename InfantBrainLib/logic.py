"""The base of every module's logic."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import slicer

from infantbrain.errors import InputError
from infantbrain.parameters import Parameters
from InfantBrainLib.worker import Worker


class Logic:
    """Works in a worker process. It needs a scene, but neither Qt nor the application."""

    def __init__(self, scene: slicer.vtkMRMLScene | None = None, worker: Worker | None = None) -> None:
        self.scene = slicer.mrmlScene if scene is None else scene
        self.worker = worker or Worker()


def parameter_arguments(kind: type[Parameters], preset: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A preset and the changes to it, checked, as keywords for the core."""
    checked = kind.preset(preset, **changes)
    return {"preset": preset, **{name: getattr(checked, name) for name in changes}}


def folder_path(folder: str | os.PathLike[str], name: str = "output folder") -> Path:
    """Absolute, since the worker has a current folder of its own."""
    given: object = folder
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"The {name} is {given!r}: give a path.")
    if not os.fspath(folder).strip():
        raise InputError(f"The {name} is empty text: give a path.")
    return Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111 (Path raises on an unknown user)
