"""Digests that change whenever a task's result could."""

import dataclasses
import hashlib
import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from infantbrain._version import VERSION
from infantbrain.io.images.reading import files_of


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Fingerprints:
    """Reads each file once, for as long as it stays the same."""

    def __init__(self) -> None:
        self._digests: dict[tuple[object, ...], str] = {}

    def of_call(self, function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
        digest = hashlib.sha256()
        for part in self._parts([VERSION, function, dict(sorted(arguments.items()))]):
            data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
            digest.update(b"%d:" % len(data))
            digest.update(data)
        return digest.hexdigest()

    def of_file(self, path: Path) -> str:
        try:
            key = _version_of(path)
            if key not in self._digests:
                self._digests[key] = file_digest(path)
        except (OSError, ValueError):
            return "unreadable"  # the task itself will say why
        return self._digests[key]

    def remember(self, path: Path, digest: str) -> None:
        self._digests[_version_of(path)] = digest

    def _parts(self, value: Any) -> Iterator[str | bytes | memoryview]:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str | bytes | Enum | range):
            yield repr(value)
        elif isinstance(value, os.PathLike):
            yield "path " + " ".join(self._contents(Path(value)))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"array {value.dtype.str} {value.shape}"
            yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
        elif isinstance(value, sitk.Image):
            yield f"image {value.GetSize()} {value.GetSpacing()} {value.GetOrigin()} {value.GetDirection()}"
            yield from self._parts(sitk.GetArrayViewFromImage(value))
        elif isinstance(value, sitk.Transform):
            yield pickle.dumps(value)
        elif callable(value) and hasattr(value, "__qualname__"):
            yield f"function {value.__module__}.{value.__qualname__}"
        elif dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            yield from self._parts([type(value), fields])
        elif isinstance(value, Mapping):
            yield "mapping"
            yield from self._parts(list(value.items()))
        elif isinstance(value, list | tuple | set | frozenset):
            yield f"list {len(value)}"
            for item in value if isinstance(value, list | tuple) else sorted(value, key=repr):
                yield from self._parts(item)
        else:
            raise TypeError(
                f"A {type(value).__name__} cannot be the argument of a task: it has no fingerprint."
            )

    def _contents(self, path: Path) -> list[str]:
        """A folder, such as a DICOM series, counts as its files that are not hidden."""
        if os.path.isdir(path):  # noqa: PTH112 (Path raises on long text)
            names = sorted(file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
            return [f"{name} {self.of_file(path / name)}" for name in names if "/." not in f"/{name}"]
        return [self.of_file(file) for file in files_of(path)]


def _version_of(path: Path) -> tuple[object, ...]:
    status = path.stat()
    return str(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
