"""The collection, filtered and a page at a time."""

import threading
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

from songkin import Index, InputError, Track


@dataclass(frozen=True)
class TrackPage:
    """`total` counts every track that passes the filter."""

    total: int
    offset: int
    limit: int
    tracks: tuple[Track, ...]


class Collection:
    """Keeps the text of every track from the first filter until the index changes."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._lock = threading.Lock()
        self._revision: str | None = None
        self._texts: dict[int, str] = {}

    def page(self, text: str, offset: int, limit: int) -> TrackPage:
        """The tracks that have every word of `text` in their title, artist or path."""
        words = set(_fold(text).split())
        if not words:
            tracks = tuple(self._index.tracks(offset=offset, limit=limit))
            return TrackPage(len(self._index), offset, limit, tracks)
        ids = [id for id, known in self._current_texts().items() if all(word in known for word in words)]
        found = []
        for id in ids[offset : offset + limit]:
            with suppress(InputError):  # removed just now
                found.append(self._index.track(id))
        return TrackPage(len(ids), offset, limit, tuple(found))

    def _current_texts(self) -> dict[int, str]:
        with self._lock:
            if (revision := self._index.info().revision) != self._revision:
                tracks = self._index.tracks()
                self._texts = {
                    it.id: _fold(f"{it.title or ''} {it.artist or ''} {it.track}") for it in tracks
                }
                self._revision = revision
            return self._texts


def _fold(text: str) -> str:
    """Without case or accents."""
    if not text.isascii():
        text = "".join(it for it in unicodedata.normalize("NFKD", text) if not unicodedata.combining(it))
    return text.casefold()
