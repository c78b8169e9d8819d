"""`Index`: a collection on disk, and everything that can be done with it."""

import os
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from functools import lru_cache, partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from songkin.api.opening import Path, SettingsSource, absolute, in_force, open_store, resolve
from songkin.api.querying import (
    Source,
    answer,
    as_result,
    check_top,
    few,
    find_queries,
    name_of,
    query_windows,
)
from songkin.errors import InputError, StoreError, UsageError
from songkin.indexer import check, folder, upkeep
from songkin.indexer.adding import Adder, patience
from songkin.indexer.analysis import analyse_samples
from songkin.indexer.encoding import chunks
from songkin.indexer.reports import (
    AddReport,
    CheckReport,
    ChromaTrack,
    IndexInfo,
    RebuildReport,
    RemoveReport,
)
from songkin.indexer.shards import MOST_SHARDS, Stored
from songkin.indexer.snapshot import open_snapshot
from songkin.indexer.store import Store
from songkin.indexer.writer import Writer, open_writer
from songkin.results import QueryResult, SimilarBy, SimilarResult, Track
from songkin.settings import Settings
from songkin.structure.records import Method, Structure
from songkin.workers import InlinePool, LocalPool, Pool, Progress, count_jobs

if TYPE_CHECKING:
    from songkin.api.versions import DuplicatesReport
    from songkin.monitor.job import MonitorReport


class Index:
    """An open index; get one from `Index.open`.

    Threads may share it, and each call sees whatever any process had committed by then. Writers take turns.
    Where a method takes them, `jobs` is the number of cores to use (by default, all), `pool` runs the work
    elsewhere, and `progress` is called with a stage, how much of it is done, and its total or 0.
    """

    def __init__(self, directory: str, store: Store, settings: Settings | None, readonly: bool) -> None:
        self.directory = directory
        self._opened, self._chosen, self._readonly = store, settings, readonly
        self._release = weakref.finalize(self, store.close)

    @classmethod
    def open(
        cls,
        directory: Path | Sequence[Path] | None = None,
        *,
        settings: SettingsSource = None,
        create: bool = True,
        readonly: bool = False,
        vocabulary_from: "Index | Path | None" = None,
    ) -> Self:
        """Open the index in `directory`: by default `SONGKIN_INDEX`, or one among the user's data.

        A new index records its `settings`. For one that exists, a file is laid over the recorded settings,
        and the `[index]` part must not change. A new index with `vocabulary_from` takes that index's
        vocabulary, and never retrains it. Several folders are shards: one index, which can only be read.
        """
        if not isinstance(directory, str | os.PathLike | None):
            if len(folders := list(directory)) != 1:
                from songkin.api.shards import ShardedIndex

                if vocabulary_from is not None:
                    raise UsageError("shards are built one at a time; name a single index")
                openers = [partial(cls.open, path, readonly=True) for path in folders]
                return cast(Self, ShardedIndex(openers, settings))
            directory = folders[0]
        directory = absolute(directory)
        lender = vocabulary_from.directory if isinstance(vocabulary_from, Index) else vocabulary_from
        store, chosen = open_store(directory, settings, create=create and not readonly, lender=lender)
        return cls(directory, store, chosen, readonly)

    def close(self) -> None:
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        with self.snapshot() as snapshot:
            return snapshot.count

    def __repr__(self) -> str:
        return f"Index.open({self.directory!r})"

    @property
    def settings(self) -> Settings:
        """The settings in force. `info().settings` has the recorded ones."""
        with self.snapshot() as snapshot:
            return in_force(snapshot, self._chosen)

    def snapshot(self) -> AbstractContextManager[Stored]:
        """A `Catalogue` that stays as it is until the block ends. Space freed meanwhile cannot be reused."""
        return open_snapshot(self._store)

    def add(
        self,
        source: Source | Iterable[Path],
        *,
        rate: float | None = None,
        name: str | None = None,
        title: str | None = None,
        artist: str | None = None,
        jobs: int | None = None,
        pool: Pool | None = None,
        progress: Progress | None = None,
    ) -> AddReport:
        """Add or refresh files, folders and playlists; or one sample array, which needs `rate` and `name`.

        An input that cannot be used is listed in the report's `failures`, and stops nothing.
        """
        samples = isinstance(source, np.ndarray) and source.dtype.kind not in "UO"
        if rate is None and not samples:
            if (name, title, artist) != (None, None, None):
                raise UsageError("name, title and artist are for a sample array; a file brings its own")
            with self._writing(jobs, progress) as writer:
                return Adder(writer, self.settings, pool).files(source)
        if rate is None or not name or isinstance(source, str | os.PathLike):
            raise UsageError("give paths alone, or a sample array with both rate= and name=")
        with self._writing(jobs, progress) as writer:
            try:
                entry = analyse_samples(cast(ArrayLike, source), rate, name, title, artist, self.settings)
            except InputError as error:
                return AddReport((), (), (), (), (error,))
            return Adder(writer, self.settings).entries([entry])

    def add_chroma(
        self,
        items: Iterable[ChromaTrack],
        *,
        jobs: int | None = None,
        pool: Pool | None = None,
        progress: Progress | None = None,
    ) -> AddReport:
        """Add or refresh tracks from precomputed chroma. `items` is read as it is needed."""
        with self._writing(jobs, progress) as writer:
            return Adder(writer, self.settings, pool).chroma(items)

    def query(
        self,
        source: Source,
        *,
        rate: float | None = None,
        name: str | None = None,
        top: int | None = None,
        include_all: bool = False,
    ) -> QueryResult:
        """The tracks in a file or a sample array. Raises `InputError` when that cannot be used.

        `include_all` adds the best candidates under the threshold. `name` labels the result.
        """
        check_top(top)
        name = name_of(source, name)
        windows = query_windows(source, rate, name, self.settings)
        first = next(windows)  # most queries are decoded before the snapshot is taken
        with self.snapshot() as snapshot:
            settings = in_force(snapshot, self._chosen)
            return answer(snapshot, name, chain([first], windows), settings, top=top, include_all=include_all)

    def query_many(
        self,
        paths: Path | Iterable[Path],
        *,
        top: int | None = None,
        include_all: bool = False,
        jobs: int | None = None,
        pool: Pool | None = None,
        progress: Progress | None = None,
    ) -> Generator[QueryResult, None, None]:
        """Query files, folders and playlists, in order. A bad file gives a result with an `error`."""
        check_top(top)
        jobs, progress = count_jobs(jobs), progress or _no_progress
        found = find_queries(paths)
        files = [path for _, path in found if isinstance(path, str)]
        options: dict[str, Any] = {"top": top, "include_all": include_all}
        if pool is None and few(files):
            pool, task = InlinePool(), partial(self.query, **options)
        else:
            task = partial(_query_in_worker, self._reopener(), **options)
        results = (pool or LocalPool(jobs)).map(task, files, ordered=True, timeout=patience(self.settings))
        with closing(results):
            for done, (name, path) in enumerate(found):
                progress("searching", done, len(found))
                yield as_result(name, path if isinstance(path, InputError) else next(results)[1])
        progress("searching", len(found), len(found))

    def query_track(self, id: int, *, top: int | None = None, include_all: bool = False) -> QueryResult:
        """The other tracks in an indexed one, from its stored features."""
        check_top(top)
        with self.snapshot() as snapshot:
            name, settings = _track(snapshot, id).track, in_force(snapshot, self._chosen)
            windows = [snapshot.features(id)]
            return answer(snapshot, name, windows, settings, top=top, include_all=include_all, exclude=(id,))

    def similar(
        self,
        source: Source | int,
        *,
        rate: float | None = None,
        name: str | None = None,
        by: SimilarBy | None = None,
        top: int = 10,
        start: float | None = None,
        same_tempo: bool = False,
        keep_versions: bool = False,
    ) -> SimilarResult:
        """Unrelated tracks that sound like a file, a sample array or the track with this id.

        `by` is "sound" by default, or "chroma" where there is no timbre. `start` picks the 10 s from that
        second on, and `same_tempo` keeps to tracks within 5% of the query's tempo.
        """
        from songkin.api.similar import find_similar

        options: dict[str, Any] = {"start": start, "same_tempo": same_tempo, "keep_versions": keep_versions}
        return find_similar(self, source, rate=rate, name=name, by=by, top=top, **options)

    def structure(self, id: int, *, method: Method = "default") -> Structure:
        """The sections and chorus of a track, from its stored features. Not for the fingerprint method."""
        from songkin.api.structure import stored_structure

        with self.snapshot() as snapshot:
            name, features = _track(snapshot, id).track, snapshot.features(id)
        return stored_structure(name, features, method, self.settings)

    def monitor(
        self,
        paths: Path | Iterable[Path],
        out: Path,
        *,
        min_duration: float = 0.0,
        excerpts: bool = True,
        prune: bool = False,
        jobs: int | None = None,
        pool: Pool | None = None,
        progress: Progress | None = None,
    ) -> "MonitorReport":
        """Search files of any length, and keep the results, a cue sheet and a report in the folder `out`.

        Only what `out` does not already answer is searched. A track that a file uses for under `min_duration`
        seconds is left out. `prune` forgets the files of earlier runs that are not among `paths`.
        """
        from songkin.monitor.job import run_job

        options: dict[str, Any] = {"min_duration": min_duration, "excerpts": excerpts, "prune": prune}
        pool, progress = pool or LocalPool(jobs), progress or _no_progress
        return run_job(self, self._reopener(), paths, out, pool=pool, progress=progress, **options)

    def duplicates(
        self, *, jobs: int | None = None, pool: Pool | None = None, progress: Progress | None = None
    ) -> "DuplicatesReport":
        """Group the tracks into the same recordings, and those into covers, from their stored features."""
        from songkin.api.versions import find_duplicates

        pool, progress = pool or LocalPool(jobs), progress or _no_progress
        return find_duplicates(self, self._reopener(), pool=pool, progress=progress)

    def tracks(self, *, offset: int = 0, limit: int | None = None) -> Iterator[Track]:
        """The tracks in the order of their ids, without any that are removed before their turn."""
        if offset < 0 or (limit or 0) < 0:
            raise UsageError("offset and limit must not be negative")
        with self.snapshot() as snapshot:
            ids = snapshot.ids()[offset:][:limit].tolist()
        for chunk in chunks(ids):
            with self.snapshot() as snapshot:
                tracks = [snapshot.track(id) for id in chunk if id in snapshot]
            yield from tracks

    def track(self, id: int) -> Track:
        """Raises `InputError` when there is no such track."""
        with self.snapshot() as snapshot:
            return _track(snapshot, id)

    def remove(
        self, targets: upkeep.Target | Iterable[upkeep.Target], *, progress: Progress | None = None
    ) -> RemoveReport:
        """Remove tracks by id, name, path or folder, whether or not their files still exist."""
        several = isinstance(targets, Iterable) and not isinstance(targets, str)
        with self._writing(1, progress) as writer:
            return upkeep.remove(writer, cast(Any, targets if several else [targets]))

    def info(self) -> IndexInfo:
        with open_snapshot(self._store) as snapshot:
            return upkeep.describe(snapshot, self.directory)

    def check(self, *, jobs: int | None = None, progress: Progress | None = None) -> CheckReport:
        """Verify every checksum, and the postings against the stored features."""
        with open_snapshot(self._store) as snapshot:
            return check.check(snapshot, jobs=count_jobs(jobs), progress=progress or _no_progress)

    def rebuild(
        self, *, settings: SettingsSource = None, jobs: int | None = None, progress: Progress | None = None
    ) -> RebuildReport:
        """Repair the index and retrain it from the stored features, recording new `settings` if given."""
        with self._writing(jobs, progress, repairing=True) as writer:
            recorded = resolve(settings, writer.settings)
            if settings is not None:
                self._chosen = None
            return upkeep.rebuild(writer, recorded)

    @property
    def _store(self) -> Store:
        if not self._release.alive:
            raise StoreError(f"{self.directory}: the index is closed; open it again")
        if self._opened.replaced:  # by a salvage, or from a backup
            self._opened, release = Store.open(self.directory), self._release
            self._release = weakref.finalize(self, self._opened.close)
            release()
        return self._opened

    def _reopener(self) -> "Callable[[], Index]":
        """A function that can be sent to a worker, and there opens this index with these settings."""
        return partial(_reopen, self.directory, self.info().revision, self._store.inode, self._chosen)

    def _writing(
        self, jobs: int | None, progress: Progress | None, *, repairing: bool = False
    ) -> AbstractContextManager[Writer]:
        if self._readonly or not self._store.writable:
            advice = "open it without readonly" if self._readonly else "check its permissions and the disk"
            raise StoreError(f"{self.directory}: the index is read-only; {advice}")
        jobs, progress = count_jobs(jobs), progress or _no_progress
        return open_writer(self._store, jobs=jobs, progress=progress, repairing=repairing)


def _track(snapshot: Stored, id: int) -> Track:
    if id not in snapshot:
        raise upkeep.unknown_track(id)
    return snapshot.track(id)


def _no_progress(stage: str, done: int, total: int) -> None:
    pass


@lru_cache(maxsize=MOST_SHARDS)
def _worker_index(directory: str, revision: str, inode: int) -> Index:
    """Stays open between a worker's queries. It is the caller's own file, or else a copy of this revision."""
    advice = "share it, or copy it to this same path on every worker"
    if not folder.exists(directory):
        raise StoreError(f"{directory}: a worker cannot see this index; {advice}")
    index = Index.open(directory, readonly=True)
    if index._store.inode != inode and index.info().revision != revision:
        index.close()
        raise StoreError(f"{directory}: a worker has another version of this index; {advice}")
    return index


def _reopen(directory: str, revision: str, inode: int, settings: Settings | None) -> Index:
    return Index(directory, _worker_index(directory, revision, inode)._store.retain(), settings, True)


def _query_in_worker(reopen: Callable[[], Index], path: str, **options: Any) -> QueryResult:
    with reopen() as index:
        return index.query(path, **options)
