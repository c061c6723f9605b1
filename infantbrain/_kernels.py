"""How hot loops are compiled and threaded.

A kernel is serial, releases the interpreter lock, and takes `(start, stop, ...)`: a range of slices
that it alone writes. Sums are kept per slice and added afterwards, so no result depends on the
number of threads. A plain thread pool is used rather than numba's own, which spins while idle
and, depending on the platform, is unsafe either after a fork or when called from several threads.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from typing import Any

import numba
from numba.core import event

kernel = numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
inline = numba.njit(nogil=True, fastmath=True, error_model="numpy", inline="always")

_CHUNKS_PER_THREAD = 4
_SMALLEST_THREADED = 20_000  # elements; below this, waking a thread costs more than the work
_state = threading.local()


class _Compilations(event.Listener):
    def __init__(self, show: Callable[[str], None]) -> None:
        self._show, self._count = show, 0

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("infantbrain."):
            self._count += 1
            self._show(f"Compiling kernel {self._count}, on first use only")

    def on_end(self, ended: event.Event) -> None:
        """The work's next report replaces the message."""


def compiling_shown(show: Callable[[str], None]) -> AbstractContextManager[Any]:
    """Meanwhile, `show` gets a message for each kernel that is not in the cache. Any thread may call it."""
    return event.install_listener("numba:compile", _Compilations(show))


def thread_count() -> int:
    """INFANTBRAIN_THREADS if set, or else NUMBA_NUM_THREADS, or else every core that we may use."""
    setting = os.environ.get("INFANTBRAIN_THREADS", "")
    return int(setting) if setting.isdecimal() and int(setting) > 0 else numba.config.NUMBA_NUM_THREADS


@cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """A pool of threads for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(helpers, thread_name_prefix="infantbrain")


def threaded(function: Callable[..., None], count: int, *arguments: Any, size: int | None = None) -> None:
    """Call `function(start, stop, *arguments)` over `range(count)`; `size` is the work in elements."""
    threads = min(thread_count(), count)
    if threads <= 1 or getattr(_state, "busy", False) or (size is not None and size < _SMALLEST_THREADED):
        function(0, count, *arguments)
        return
    chunks = min(count, threads * _CHUNKS_PER_THREAD)
    queue = list(pairwise(count * i // chunks for i in range(chunks + 1)))
    lock = threading.Lock()

    def drain() -> None:
        _state.busy = True
        try:
            while True:
                with lock:
                    if not queue:
                        return
                    start, stop = queue.pop()
                function(start, stop, *arguments)
        finally:
            _state.busy = False
            with lock:
                queue.clear()

    helpers = [_pool(thread_count() - 1, os.getpid()).submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
