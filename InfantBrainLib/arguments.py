"""From a console user's paths and parameters to the core's keywords."""

import os
from collections.abc import Mapping
from dataclasses import field, fields, make_dataclass
from pathlib import Path
from typing import Any, TypeAlias

import slicer

from infantbrain.errors import InputError
from infantbrain.io.results.record import read_record
from infantbrain.io.staging import check_writable
from infantbrain.parameters import Parameters

Derivatives: TypeAlias = str | os.PathLike[str] | list[str | os.PathLike[str]] | slicer.vtkMRMLScene | None


def parameter_arguments(kind: type[Parameters], preset: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A preset and the changes to it, checked, as keywords for the core."""
    checked = kind.preset(preset, **changes)
    return {"preset": preset, **{name: getattr(checked, name) for name in changes}}


def with_surfaces(kind: type[Parameters]) -> type[Parameters]:
    """The same parameters as a panel offers them: with the cortical surfaces on."""
    (own,) = (each for each in fields(kind) if each.name == "surfaces")
    switched = [("surfaces", bool, field(default=True, metadata=own.metadata))]
    return make_dataclass(kind.__name__, switched, bases=(kind,), frozen=True, kw_only=True)


def surface_arguments(
    kind: type[Parameters], preset: str, changes: Mapping[str, Any], *, segmented: bool
) -> dict[str, Any]:
    """As `parameter_arguments`. If the network has `segmented` them, surfaces are on by default."""
    by_em = getattr(kind.preset(preset, **changes), "segmentation", "") == "em"
    return parameter_arguments(
        kind, preset, {"surfaces": True, **changes} if segmented and not by_em else changes
    )


def whole_path(path: str | os.PathLike[str], name: str = "output folder") -> Path:
    """Absolute, since the worker has a current folder of its own."""
    given: object = path
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"The {name} is {given!r}: give a path.")
    if not os.fspath(path).strip():
        raise InputError(f"The {name} is empty text: give a path.")
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path raises on an unknown user)


def output_folder(path: str | os.PathLike[str], command: str, name: str = "output folder") -> Path:
    """One that the core's `command` may write into. A run replaces whatever another left in its folder."""
    check_writable(folder := whole_path(path, name))
    try:
        earlier = read_record(folder).command
    except InputError:  # it holds no finished run
        return folder
    if earlier != command:
        raise InputError(
            f"{folder} holds the result of {earlier}, which would be lost: choose another folder."
        )
    return folder


def given_only(**arguments: Any) -> dict[str, Any]:
    """Without those that are None, so that the core's defaults hold."""
    return {name: value for name, value in arguments.items() if value is not None}


def derivative_folders(derivatives: Derivatives) -> list[str] | slicer.vtkMRMLScene | None:
    """The core's `derivatives`. A job makes them from a scene."""
    if derivatives is None or isinstance(derivatives, slicer.vtkMRMLScene):
        return derivatives
    folders = derivatives if isinstance(derivatives, list) else [derivatives]
    return [str(whole_path(folder, "folder of derivatives")) for folder in folders]
