"""Shards that are each read by a Dask worker. Patches go to the shard, and its nearest postings come back."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from operator import attrgetter, methodcaller
from typing import Any

from songkin.api import Index
from songkin.api.opening import Path, SettingsSource, absolute
from songkin.api.shards import ShardedIndex
from songkin.cluster.link import Link, WorkerLostError
from songkin.cluster.worker import ask_index, holds_index
from songkin.errors import StoreError
from songkin.indexer.reports import CheckReport, IndexInfo
from songkin.indexer.vocabulary import Vocabulary
from songkin.workers import Progress

ATTEMPTS = 3  # workers that may die over one question
FACTS = ("manifest", "revision", "settings", "count", "seconds")  # fetched as a snapshot is taken
METHODS = ("nearest", "postings", "durations", "ids", "track", "features", "outlines", "summaries")

_vocabularies: dict[str, Vocabulary] = {}  # the last that was fetched, by its digest
_shared_link = cache(Link)


def open_remote(link: Link, directories: Iterable[Path], settings: SettingsSource) -> Index:
    """Each shard goes to the worker that has the fewest so far, of those that see it."""
    load: Counter[str] = Counter()
    openers = []
    for directory in map(absolute, directories):
        worker = min(_holders(link, directory), key=load.__getitem__)
        load[worker] += 1
        openers.append(partial(RemoteIndex, link, directory, worker))
    return ShardedIndex(openers, settings, remote=True)


def _holders(link: Link, directory: str) -> list[str]:
    answers = link.everywhere(partial(holds_index, directory))
    if not (workers := sorted(worker for worker, holds in answers.items() if holds)):
        raise StoreError(f"{directory}: no worker can see an index here; put it at this path on one of them")
    return workers


class RemoteIndex:
    """A `Part` of a `ShardedIndex`. When its worker dies, another that sees the folder takes over."""

    def __init__(self, link: Link, directory: str, worker: str) -> None:
        self.directory, self._link, self._worker = directory, link, worker

    def ask(self, question: Callable[[Index], Any]) -> Any:
        for _ in range(ATTEMPTS):
            worker = self._worker
            future = self._link.submit(partial(ask_index, self.directory, question), workers=[worker])
            try:
                answer = self._link.result(future, on=worker)
            except WorkerLostError:
                holders = _holders(self._link, self.directory)
                self._worker = holders[hash(self.directory) % len(holders)]
                continue
            finally:
                future.release()
            if isinstance(answer, Exception):
                raise answer
            return answer
        raise StoreError(f"{self.directory}: the workers that read it keep dying; check their logs")

    def snapshot(self) -> AbstractContextManager["RemoteSnapshot"]:
        return nullcontext(RemoteSnapshot(self))

    def info(self) -> IndexInfo:
        return self.ask(Index.info)

    def check(self, *, jobs: int | None = None, progress: Progress | None = None) -> CheckReport:
        return self.ask(partial(Index.check, jobs=jobs))

    def close(self) -> None:
        """The worker closes the index when it has lain idle."""

    def _reopener(self) -> Callable[[], "RemoteIndex"]:
        return partial(_reconnect, self._link.address, self._link.timeout, self.directory, self._worker)


class RemoteSnapshot:
    """A `Shard` with the `FACTS` and `METHODS` of a `Snapshot`.

    It holds no transaction open on the worker. Instead, each question fails if the index has changed.
    """

    def __init__(self, index: RemoteIndex) -> None:
        self._index, self.directory = index, index.directory
        self._facts = dict(zip(FACTS, index.ask(partial(_read, None, attrgetter(*FACTS))), strict=True))

    def __getattr__(self, name: str) -> Any:
        if name in FACTS:
            return self._facts[name]
        if name in METHODS:
            return lambda *arguments: self._ask(methodcaller(name, *arguments))
        raise AttributeError(name)

    def __contains__(self, id: int) -> bool:
        return self._ask(methodcaller("__contains__", id))

    @property
    def vocabulary(self) -> Vocabulary | None:
        if not self.count:
            return None
        if (vocabulary := _vocabularies.get(self.manifest.vocabulary)) is None:
            _vocabularies.clear()
            vocabulary = _vocabularies[self.manifest.vocabulary] = self._ask(attrgetter("vocabulary"))
        return vocabulary

    def _ask(self, question: Callable[[Any], Any]) -> Any:
        return self._index.ask(partial(_read, self.revision, question))


def _read(revision: str | None, question: Callable[[Any], Any], index: Index) -> Any:
    with index.snapshot() as snapshot:
        if revision not in (None, snapshot.revision):
            raise StoreError(f"{index.directory}: the index changed while it was read; try again")
        return question(snapshot)


def _reconnect(address: str, timeout: float, directory: str, worker: str) -> RemoteIndex:
    return RemoteIndex(_shared_link(address, timeout), directory, worker)
