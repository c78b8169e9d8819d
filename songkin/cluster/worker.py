"""What runs inside a Dask worker."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from songkin.api import Index
from songkin.errors import InputError, SongkinError, StoreError
from songkin.indexer import folder
from songkin.workers import Crew

IDLE_SECONDS = 60.0  # then processes and indexes are let go, since a killed coordinator says nothing


@dataclass
class _Kept:
    value: Any
    users: int = 0
    timer: threading.Timer | None = None


_kept: dict[str, _Kept] = {}
_keeping = threading.Lock()
_version = cache(version)


def perform(wanted: str, call: Callable[[], Any]) -> Any:
    """Another version of songkin could store other features, or give other answers."""
    if (own := _version("songkin")) != wanted:
        raise SongkinError(f"a worker has songkin {own}, and this is {wanted}; install the same on all")
    return call()


def run_item(job: str, function: Callable[[Any], Any], timeout: float | None, item: Any) -> tuple[Any, bool]:
    """The outcome, and whether it is the failure of a file that cannot be read from here.

    It runs in a process like the local pool's, so a file that crashes or hangs costs no Dask worker.
    """
    with _keep(job, lambda: Crew(function, timeout)) as crew:
        outcome = crew.run(item)
    return outcome, isinstance(outcome, InputError) and not readable(outcome.source)


def end_job(job: str) -> None:
    """Stop a job's processes, even in mid-task."""
    if kept := _kept.get(job):
        kept.value.dismiss()


def readable(path: str) -> bool:
    return "\0" not in path and os.access(path, os.R_OK)


def holds_index(directory: str) -> bool:
    try:
        return folder.exists(directory)
    except StoreError:
        return False


def ask_index(directory: str, question: Callable[[Index], Any]) -> Any:
    """The answer, or the error that the caller is to raise."""
    try:
        with _keep(directory, lambda: Index.open(directory, readonly=True)) as index:
            return question(index)
    except (SongkinError, KeyError) as error:
        return error.with_traceback(None)


@contextmanager
def _keep(name: str, make: Callable[[], Crew | Index]) -> Iterator[Any]:
    """Share one value between tasks, and close it when none has used it for a while."""

    def expire() -> None:
        with _keeping:
            if kept.timer is threading.current_thread():
                _kept.pop(name).value.close()

    with _keeping:
        kept = _kept[name] = _kept.get(name) or _Kept(make())
        if kept.timer:
            kept.timer.cancel()
        kept.users, kept.timer = kept.users + 1, None
    try:
        yield kept.value
    finally:
        with _keeping:
            kept.users -= 1
            if not kept.users:
                kept.timer = threading.Timer(IDLE_SECONDS, expire)
                kept.timer.daemon = True
                kept.timer.start()
