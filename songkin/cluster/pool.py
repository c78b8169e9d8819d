"""`Cluster`: a `Pool` whose workers are those of a Dask scheduler."""

import queue
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, Self

from distributed import Future

from songkin.api import Index
from songkin.api.opening import Path, SettingsSource
from songkin.cluster.link import POLL_SECONDS, Link, WorkerLostError
from songkin.cluster.shards import open_remote
from songkin.cluster.worker import end_job, readable, run_item
from songkin.errors import InputError, SongkinError
from songkin.workers import LOOK_AHEAD, STALL_SECONDS, Item, Result

WAIT_SECONDS = 20.0
UNSEEN = "a worker cannot read it; put it on storage that every worker has at this same path"


class Cluster:
    """A connection to the scheduler at `address`. Give it as `pool` to the methods of an `Index`.

    It waits `timeout` seconds for the scheduler to answer, and as long whenever there is no worker.
    """

    def __init__(self, address: str, *, timeout: float | None = None) -> None:
        self._link = Link(address, WAIT_SECONDS if timeout is None else timeout)
        try:
            self._link.workers()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open_shards(self, directories: Iterable[Path], *, settings: SettingsSource = None) -> Index:
        """One index of shards that are each read by a worker. Only that worker needs to see its folder."""
        return open_remote(self._link, directories, settings)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        ordered: bool = False,
        timeout: float | None = STALL_SECONDS,
    ) -> Generator[tuple[Item, Result | SongkinError], None, None]:
        """See `Pool.map`. The items of a Dask worker that dies go to another, and each is yielded once."""
        link, job, remaining = self._link, uuid.uuid4().hex, enumerate(items)
        pending: dict[Future, Item] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        room, counted_at = 0, -float("inf")
        try:
            while True:
                if time.monotonic() - counted_at >= POLL_SECONDS:  # workers come and go
                    room, counted_at = LOOK_AHEAD * sum(link.workers().values()), time.monotonic()
                for number, item in islice(remaining, max(0, room - len(pending))):
                    future = link.submit(partial(run_item, job, function, timeout, item), priority=-number)
                    pending[future] = item
                    if not ordered:
                        future.add_done_callback(finished.put)
                if not pending:
                    return
                try:
                    future = next(iter(pending)) if ordered else finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                outcome = self._outcome(future)
                item = pending.pop(future)
                future.release()
                yield item, outcome
        finally:
            for future in pending:
                future.release()
            with suppress(SongkinError):
                link.everywhere(partial(end_job, job))

    def _outcome(self, future: Future) -> Any:
        try:
            outcome, unseen = self._link.result(future)
        except WorkerLostError as error:
            return error
        return InputError(outcome.source, UNSEEN) if unseen and readable(outcome.source) else outcome
