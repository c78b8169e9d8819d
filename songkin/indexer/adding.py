"""Bringing inputs into an index: telling the new from the known, and committing them in batches.

Results are stored in the order of the inputs, so a killed run that is repeated gives out the same ids.
"""

import os
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from songkin.audio import content_hash, find_audio
from songkin.errors import InputError, SongkinError
from songkin.indexer import schema
from songkin.indexer.analysis import FileJob, analyse_chroma, analyse_file, file_status
from songkin.indexer.reports import AddReport, ChromaTrack
from songkin.indexer.schema import Record
from songkin.indexer.snapshot import Snapshot, open_snapshot
from songkin.indexer.writer import Entry, Writer
from songkin.settings import Settings
from songkin.workers import STALL_SECONDS, InlinePool, LocalPool, Pool

BATCH_SECONDS = 3.0  # about the most work that a kill loses
BATCH_TRACKS = 512
INLINE_FILES, INLINE_BYTES = 2, 12_000_000  # so few and so small are done before a worker would have started
INLINE_CHROMA = 64
MADMOM_PATIENCE = 20  # times the usual wait for a worker, as madmom gives no sign of life


def patience(settings: Settings) -> float:
    """Seconds after which a silent worker counts as hung."""
    return STALL_SECONDS * (MADMOM_PATIENCE if settings.index.bars == "madmom" else 1)


def failure(name: str, error: SongkinError) -> InputError:
    """An error from a pool, as one that names its input."""
    return error if isinstance(error, InputError) else InputError(name, str(error))


def _same_file(first: str, second: str) -> bool:
    """Whether two paths differ only by symbolic links, or by case where that does not count."""
    first, second = os.path.realpath(first), os.path.realpath(second)
    try:
        return first.casefold() == second.casefold() and os.path.samefile(first, second)
    except OSError:
        return False


class Adder:
    """One run of adding. Call one of `files`, `chroma` and `entries`."""

    def __init__(self, writer: Writer, settings: Settings, pool: Pool | None = None) -> None:
        self._writer, self._settings, self._pool = writer, settings, pool
        self._added: list[int] = []
        self._updated: list[int] = []
        self._moved: list[int] = []
        self._unchanged: list[int] = []
        self._failures: list[InputError] = []
        self._amended: dict[int, Record] = {}

    def files(self, paths: Any) -> AddReport:
        """Add files, folders and playlists. Only new and changed content is decoded."""
        wanted = self._survey(paths)
        small = len(wanted) <= INLINE_FILES and sum(size for _, size, _ in wanted) <= INLINE_BYTES
        jobs = (self._job(*it) for it in wanted)
        return self._analyse(analyse_file, jobs, len(wanted), small)

    def chroma(self, tracks: Iterable[ChromaTrack]) -> AddReport:
        remaining = iter(tracks)
        first = list(islice(remaining, INLINE_CHROMA + 1))
        total = len(tracks) if isinstance(tracks, Sized) else 0
        return self._analyse(analyse_chroma, chain(first, remaining), total, len(first) <= INLINE_CHROMA)

    def entries(self, entries: Iterable[Entry]) -> AddReport:
        """Store tracks that have been analysed already."""
        batch: dict[str, Entry] = {}
        started = time.monotonic()
        for entry in entries:
            due = time.monotonic() - started > BATCH_SECONDS or len(batch) >= BATCH_TRACKS
            if batch and (due or entry.record.name in batch):
                self._commit(list(batch.values()), more=True)
                batch, started = {}, time.monotonic()
            batch[entry.record.name] = entry
        self._commit(list(batch.values()), more=False)
        self._writer.finish_adding()
        ids = (self._added, self._updated, self._moved, self._unchanged)
        added, updated, moved, unchanged = map(tuple, ids)
        return AddReport(added, updated, moved, unchanged, tuple(self._failures))

    def _analyse(self, function: Any, items: Iterable[Any], total: int, small: bool) -> AddReport:
        pool = self._pool or (InlinePool() if small else LocalPool(self._writer.jobs))
        task = partial(function, settings=self._settings)

        results = pool.map(task, items, ordered=True, timeout=patience(self._settings))

        def analysed() -> Iterator[Entry]:
            if total:
                self._writer.progress("analysing", 0, total)
            for done, (item, result) in enumerate(results, 1):
                if isinstance(result, SongkinError):
                    self._failures.append(failure(item.name, result))
                else:
                    yield result
                self._writer.progress("analysing", done, total)

        with closing(results):  # an error here stops the workers at once
            return self.entries(analysed())

    def _commit(self, batch: list[Entry], *, more: bool) -> None:
        fresh = []
        with open_snapshot(self._writer.store) as snapshot:
            for entry in batch:
                id = snapshot.named(entry.record.name)
                if id and snapshot.record(id) == entry.record:
                    self._unchanged.append(id)
                else:
                    fresh.append(entry)
        if fresh:
            first_new = self._writer.manifest.next_id
            for id in self._writer.put(fresh, more=more):
                (self._added if id >= first_new else self._updated).append(id)

    def _survey(self, paths: Any) -> list[tuple[str, int, str | None]]:
        """Settle the files that are unchanged or moved. Returns the path, size and digest of the rest."""
        wanted: list[tuple[str, int, str | None]] = []
        for done, found in enumerate(find_audio(paths), 1):
            try:
                if isinstance(found, InputError):
                    raise found
                with open_snapshot(self._writer.store) as snapshot:
                    wanted += self._recognise(snapshot, found)
            except InputError as error:
                self._failures.append(error)
            if len(self._amended) >= BATCH_TRACKS:
                self._writer.amend(self._amended)
                self._amended = {}
            self._writer.progress("looking", done, 0)
        self._writer.amend(self._amended)
        return wanted

    def _recognise(self, snapshot: Snapshot, path: str) -> Iterator[tuple[str, int, str | None]]:
        size, modified = file_status(path)
        bars = self._settings.index.bars
        own = snapshot.named(path)
        record = snapshot.record(own) if own else None
        if own and record and (record.size, record.modified, record.bars) == (size, modified, bars):
            self._unchanged.append(own)
            return
        content = content_hash(path).hex() if any(snapshot.holding(size)) else None
        for id in snapshot.holding(size, content) if content else ():
            twin = self._amended.get(id) or snapshot.record(id)
            moved = own is None and twin.gone()
            if moved or id == own:
                self._amended[id] = replace(twin, name=path, modified=modified)
            elif own or not _same_file(twin.name, path):
                continue
            if twin.bars == bars:
                (self._moved if moved else self._unchanged).append(id)
                return
            break
        yield path, size, content

    def _job(self, path: str, size: int, content: str | None) -> FileJob:
        """A copy of an indexed file borrows its features."""
        with open_snapshot(self._writer.store) as snapshot:
            for id in snapshot.holding(size, content) if content else ():
                if (twin := snapshot.record(id)).bars == self._settings.index.bars:
                    features = snapshot.reader.parse(schema.key(schema.FEATURES, id), bytes)
                    return FileJob(path, (twin.content, features), id if twin.gone() else None)
        return FileJob(path)
