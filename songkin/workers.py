"""Run a function over many items on all cores, so that one that crashes or hangs costs only itself.

Workers are fresh interpreters, fed through pipes. Unlike those of `multiprocessing`, they never import the
caller's script, which therefore needs no `__main__` guard, and they exit as soon as their parent is gone.
"""

import json
import os
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from multiprocessing.reduction import ForkingPickler
from typing import IO, Any, Protocol, TypeVar

from songkin.errors import SongkinError, UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]
"""Called with a stage, how much of it is done, and its total, which is 0 when unknown."""

STALL_SECONDS = 180.0  # a sensible `timeout` for work that passes its audio through `watched`
TICK_SECONDS = 0.25
LOOK_AHEAD = 32  # items a worker, so that one long file does not idle the rest
ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from songkin.workers import _serve; _serve()"
)

_replies: IO[bytes] | None = None  # set in a worker


class Pool(Protocol):
    """Something that runs an importable function over items."""

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        ordered: bool = False,
        timeout: float | None = STALL_SECONDS,
    ) -> Generator[tuple[Item, Result | SongkinError], None, None]:
        """Yield each item with its result or its error, reading only a little ahead in `items`.

        An item fails when its worker dies, or shows no sign of life (see `watched`) for `timeout` seconds.
        Closing the generator stops the work.
        """


def count_jobs(jobs: int | None) -> int:
    """`jobs`, or the number of cores that this process may use."""
    if jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {jobs}")
    return jobs


def watched(items: Iterable[Item]) -> Iterator[Item]:
    """Pass `items` on. In a worker, each also tells the pool that the work has not hung."""
    last = time.monotonic()
    for item in items:
        if _replies and time.monotonic() - last > TICK_SECONDS:
            _send(_replies, b"")
            last = time.monotonic()
        yield item


class InlinePool:
    """Runs in the calling process, for work too small to repay starting a worker."""

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        ordered: bool = False,
        timeout: float | None = STALL_SECONDS,
    ) -> Generator[tuple[Item, Result | SongkinError], None, None]:
        return ((item, _attempt(function, item)) for item in items)


class LocalPool:
    """Up to `jobs` single-threaded worker processes, which last as long as one `map`."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = count_jobs(jobs)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        ordered: bool = False,
        timeout: float | None = STALL_SECONDS,
    ) -> Generator[tuple[Item, Result | SongkinError], None, None]:
        crew, remaining = Crew(function, timeout), iter(items)
        threads = ThreadPoolExecutor(self.jobs)
        pending: dict[Future, Item] = {}
        try:
            while True:
                for item in islice(remaining, LOOK_AHEAD * self.jobs - len(pending)):
                    pending[threads.submit(crew.run, item)] = item
                if not pending:
                    return
                future = next(iter(pending if ordered else wait(pending, return_when=FIRST_COMPLETED).done))
                yield pending.pop(future), future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            crew.dismiss()
            threads.shutdown()
            crew.close()


class _Worker:
    def __init__(self, function: bytes) -> None:
        self._unsent = [function]  # it may be large, so it goes only before the first item
        self.silent_seconds: float | None = None  # None while it has no work
        self.hung = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", START, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **dict.fromkeys(ONE_THREAD, "1")},
            start_new_session=True,  # Ctrl-C goes to the parent alone
        )

    def ask(self, request: bytes) -> bytes:
        """Raises EOFError or OSError when the worker is gone."""
        assert self.process.stdin and self.process.stdout
        self.silent_seconds = 0
        try:
            while self._unsent:
                _send(self.process.stdin, self._unsent.pop())
            _send(self.process.stdin, request)
            while not (reply := _receive(self.process.stdout)):
                self.silent_seconds = 0
            return reply
        finally:
            self.silent_seconds = None

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:
            pass


class Crew:
    """The workers of one `map`. Each of the parent's threads borrows one and waits for its reply."""

    def __init__(self, function: Callable[[Any], Any], timeout: float | None) -> None:
        self._function, self._timeout = bytes(ForkingPickler.dumps(function)), timeout
        self._workers: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._lock = threading.Lock()
        self._dismissed = threading.Event()
        if timeout is not None:
            threading.Thread(target=self._watch, args=(timeout,), daemon=True).start()

    def run(self, item: Any) -> Any:
        request = bytes(ForkingPickler.dumps(item))
        worker = self._hire()
        try:
            reply = worker.ask(request)
        except (EOFError, OSError):
            worker.close()
            if worker.hung:
                return SongkinError(f"its worker made no progress for {self._timeout:g} s; check the file")
            code = worker.process.returncode
            how = f"signal {-code}" if code < 0 else f"status {code}"
            return SongkinError(f"its worker died ({how}); check the file and the free memory, and try again")
        with self._lock:
            self._idle.append(worker)
        return ForkingPickler.loads(reply)

    def dismiss(self) -> None:
        with self._lock:
            self._dismissed.set()
            for worker in self._workers:
                worker.process.kill()

    def close(self) -> None:
        self.dismiss()
        for worker in self._workers:
            worker.close()

    def _hire(self) -> _Worker:
        with self._lock:
            if self._dismissed.is_set():
                raise SongkinError("the pool has stopped")
            while self._idle:
                if (worker := self._idle.pop()).process.poll() is None:
                    return worker
            try:
                self._workers.append(_Worker(self._function))
            except OSError as error:
                raise SongkinError(f"cannot start a worker ({error.strerror}); use fewer jobs") from error
            return self._workers[-1]

    def _watch(self, timeout: float) -> None:
        """Count ticks and not the clock, so that a suspended job does not look hung when it resumes."""
        while not self._dismissed.wait(TICK_SECONDS):
            for worker in list(self._workers):
                if (silent := worker.silent_seconds) is None:
                    continue
                worker.silent_seconds = silent + TICK_SECONDS
                if silent >= timeout:
                    worker.hung = True
                    worker.process.kill()


def _attempt(function: Callable[[Item], Result], item: Item) -> Result | SongkinError:
    try:
        return function(item)
    except SongkinError as error:
        return error.with_traceback(None)
    except MemoryError:
        return SongkinError("ran out of memory; use fewer jobs or a shorter file")
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{os.path.basename(frame.filename)}:{frame.lineno}"
        return SongkinError(f"failed unexpectedly with {error!r} at {place}; please report this")


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8, "little") + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    header = pipe.read(8)
    size = int.from_bytes(header, "little")
    if len(header) < 8 or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


def _serve() -> None:
    """A worker's life. A second thread reads the requests, and so sees the parent go even in mid-task."""
    global _replies
    requests, _replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    os.dup2(null, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                inbox.put(_receive(requests))
        os._exit(0)

    def perform(request: bytes) -> Any:
        return task if isinstance(task, SongkinError) else task(ForkingPickler.loads(request))

    threading.Thread(target=listen, daemon=True).start()
    task: Any = _attempt(ForkingPickler.loads, inbox.get())
    with suppress(BrokenPipeError):
        while True:
            _send(_replies, bytes(ForkingPickler.dumps(_attempt(perform, inbox.get()))))
    os._exit(0)
