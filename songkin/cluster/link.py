"""The connection to a Dask scheduler. Whatever goes wrong with it comes out as a `SongkinError`."""

import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from distributed import Client, Future, KilledWorker
from distributed.comm import get_address_host_port

from songkin.cluster.worker import perform
from songkin.errors import SongkinError, UsageError

POLL_SECONDS = 1.0  # between looks at the workers, while waiting for a result
INSTALL = "install the same songkin, with its cluster extra, for the scheduler and every worker"


class Link:
    """Waits `timeout` seconds for the scheduler to answer, and as long whenever it has no workers."""

    def __init__(self, address: str, timeout: float) -> None:
        self.address, self.timeout, self._version = address, timeout, version("songkin")
        try:
            host, port = get_address_host_port(address)
            if not (host and 0 < port < 2**16):
                raise ValueError(address)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise UsageError(f"{address!r} is not a scheduler's address; write tcp://HOST:PORT") from error
        try:
            self._client = Client(address, timeout=timeout, set_as_default=False, name="songkin")
        except (OSError, RuntimeError, TypeError, AssertionError) as error:
            raise SongkinError(
                f"{address}: cannot connect to a Dask scheduler; check the address, and that it is running"
            ) from error

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()

    def workers(self) -> dict[str, int]:
        """The threads of each worker, by its address. Waits for there to be one."""
        deadline = time.monotonic() + self.timeout
        with self._explained():
            while not (threads := self._client.nthreads()):
                if time.monotonic() > deadline:
                    raise SongkinError(
                        f"{self.address}: the scheduler has no workers; "
                        f"start some with `dask worker {self.address}`, and run again"
                    )
                time.sleep(POLL_SECONDS / 4)
        return dict(threads)

    def submit(self, call: Callable[[], Any], **options: Any) -> Future:
        """Dask looks into a task's arguments, so they travel inside `call`."""
        with self._explained():
            task = partial(perform, self._version, call)
            return self._client.submit(task, key=f"songkin-{uuid.uuid4().hex}", **options)

    def result(self, future: Future, *, on: str | None = None) -> Any:
        """Wait, while Dask repeats the work of any worker that dies. One that must run `on` it cannot be.

        Raises `WorkerLostError` then, and when the task has cost too many workers.
        """
        seconds = POLL_SECONDS
        with self._explained():
            while True:
                try:
                    return future.result(seconds)
                except TimeoutError:
                    seconds = 2 * seconds if future.done() else POLL_SECONDS  # a large result takes a while
                if on not in (None, *self.workers()):
                    raise WorkerLostError(f"the worker {on} has gone")

    def everywhere(self, call: Callable[[], Any]) -> dict[str, Any]:
        """What `call` gives on each worker that answers, busy or not. It must be quick."""
        with self._explained():
            answers = self._client.run(partial(perform, self._version, call), on_error="return")
            for answer in answers.values():
                if isinstance(answer, Exception) and not isinstance(answer, OSError):
                    raise answer
        return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except SongkinError:
            raise
        except KilledWorker as error:
            raise WorkerLostError(
                "every worker that tried it died; check their logs, and try again"
            ) from error
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                cause = "the connection to the scheduler has ended; finished work is kept, so run again"
            else:
                cause = f"the cluster failed with {error!r}; {INSTALL}"
            raise SongkinError(f"{self.address}: {cause}") from error


class WorkerLostError(SongkinError):
    """A task has no result, since its worker died."""
