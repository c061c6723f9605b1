"""Progress as a bar on a terminal, and as plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

Show = Callable[[float | None, str], None]  # the fraction that is done, if known, and a message


@contextmanager
def progress_shown() -> Iterator[Show]:
    """The lines go to standard output, so that a log of standard error holds only warnings and errors."""
    from rich import console, progress

    screen = console.Console(stderr=True)
    if not screen.is_terminal:
        yield _Lines()
        return
    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    text = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, text, console=screen, transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda done, message: bar.update(task, completed=done, description=message)


class _Lines:
    """Each message is printed once, since jobs that run side by side keep repeating theirs."""

    def __init__(self) -> None:
        self._started, self._done, self._said = time.monotonic(), 0.0, {""}

    def __call__(self, done: float | None, message: str) -> None:
        self._done = self._done if done is None else done
        if message in self._said:
            return
        self._said.add(message)
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        text = "".join(letter if letter.isprintable() else " " for letter in message)
        with suppress(OSError):  # a closed pipe or a full log is no reason to lose the work
            print(f"[{self._done:4.0%} {minutes}:{seconds:02d}] {text}\n", end="", flush=True)
