"""Progress and cancellation for every long function."""

import copy
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import TypeVar

from infantbrain.errors import Cancelled

Item = TypeVar("Item")


class Progress:
    """Follows how far a long function has come, and can cancel it.

    Parameters
    ----------
    listener : callable, optional
        It is called with the fraction that is done, which runs from 0 to 1 and never falls, and with a
        message.

    Examples
    --------
    >>> progress = infantbrain.Progress(lambda fraction, message: print(f"{fraction:.0%} {message}"))
    """

    def __init__(self, listener: Callable[[float, str], None] | None = None) -> None:
        self._listener = listener
        self._cancelled = threading.Event()
        self._furthest = [0.0]  # shared with every part
        self._start, self._stop, self._message = 0.0, 1.0, ""

    def cancel(self) -> None:
        """Stop the run, which raises `Cancelled` at its next report. Any thread or the listener may call
        it.
        """
        self._cancelled.set()

    def report(self, fraction: float, message: str | None = None) -> None:
        """Tell the listener how much of this piece of work is done.

        Parameters
        ----------
        fraction : float
            From 0 to 1.
        message : str, optional
            What is being done. The default is the last message.

        Raises
        ------
        Cancelled
            If `cancel` has been called.
        """
        if self._cancelled.is_set():
            raise Cancelled("The run was cancelled.")
        if message is not None:
            self._message = message
        self._furthest[0] = max(self._furthest[0], self._overall(fraction))
        if self._listener is not None:
            self._listener(self._furthest[0], self._message)

    def split(self, weights: Sequence[float]) -> list["Progress"]:
        """Divide this piece of work into consecutive steps.

        Parameters
        ----------
        weights : list of float
            Each step's expected cost.

        Returns
        -------
        list of Progress
            One for each step.
        """
        total = sum(weights)
        parts = []
        for start, stop in pairwise([0.0, *accumulate(weights)]):
            part = copy.copy(self)
            part._start, part._stop = self._overall(start / total), self._overall(stop / total)
            parts.append(part)
        return parts

    def stages(self, **weights: float) -> list["Progress"]:
        """Divide this piece of work into named stages, as `split` does.

        Parameters
        ----------
        **weights : float
            Each stage's expected cost, in the order in which they run.

        Returns
        -------
        list of Progress
        """
        return self.split(list(weights.values()))

    def _overall(self, fraction: float) -> float:
        return self._start + min(max(fraction, 0.0), 1.0) * (self._stop - self._start)


def each_of(items: Sequence[Item], progress: Progress) -> Iterator[tuple[Item, Progress]]:
    """Each item with an equal part of the progress."""
    return zip(items, progress.split([1] * len(items)), strict=True)
