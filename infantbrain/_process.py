"""A setting for the processes that are ours alone. It is never applied to a user's own Python."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports and compiling make many lasting objects. Searching those for garbage costs a second a run."""
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
