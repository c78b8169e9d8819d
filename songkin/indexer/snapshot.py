"""`Snapshot`: the catalogue that one read transaction sees. It reads each part when first asked for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from songkin.errors import StoreError
from songkin.features import Features
from songkin.indexer import inverted, schema
from songkin.indexer.blocks import SPAN, Postings
from songkin.indexer.inverted import NEVER, RunReader
from songkin.indexer.scan import Neighbours
from songkin.indexer.schema import Manifest, Record, Run, key
from songkin.indexer.store import Reader, Store
from songkin.indexer.vocabulary import Vocabulary
from songkin.results import Track
from songkin.settings import Settings

Value = TypeVar("Value")


@contextmanager
def open_snapshot(store: Store) -> Iterator["Snapshot"]:
    with store.read() as reader:
        yield Snapshot(reader)


class Snapshot:
    """A `Catalogue` on disk. Snapshots of the same commit share what they have read."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.manifest = self._shared("manifest", lambda: Manifest.read(reader))

    @property
    def directory(self) -> str:
        return self.reader.store.directory

    @property
    def revision(self) -> str:
        return self.manifest.revision

    @property
    def settings(self) -> Settings:
        """As recorded in the index."""
        return self._memo(
            "settings", str(self.manifest.settings), lambda: self.manifest.load_settings(self.directory)
        )

    @property
    def vocabulary(self) -> Vocabulary | None:
        return self.stored_vocabulary() if self.count else None

    def stored_vocabulary(self) -> Vocabulary | None:
        """The vocabulary, which an empty index has too if it is frozen."""
        if self.manifest.vocabulary is None:
            return None
        return self._memo(
            "vocabulary",
            self.manifest.vocabulary,
            lambda: self.reader.parse(schema.VOCABULARY, Vocabulary.from_bytes),
        )

    @property
    def slots(self) -> schema.Slots:
        return self._shared("slots", lambda: schema.read_slots(self.reader, self.manifest.next_id))

    @property
    def since(self) -> NDArray[np.uint32]:
        return self._shared("since", lambda: self.slots["since"].copy())

    @property
    def count(self) -> int:
        return self._shared("count", lambda: len(self.ids()))

    @property
    def seconds(self) -> float:
        return self._shared("seconds", lambda: float(self.slots["duration"].sum(dtype=np.float64)))

    def nearest(
        self, layer: int, words: NDArray[np.int32], signatures: NDArray[np.uint64], keep: int
    ) -> Neighbours:
        return inverted.nearest(self._runs(layer), self.since, words, signatures, keep)

    def postings(self, layer: int, words: NDArray) -> tuple[NDArray[np.int64], Postings]:
        return inverted.whole_lists(self._runs(layer), self.since, words)

    def durations(self, ids: NDArray) -> NDArray[np.float32]:
        return self.slots["duration"][ids]

    def ids(self) -> NDArray[np.uint32]:
        return np.flatnonzero(self.since != NEVER).astype(np.uint32)

    def __contains__(self, id: int) -> bool:
        return 0 <= id < len(self.since) and bool(self.since[id] != NEVER)

    def track(self, id: int) -> Track:
        return self.record(id).track(int(id))

    def record(self, id: int) -> Record:
        if id not in self:
            raise KeyError(id)
        return Record.read(self.reader, id)

    def features(self, id: int) -> Features:
        if id not in self:
            raise KeyError(id)
        return self.reader.parse(key(schema.FEATURES, id), Features.from_bytes)

    def outlines(self, ids: NDArray) -> list[bytes]:
        return [bytes(self.reader.view(schema.OUTLINE + id.to_bytes(4, "big"))) for id in ids.tolist()]

    def summaries(self) -> tuple[NDArray[np.uint32], NDArray[np.float16]]:
        def read() -> NDArray[np.float16]:
            rows = b"".join([self.reader.view(key(schema.SUMMARY, id)) for id in self.ids().tolist()])
            return np.frombuffer(rows, "<f2").reshape(self.count, -1 if rows else 0)

        return self.ids(), self._shared("summaries", read)

    def named(self, name: str) -> int | None:
        """The id of the track with this path or name."""
        wanted = schema.name_key(name)
        return self.reader.parse(wanted, schema.number_in) if wanted in self.reader else None

    def holding(self, size: int, content: str = "") -> Iterator[int]:
        """The ids of the tracks whose files had this size, and this digest if one is given."""
        return map(schema.number_in, self.reader.keys(schema.content_prefix(size, content)))

    def run(self, run: Run) -> RunReader:
        reader, prefix = self.reader, key(schema.BLOCK, run.number)

        def directory() -> tuple[NDArray[np.void], NDArray[np.int64]]:
            spans = reader.parse(key(schema.RUN, run.number), lambda data: np.frombuffer(data, SPAN))
            return spans, np.zeros((len(spans), 2), np.int64)

        def fetch(block: int, verify: bool) -> memoryview:
            return reader.view(prefix + block.to_bytes(4, "big"), verify=verify)

        spans, places = self._shared(run.number, directory)
        return RunReader(run.number, run.floor, spans, places, fetch, reader.damage)

    def _runs(self, layer: int) -> list[RunReader]:
        return [self.run(run) for run in self.manifest.runs if run.layer == layer]

    def _shared(self, name: Any, make: Callable[[], Value]) -> Value:
        if not self.reader.active:  # the addresses of blocks mean nothing now
            raise StoreError(f"{self.reader.store.directory}: this snapshot is closed; take another")
        if name not in self.reader.shared:
            self.reader.shared[name] = make()
        return self.reader.shared[name]

    def _memo(self, name: str, version: str, make: Callable[[], Value]) -> Value:
        held = self.reader.store.memo.get(name)
        if held is None or held[0] != version:
            held = self.reader.store.memo[name] = (version, make())
        return held[1]
