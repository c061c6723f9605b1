"""Tasks in worker processes on this machine.

The workers are plain subprocesses that talk through pipes. Unlike those of `multiprocessing`, they do
not import the user's script again, one's death does not break the others, and they end with their parent.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, cast

from infantbrain._kernels import thread_count
from infantbrain.errors import Cancelled
from infantbrain.runner.task import (
    KILLED,
    Done,
    Failed,
    Outcome,
    Report,
    Task,
    execute,
    failure,
    survivable,
)

_ATTEMPTS = 3
_POLL_SECONDS = 0.1
_LIBRARY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS")
# Ctrl-C is the parent's business. The pipes move aside first, so that nothing printed gets into them.
_START = f"""
import sys
sys.path[:] = sys.argv[1:]
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
pipes = open(os.dup(0), "rb"), open(os.dup(1), "wb")
for stream in (0, 1):
    os.dup2(os.open(os.devnull, os.O_RDWR), stream)
from infantbrain._process import tune_process
tune_process()
from {__name__} import serve
serve(*pipes)
"""


class Processes:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._workers: dict[_Worker, Task | None] = {}  # with what each is doing
        self._events: SimpleQueue[tuple[_Worker, Any]] = SimpleQueue()

    def run(self, tasks: Sequence[Task], scratch: Path, report: Report) -> Iterator[tuple[Task, Outcome]]:
        waiting = deque(sorted(tasks, key=lambda task: -task.cost))
        deaths: Counter[str] = Counter()
        while waiting or any(self._workers.values()):
            self._hand_out(waiting, scratch)
            try:
                worker, event = self._events.get(timeout=_POLL_SECONDS)
            except Empty:
                report(None, 0.0, "")
                continue
            task = self._workers[worker]
            if event is None:
                worker.stop()
                del self._workers[worker]
                if task is not None:
                    deaths[task.name] += 1
                    if deaths[task.name] < _ATTEMPTS:
                        waiting.append(task)
                    else:
                        yield task, KILLED
            elif isinstance(event, Cancelled):
                raise event
            elif task is not None and isinstance(event, Done | Failed):
                self._workers[worker] = None
                self._hand_out(waiting, scratch)
                yield task, survivable(event)
            else:
                report(task, *event)

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[0].stop()

    def _hand_out(self, waiting: deque[Task], scratch: Path) -> None:
        while waiting and (busy := sum(task is not None for task in self._workers.values())) < self._jobs:
            idle = (worker for worker, task in self._workers.items() if task is None)
            worker = next(idle, None) or _Worker(self._events, max(1, thread_count() // self._jobs))
            threads = max(1, thread_count() // min(self._jobs, busy + len(waiting)))
            self._workers[worker] = task = waiting.popleft()
            worker.send(pickle.dumps((task, scratch, threads)))


class _Worker:
    """Its events are a task's progress, the task's outcome, and None when the process has ended."""

    def __init__(self, events: "SimpleQueue[tuple[_Worker, Any]]", threads: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=dict.fromkeys(_LIBRARY_THREADS, str(threads)) | dict(os.environ),
        )
        self._input, output = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)

        def listen() -> None:
            for event in _messages(output):
                events.put((self, event))
            events.put((self, None))

        threading.Thread(target=listen, daemon=True).start()

    def send(self, job: bytes) -> None:
        with suppress(OSError):  # it has died, as its last event will say
            _send(self._input, job)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._input.close()


def serve(source: IO[bytes], sink: IO[bytes]) -> None:
    """The worker's side."""
    jobs: SimpleQueue[bytes] = SimpleQueue()
    sending = threading.Lock()

    def listen() -> None:
        for job in _messages(source):
            jobs.put(job)
        os._exit(0)  # the parent is gone

    def say(event: Any) -> None:
        try:
            with sending:
                _send(sink, event)
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            task, scratch, threads = pickle.loads(jobs.get())
            os.environ["INFANTBRAIN_THREADS"] = str(threads)
            say(execute(task, scratch, lambda fraction, message: say((fraction, message))))
        except Cancelled as stop:
            say(stop)
        except Exception as error:
            say(failure(error))


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[Any]:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
