"""What a search returns. Times are seconds."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Verdict = Literal["recording", "cover", "none"]
SimilarBy = Literal["sound", "timbre", "rhythm", "chroma", "mfcc", "chroma-mfcc", "boundary"]


@dataclass(frozen=True)
class Track:
    """An indexed song. `track` is its absolute path, or the name that it was added under."""

    id: int
    track: str
    title: str | None
    artist: str | None
    duration: float


@dataclass(frozen=True)
class Segment:
    """One use of a track. `tempo` is 1.25 when the query runs 25% faster; `pitch` is semitones up."""

    query_start: float
    query_end: float
    track_start: float
    track_end: float
    tempo: float
    pitch: float
    verdict: Verdict = "recording"
    """Usually that of the match; a broadcast can hold both a recording and a cover of one track."""

    @property
    def duration(self) -> float:
        """Seconds of the query that this segment covers."""
        return self.query_end - self.query_start


@dataclass(frozen=True)
class Match:
    """A track found in a query. `score` lies in 0..1; segments are in query order."""

    id: int
    track: str
    title: str | None
    artist: str | None
    score: float
    verdict: Verdict
    segments: tuple[Segment, ...]


@dataclass(frozen=True)
class QueryResult:
    """The answer for one query: its matches, best first, or the cause of its failure."""

    query: str
    error: str | None
    matches: tuple[Match, ...]
    duration: float | None = None

    def record(self) -> dict[str, Any]:
        """The JSON record that `query`, `compare` and `monitor` share."""
        matches = [{**asdict(match), "segments": list(map(asdict, match.segments))} for match in self.matches]
        return {"query": self.query, "error": self.error, "duration": self.duration, "matches": matches}


@dataclass(frozen=True)
class SimilarTrack(Track):
    """A track that sounds like a query. `score` lies in 0..1, and compares only within one method."""

    score: float
    query_start: float | None
    track_start: float | None
    """Where the two are most alike. None for the methods that ignore time."""


@dataclass(frozen=True)
class SimilarResult:
    """The `tracks` that sound most like a query, best first, and the `versions` of it that were left out."""

    query: str
    by: SimilarBy
    start: float | None
    """Where the 10 s that were used begin. None for the whole song."""
    compared: int
    """How many tracks the method looked at."""
    tracks: tuple[SimilarTrack, ...]
    versions: tuple[Track, ...]

    def record(self) -> dict[str, Any]:
        """The JSON record of `songkin similar`."""
        record = asdict(self)
        return record | {name: list(record[name]) for name in ("tracks", "versions")}
