"""The first run: a second process compiles kernels while this one reads its files and compiles others.

`python -m infantbrain.cli.compiling` compiles all of them, as Slicer does when it installs the worker.
"""

import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

from numba import types
from numba.core import event

from infantbrain._kernels import thread_count
from infantbrain._kernels.stored import is_missing
from infantbrain._process import tune_process

# Each kernel with its arguments, in the order in which a run first needs them. A letter is a type, and a
# digit is the number of an array's dimensions.
_TYPES = {"f": types.float32, "d": types.float64, "l": types.int64, "i": types.int32, "?": types.boolean}
_TYPES |= {"B": types.uint8, "H": types.uint16, "I": types.uint32, "L": types.uint64}
SHARED = (
    "geometry.separable._along_zy l l f4 l1 f2 l1 f2 f4",
    "geometry.separable._along_x l l f4 l1 f2 f4",
    "geometry.distance._nearest l l f2 l l f2",
    "geometry._field_kernels.apply_matrix d2 d2",
    "geometry.resample._linear f4 d2 f2",
    "geometry.resample._discrete f4 d2 ? f2",
    "geometry.separable._convolve l l f4 f1 f1 f1 f4",
    "registration.warp._warp l l f4 f2 f2 f4 f3 l3 f4 f5",
    "registration.metrics.information._histogram l l B3 f3 l3 d3",
    "registration.metrics.information._derivative l l B3 f3 l3 f2 f3",
    "registration.warp._moments l l f4 f5 l3 d3",
    "registration.contrast._tally f3 f3 ?3 d2 f5",
    "registration.contrast._look_up l l f3 f4 d2 ?3 f3",
    "registration.metrics.correlation._block_sums l l f3 f3 l3 f4",
    "registration.metrics.correlation._windows l l f4 f4 f4 d1",
    "registration.metrics.correlation._derivative l l f3 f3 l3 f4 f3",
    "registration.warp._pull_back l l f4 f5 l3 f4",
    "registration.folding._barrier l l l f4 f f f f4 d1",
    "geometry._field_kernels.undisplace f4 d2 ? d2",
    "geometry._field_kernels.displace f4 d2 ? d2 d1",
)
OTHERS = (
    "registration.optimiser.dot f1 f1",
    "registration.optimiser._add f1 f f1",
    "registration.metrics.squares._squares l l f4 f4 l3 f f4 d1",
    "geometry.resample._cubic f4 d2 f2",
    "geometry.resample._discrete d4 d2 ? d2",
    "geometry.distance._nearest l l d2 l l d2",
    "geometry.velocity._compose_slices l l f4 f4 f f4",
    "registration.hammer.attributes._invariants l l f4 l B4",
    "registration.hammer.attributes._tissues l l f4 B4",
    "registration.hammer.attributes._edges l l B4",
    "registration.hammer.matching._match l l B2 B2 l1 l2 l1 f1 l1 f2",
    "registration.hammer.symmetric._pull l l L4 f4 f L4",
    "segmentation.patches._code l l f2 f3 5*l1 2*l 3*d l1 l2 l2 f2",
    "segmentation.fusion._count l l i3 l2 f2 f1 l l H1 B1 B3 f4 H3",
    "methods.ssr.logistic._fit l l d1 f2 d2 d2 d2 d1 f2",
    "methods.forest.features._integrate l l I4",
    "methods.forest.features._tabulate l l I1 l2 l1 f2",
    "methods.forest.growing._in_bytes l l f2 l1 l1 B2",
    "methods.forest.growing._grow l l B2 f2 l1 L1 i3 f3 l1",
    "methods.forest.trees._walk l l I1 l2 i2 l1 f2 l1 f2 f1",
)
SURFACES = (
    "surface.topology._spread ?1 ?1 B1 l1 l1 ? i1 i2 i1",
    "geometry.mesh._fans i2 i1 i2",
    "geometry.mesh._normals d2 i2 d2 d1",
    "surface.crossings._sort_into_cells d2 i2 ?1 l1 f2",
    "surface.crossings._cross l l d2 i2 f2 l1 i1 i1 ?1",
    "surface.nearest._nearest_facing l l d2 l1 l1 d2 d2 l1",
    "surface.coarsening._collapse d2 i1 i2 l1 i2 d1 i1",
    "surface.sphere._weigh d2 i1 i2 d1 d2",
    "surface.sphere._insert d2 i1 i2 l1 i1",
    "surface.sphere._relax d2 i1 i2 d2 l1 l",
    "surface.globe._walk l l d2 i1 i2 d2 l1 i2 d2",
    "surface.sphere._turned d2 i2 d ?1",
    "surface.sphere._raise_smallest d2 i1 i2 l1 l",
    "surface.nearest._descend l l d2 i1 i2 d2 l1 i2 d2",
    "report.rendering._rasterise d2 i2 d2 d3 d2",
)
# The helper's share, in its order. For `segment` it keeps just ahead of the run, which has idle time later.
# Otherwise it starts from the far end, and each finds the other's kernels in the cache.
_SEGMENTING = (
    "_convolve",
    "_discrete f4",
    "_warp",
    "_squares",
    "_moments",
    "_cubic",
    "_barrier",
    "_pull_back",
    "displace",
    "_nearest l l d2",
)


def _entry(part: str) -> str:
    """The one line of the tables that has this kernel's name, and any first arguments that follow it."""
    (entry,) = (each for each in SHARED + OTHERS if f".{part} " in each)
    return entry


_AHEAD = {"segment": tuple(map(_entry, _SEGMENTING)), "": SHARED[::-1]}
_AHEAD["surfaces"] = _AHEAD["segment"] + SURFACES
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import help_with; help_with(sys.argv[1])"


class _Compilations(event.Listener):
    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("infantbrain."):
            self._show("Compiling, on first use only")

    def on_end(self, ended: event.Event) -> None:
        """The work's next report replaces the message."""


@contextmanager
def compiling_shown(show: Callable[[str], None], function: str = "") -> Iterator[None]:
    """Meanwhile, `show` gets a message for each kernel that is not in the cache. Any thread may call it.

    `function` names the public function that is to run.
    """
    kind = function if function in _AHEAD else ""
    with ExitStack() as stack:
        if (
            thread_count() > 1
            and sys.executable
            and any(is_missing(*kernel_of(each)) for each in _AHEAD[kind])
        ):
            with suppress(OSError):
                quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
                command = [sys.executable, "-c", _START, kind, *map(str, sys.path)]
                stack.callback(stack.enter_context(subprocess.Popen(command, **quiet)).kill)
        stack.enter_context(event.install_listener("numba:compile", _Compilations(show)))
        yield


def help_with(kind: str) -> None:
    """The helper's work."""
    compile_missing(_AHEAD[kind])


def compile_all() -> None:
    """Fill the cache with all that the methods need at their defaults."""
    compile_missing(SHARED + OTHERS + SURFACES)


def compile_missing(entries: Iterable[str]) -> None:
    """Put the kernels into the cache. This is all that the process does."""
    tune_process()
    for entry in entries:
        kernel, signature = kernel_of(entry)
        if is_missing(kernel, signature):
            kernel.compile(signature)


def kernel_of(entry: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel that a line of the tables names, and the types of its arguments."""
    path, *arguments = entry.split()
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"infantbrain.{module}"), name), tuple(map(_type_of, arguments))


def _type_of(code: str) -> Any:
    count, _, each = code.rpartition("*")
    if count:
        return types.UniTuple(_type_of(each), int(count))
    return types.Array(_TYPES[code[0]], int(code[1]), "C") if code[1:] else _TYPES[code]


if __name__ == "__main__":
    compile_all()
