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
from functools import cache
from itertools import pairwise
from typing import Any

import numba

from infantbrain._kernels.stored import cache_of

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# LLVM copies these into their callers. Numba's own inlining would infer their types again at every call.
inline = numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True, _nrt=False)

_CHUNKS_PER_THREAD = 4
_SMALLEST_THREADED = 20_000  # elements; below this, waking a thread costs more than the work
_state = threading.local()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, and keep it in the cache."""
    # Counting references takes long to compile, and only a kernel that makes arrays needs it.
    allocates = not {"empty", "zeros", "copy"}.isdisjoint(function.__code__.co_names)
    compiled = numba.njit(**_OPTIONS, _nrt=allocates)(function)
    compiled._cache = cache_of(function)
    return compiled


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
