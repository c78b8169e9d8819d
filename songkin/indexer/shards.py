"""`Shards`: several catalogues of one vocabulary, which answer as one index of all their tracks would.

A shard's ids are raised by `ID_STRIDE` times its place. That keeps the order in which ties are broken, and
a track keeps its id while other shards grow.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from songkin.errors import UsageError
from songkin.features import Features
from songkin.indexer.blocks import Postings
from songkin.indexer.catalogue import Catalogue, Neighbours
from songkin.indexer.scan import TOO_FAR
from songkin.indexer.schema import Manifest, digest
from songkin.indexer.vocabulary import Vocabulary
from songkin.results import Track
from songkin.settings import Settings

ID_STRIDE = 10_000_000
MOST_SHARDS = 2**32 // ID_STRIDE

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, and may run the calls at the same time."""


class Stored(Catalogue, Protocol):
    """A catalogue that is one state of an index, or of several."""

    @property
    def directory(self) -> str: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def revision(self) -> str: ...

    def __contains__(self, id: int) -> bool: ...


class Shard(Stored, Protocol):
    @property
    def manifest(self) -> Manifest: ...


class Shards:
    """Raises `UsageError` for shards that cannot be searched together. The settings are the first one's."""

    def __init__(self, shards: Sequence[Shard], spread: Spread = map) -> None:
        _check(shards)
        self._shards, self._spread = shards, spread
        self.directory = ", ".join(shard.directory for shard in shards)
        self.settings = shards[0].settings
        self.revision = digest(" ".join(shard.revision for shard in shards).encode())
        self.count = sum(shard.count for shard in shards)
        self.seconds = sum(shard.seconds for shard in shards)

    @property
    def vocabulary(self) -> Vocabulary | None:
        return next((shard.vocabulary for shard in self._shards if shard.count), None)

    def nearest(
        self, layer: int, words: NDArray[np.int32], signatures: NDArray[np.uint64], keep: int
    ) -> Neighbours:
        """The nearest of all are among each shard's nearest."""
        parts = [
            part._replace(track=np.where(part.distance < TOO_FAR, part.track + base, np.uint32(0)))
            for base, part in self._ask(lambda shard: shard.nearest(layer, words, signatures, keep))
        ]
        found = Neighbours._make(np.hstack(columns) for columns in zip(*parts, strict=True))
        order = np.argsort(found.distance, axis=1, kind="stable")[:, :keep]
        return Neighbours._make(np.take_along_axis(column, order, axis=1) for column in found)

    def postings(self, layer: int, words: NDArray) -> tuple[NDArray[np.int64], Postings]:
        lists, owners, offsets = [], [], np.zeros(len(words) + 1, np.int64)
        for base, (ends, postings) in self._ask(lambda shard: shard.postings(layer, words)):
            lists.append(postings.copy())
            lists[-1]["track"] += base
            owners.append(np.repeat(np.arange(len(words)), np.diff(ends)))
            offsets += ends
        return offsets, np.concatenate(lists)[np.argsort(np.concatenate(owners), kind="stable")]

    def durations(self, ids: NDArray) -> NDArray[np.float32]:
        durations = np.zeros(len(ids), np.float32)
        for where, seconds in self._ask_about(ids, lambda shard, own: shard.durations(own)):
            durations[where] = seconds
        return durations

    def outlines(self, ids: NDArray) -> list[bytes]:
        found: dict[int, bytes] = {}
        for where, outlines in self._ask_about(ids, lambda shard, own: shard.outlines(own)):
            found.update(zip(where.tolist(), outlines, strict=True))
        return [found[n] for n in range(len(ids))]

    def ids(self) -> NDArray[np.uint32]:
        return np.concatenate([ids + base for base, ids in self._ask(lambda shard: shard.ids())])

    def __contains__(self, id: int) -> bool:
        place, own = divmod(int(id), ID_STRIDE)
        return 0 <= place < len(self._shards) and own in self._shards[place]

    def track(self, id: int) -> Track:
        shard, own = self._home(id)
        return replace(shard.track(own), id=int(id))

    def features(self, id: int) -> Features:
        shard, own = self._home(id)
        return shard.features(own)

    def summaries(self) -> tuple[NDArray[np.uint32], NDArray[np.float16]]:
        parts = self._ask(lambda shard: shard.summaries())
        ids = np.concatenate([ids + base for base, (ids, _) in parts])
        return ids, np.concatenate([rows for _, (_, rows) in parts])

    def _ask(self, question: Callable[[Shard], Any]) -> list[tuple[np.uint32, Any]]:
        """The answer of each shard that has tracks, after the number to add to its ids."""
        places = [place for place, shard in enumerate(self._shards) if shard.count] or [0]
        answers = self._spread(question, [self._shards[place] for place in places])
        return [(np.uint32(place * ID_STRIDE), it) for place, it in zip(places, answers, strict=True)]

    def _ask_about(
        self, ids: NDArray, question: Callable[[Shard, NDArray], Any]
    ) -> list[tuple[NDArray, Any]]:
        """Each shard's answer about its own among the `ids`, after their places in `ids`."""
        places, own = np.divmod(ids, ID_STRIDE)
        asked = {place: np.flatnonzero(places == place) for place in np.unique(places).tolist()}
        answers = self._spread(lambda place: question(self._shards[place], own[asked[place]]), asked)
        return list(zip(asked.values(), answers, strict=True))

    def _home(self, id: int) -> tuple[Shard, int]:
        place, own = divmod(int(id), ID_STRIDE)
        if not 0 <= place < len(self._shards):
            raise KeyError(id)
        return self._shards[place], own


def _check(shards: Sequence[Shard]) -> None:
    if len(shards) > MOST_SHARDS:
        raise UsageError(f"at most {MOST_SHARDS} shards can be searched together; `songkin merge` some")
    first = next((shard for shard in shards if shard.manifest.vocabulary), shards[0])
    seen: dict[str, str] = {}
    for shard in shards:
        if shard.revision in seen:
            raise UsageError(f"{shard.directory}: is the same index as {seen[shard.revision]}; give it once")
        seen[shard.revision] = shard.directory
        if shard.settings.index != first.settings.index:
            raise UsageError(
                f"{shard.directory}: has other [index] settings than {first.directory}; search them apart"
            )
        if shard.manifest.vocabulary not in (None, first.manifest.vocabulary):
            raise UsageError(
                f"{shard.directory}: has another vocabulary than {first.directory}; "
                "join them with `songkin merge`, or build shards with --vocabulary-from"
            )
        if shard.manifest.next_id > ID_STRIDE:
            raise UsageError(f"{shard.directory}: is too large for a shard, with ids over {ID_STRIDE - 1:,}")
