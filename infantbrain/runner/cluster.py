"""Tasks on Dask distributed, with workers that share the run's file system."""

import pickle
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

from infantbrain._version import VERSION
from infantbrain.errors import Cancelled, InputError
from infantbrain.io.faults import writing
from infantbrain.runner.task import Failed, Outcome, Report, Task, execute, survivable

_POLL_SECONDS = 0.05
_LOOK_SECONDS = 1.0
_ALIVE = "alive"  # a file in the scratch folder, which goes when the run ends or the next one starts


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask, which is not installed: pip install 'infantbrain[cluster]'."
            ) from error
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"The scheduler is {address!r}: give its address, such as tcp://HOST:8786.")
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one, and give its address "
                "like tcp://HOST:8786."
            ) from error
        self._address = address

    def run(self, tasks: Sequence[Task], scratch: Path, report: Report) -> Iterator[tuple[Task, Outcome]]:
        from distributed import KilledWorker

        with writing(scratch.parents[1]):
            (scratch / _ALIVE).touch()
        self._check_connection()
        running = {
            # Packed, so that Dask neither looks into the arguments nor loads them on the scheduler.
            self._client.submit(
                _work,
                pickle.dumps(task),
                scratch,
                VERSION,
                key=f"infantbrain-{uuid.uuid4()}",
                priority=task.cost,
            ): task
            for task in tasks
        }
        while running:
            report(None, 0.0, f"{len(running)} of {len(tasks)} tasks are waiting or running on the cluster")
            time.sleep(_POLL_SECONDS)
            self._check_connection()
            for future in [future for future in running if future.done()]:
                try:
                    outcome = future.result()
                except KilledWorker as error:
                    outcome = _killed(error.last_worker.memory_limit)
                except (Cancelled, InputError):
                    raise
                except (CancelledError, OSError) as error:
                    raise self._lost() from error
                except Exception as error:
                    raise InputError(
                        f"The cluster at {self._address} cannot run the tasks ({error!r}). Install "
                        f"InfantBrain {VERSION} for the scheduler and every worker."
                    ) from error
                future.release()
                yield running.pop(future), survivable(outcome)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} stopped answering. Start it and run the same command "
            "again: finished work is not redone."
        )


def _killed(memory_limit: int | None) -> Failed:
    """Dask's nanny kills a worker that nears its limit: by default, one core's share of the memory."""
    if not memory_limit:
        return Failed(
            "Its Dask worker was killed each time, perhaps for lack of memory or at the job's time limit. "
            "Run fewer workers on each machine, or ask for more memory or time."
        )
    return Failed(
        f"Its Dask worker was killed each time, perhaps at its memory limit of {memory_limit / 1e9:.3g} GB. "
        'Start the workers with a larger "--memory-limit", or with "--memory-limit 0" for none.'
    )


def _work(packed: bytes, scratch: Path, version: str) -> Outcome:
    """On a worker. Dask cannot stop a running task, so the task stops itself once its run is over."""
    alive, looked = scratch / _ALIVE, time.monotonic()
    if version != VERSION:
        raise InputError(f"A worker has InfantBrain {VERSION}, not {version}. Install the same everywhere.")
    if not alive.exists():
        raise InputError(
            f"A worker cannot see {scratch.parents[1]}. Choose an output on a file system that all share."
        )

    def look(fraction: float, message: str) -> None:
        nonlocal looked
        if time.monotonic() - looked > _LOOK_SECONDS:
            looked = time.monotonic()
            if not alive.exists():
                raise Cancelled("The run was cancelled.")

    try:
        return execute(pickle.loads(packed), scratch, look)
    finally:
        if not alive.exists():
            shutil.rmtree(scratch, ignore_errors=True)
