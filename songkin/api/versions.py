"""Searching for every track of an index among the others, on a pool."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from songkin.engine.duplicates import Link, find_links, group_versions
from songkin.errors import InputError, SongkinError, StoreError, UsageError
from songkin.results import Track
from songkin.workers import Pool, Progress

if TYPE_CHECKING:
    from songkin.api.index import Index

SEARCH_PATIENCE = (
    3600.0  # seconds; a search of stored features gives no sign of life, and a track may be hours
)


@dataclass(frozen=True)
class VersionGroup:
    """One song. The tracks of each of its `recordings` are the same audio; the recordings are covers."""

    recordings: tuple[tuple[Track, ...], ...]


@dataclass(frozen=True)
class DuplicatesReport:
    """The songs with more than one track, and the tracks that could not be searched for."""

    groups: tuple[VersionGroup, ...]
    failures: tuple[InputError, ...]


def find_duplicates(
    index: "Index", reopen: Callable[[], "Index"], *, pool: Pool, progress: Progress
) -> DuplicatesReport:
    """See `Index.duplicates`. `reopen` gives `index` in a worker."""
    tracks = {track.id: track for track in index.tracks()}
    links: list[Link] = []
    failures = []
    progress("searching", 0, len(tracks))
    with closing(pool.map(partial(_links, reopen), tracks, timeout=SEARCH_PATIENCE)) as outcomes:
        for done, (id, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, StoreError | UsageError):
                raise outcome
            if isinstance(outcome, SongkinError):
                failures.append(InputError(tracks[id].track, str(outcome)))
            else:
                links += [link for link in outcome if link.second in tracks]
            progress("searching", done, len(tracks))
    groups = (
        VersionGroup(tuple(tuple(tracks[id] for id in recording) for recording in song))
        for song in group_versions(links)
    )
    return DuplicatesReport(tuple(groups), tuple(failures))


def _links(reopen: Callable[[], "Index"], id: int) -> list[Link]:
    with reopen() as index:
        settings = index.settings
        with index.snapshot() as snapshot:
            return find_links(snapshot, id, settings) if id in snapshot else []
