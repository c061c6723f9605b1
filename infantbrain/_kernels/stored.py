"""The cache of compiled kernels, which many jobs may fill at once.

Numba numbers a kernel's files in an index. Two jobs that write at once, on different processors of a
cluster, can take the same number, and one then loads the other's code. Here each file is named by its key.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from infantbrain._version import VERSION


@cache
def _source_digest(module: str) -> str:
    """A digest of all that numba may compile into this module's kernels.

    That is its own source, the constants that it imports, and the same for each of our modules from which it
    imports a function.
    """
    names = vars(sys.modules[module])
    digest = hashlib.sha256(Path(names["__file__"]).read_bytes())
    for value in list(names.values()):
        if isinstance(value, int | float | tuple | np.number | np.ndarray):
            digest.update(repr(value.tolist() if isinstance(value, np.ndarray) else value).encode())
        elif callable(value) and not isinstance(value, type):
            home = getattr(value, "__module__", None) or ""
            if home != module and home.startswith("infantbrain."):
                digest.update(_source_digest(home).encode())
    return digest.hexdigest()


class _Files:
    """One kernel's files. A file that cannot be read or written only costs the time of compiling."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._folder, self._stem = Path(folder), f"{source.stem}.{function.__name__}"
        self._version = VERSION, numba.__version__, _source_digest(function.__module__)

    def path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((self._version, key)).encode()).hexdigest()
        return self._folder / f"{self._stem}.{digest[:20]}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self.path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex[:16]}.draft"
        with suppress(OSError):
            try:
                draft.write_bytes(dumps(data))
                draft.replace(self.path(key))
            finally:
                draft.unlink(missing_ok=True)


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first load its whole compiler, which takes a third of a second and is not needed."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def cache_of(function: Callable[..., Any]) -> Any:
    """In NUMBA_CACHE_DIR, or beside the source, or in the user's cache folder: the first that is writable."""
    try:
        stored = _Cache(function)
    except RuntimeError:  # none is
        return NullCache()
    stored._cache_file = _Files(stored.cache_path, function)
    return stored


def is_missing(kernel: Any, signature: tuple[Any, ...]) -> bool:
    """Whether the kernel has a cache, and that lacks it for these types of arguments."""
    stored = kernel._cache
    if isinstance(stored, NullCache):
        return False
    return not stored._cache_file.path(stored._index_key(signature, kernel.targetctx.codegen())).exists()
