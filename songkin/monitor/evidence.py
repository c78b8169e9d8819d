"""What a worker does to one file: the search, then the chorus and the excerpts of each match."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from songkin.api.querying import answer
from songkin.audio import content_hash, read_blocks, write_excerpt
from songkin.engine.segments import track_time
from songkin.errors import InputError
from songkin.features import analyse_windows
from songkin.indexer.analysis import file_status
from songkin.indexer.catalogue import Catalogue
from songkin.monitor.folder import EXCERPTS
from songkin.monitor.journal import Entry, Record, basis_of
from songkin.monitor.meter import noted
from songkin.results import Match, QueryResult, Segment
from songkin.settings import Settings
from songkin.structure import choruses
from songkin.workers import watched

if TYPE_CHECKING:
    from songkin.api import Index

Span = tuple[float, float]

CHORUS_SECONDS = 8.0  # a use with this much of a chorus includes it; less may be an error in a boundary
EXCERPT_SECONDS = 10.0  # of the query
EXCERPTS_PER_MATCH = 3  # of its longest segments


@dataclass(frozen=True)
class Outcome:
    """A file's entry, and its excerpts by name. They travel as bytes, so that a worker writes no result."""

    entry: Entry
    excerpts: dict[str, bytes] = field(default_factory=dict)


def examine(path: str, *, reopen: Callable[[], "Index"], scratch: str, excerpts: bool) -> Outcome:
    """Search a file of any length. Raises when the failure is one that a later run may not meet.

    The file's time is taken first, so that a recording which is still growing is searched again.
    """
    status = file_status(path)
    with reopen() as index:
        settings = index.settings
        with index.snapshot() as snapshot:
            basis = basis_of(snapshot.revision, settings)
            blocks = watched(noted(read_blocks(path), path, scratch))
            try:
                windows = analyse_windows(blocks, bars=settings.index.bars)
                result = answer(snapshot, path, windows, settings, top=None, include_all=False)
                content = content_hash(path).hex()
            except InputError as error:
                if isinstance(error.__cause__, OSError):
                    raise
                return Outcome(
                    Entry(path, QueryResult(path, error.cause, ()).record(), [], status, None, basis)
                )
            clips = _Clips(content + basis)
            evidence = [
                _evidence(path, match, snapshot, settings, clips if excerpts else None)
                for match in watched(result.matches)
            ]
    return Outcome(Entry(path, result.record(), evidence, status, content, basis, excerpts), clips.audio)


class _Clips:
    def __init__(self, salt: str) -> None:
        self._salt = salt
        self.audio: dict[str, bytes] = {}

    def cut(self, path: str, span: Span, side: str) -> str | None:
        """The excerpt's name, or None when the audio is gone or the track never had a file."""
        if not os.path.isabs(path):
            return None
        digest = hashlib.sha256(ascii((self._salt, path, span)).encode()).hexdigest()
        name = f"{EXCERPTS}/{digest[:24]}-{side}.mp3"
        with tempfile.TemporaryDirectory(prefix="songkin-") as folder:
            try:
                write_excerpt(path, *span, target := os.path.join(folder, "excerpt.mp3"))
            except InputError as error:
                if error.source == target:
                    raise InputError(path, f"its excerpt {error.cause}; check {folder}") from error
                return None
            with open(target, "rb") as file:
                self.audio[name] = file.read()
        return name


def _evidence(
    path: str, match: Match, catalogue: Catalogue, settings: Settings, clips: _Clips | None
) -> Record:
    track = catalogue.features(match.id)
    spans = choruses(track) if track.duration <= 60 * settings.limits.structure_minutes else ()
    longest = sorted(match.segments, key=lambda segment: -segment.duration)[:EXCERPTS_PER_MATCH]
    uses = []
    for segment in match.segments:
        chorus = chorus_part(segment, spans)
        use: Record = {
            "chorus": bool(chorus),
            **dict.fromkeys(("excerpt_start", "query_excerpt", "track_excerpt")),
        }
        if clips and segment in longest:
            start, end = excerpt_span(segment, chorus)
            in_track = (track_time(segment, start), track_time(segment, end))
            use["excerpt_start"] = round(start, 2)
            use["query_excerpt"] = clips.cut(path, (start, end), "query")
            use["track_excerpt"] = clips.cut(match.track, in_track, "track")
        uses.append(use)
    return {
        "id": match.id,
        "track_duration": round(track.duration, 2),
        "choruses": [{"start": round(start, 2), "end": round(end, 2)} for start, end in spans],
        "segments": uses,
    }


def chorus_part(segment: Segment, spans: Iterable[Span]) -> Span | None:
    """The first stretch of a chorus that a segment uses, in the track's time. Half of either is enough."""
    for start, end in spans:
        first, last = max(start, segment.track_start), min(end, segment.track_end)
        if last - first >= min(
            CHORUS_SECONDS, (end - start) / 2, (segment.track_end - segment.track_start) / 2
        ):
            return first, last
    return None


def excerpt_span(segment: Segment, chorus: Span | None) -> Span:
    """The seconds of the query to play: the chorus if it is used, or else the middle.

    A cover's tempo wanders, so only the ends of its segment are known to be the same moment on both sides.
    """
    spare = max(0.0, segment.duration - EXCERPT_SECONDS)
    if segment.verdict != "recording":
        delay = 0.0
    elif chorus:
        delay = min(spare, (chorus[0] - segment.track_start) / segment.tempo)
    else:
        delay = spare / 2
    start = segment.query_start + delay
    return start, min(segment.query_end, start + EXCERPT_SECONDS)
