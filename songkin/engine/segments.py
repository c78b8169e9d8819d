"""Tidying one track's segments, so that each use is reported once."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from songkin.results import Segment

JOIN_GAP = 10.0  # seconds of query that may be missing between two parts of one use
JOIN_DRIFT = {"recording": 0.5, "cover": 8.0, "none": 8.0}  # seconds that one may lie off the other's line
JOIN_PITCH = 0.7  # semitones
JOIN_TEMPO = 0.01  # relative
REPEAT_OVERLAP = 15.0  # seconds; parts that overlap this long are one use, seen at two repeats of a passage
SHORTEST = 2.0  # seconds; a shorter remainder is dropped


class Piece(NamedTuple):
    """A segment and the evidence for it, where 1 is the threshold."""

    segment: Segment
    evidence: float
    sure: bool = True
    """Whether its verdict is beyond doubt."""


def track_time(segment: Segment, time: float) -> float:
    """Where a segment's line is in the track at a time of the query."""
    pace = (segment.track_end - segment.track_start) / max(segment.duration, 1e-6)
    return segment.track_start + (time - segment.query_start) * pace


def tidy(pieces: Iterable[Piece], track_duration: float) -> list[Segment]:
    """Join the parts of each use, and give contested time to the better evidence. In query order."""
    joined: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: piece.segment.query_start):
        for place in reversed(range(len(joined))):
            if whole := _join(joined[place], piece, track_duration):
                joined[place] = whole
                break
        else:
            joined.append(piece)
    kept: list[Segment] = []
    for piece in sorted(joined, key=lambda piece: (piece.segment.verdict != "recording", -piece.evidence)):
        kept += _outside(piece.segment, kept)
    return sorted(map(_rounded, kept), key=lambda segment: segment.query_start)


def _join(earlier: Piece, later: Piece, track_duration: float) -> Piece | None:
    a, b = earlier.segment, later.segment
    gap = b.query_start - a.query_end
    if a.verdict != b.verdict or gap > JOIN_GAP or abs(a.pitch - b.pitch) > JOIN_PITCH:
        return None
    start, end = a.query_start, max(a.query_end, b.query_end)
    better = max(earlier, later, key=lambda piece: (piece.evidence, piece.segment.duration))
    meeting = (b.query_start + min(a.query_end, b.query_end)) / 2
    onward = b.query_end <= a.query_end or b.track_end >= a.track_end
    if onward and abs(track_time(a, meeting) - track_time(b, meeting)) <= JOIN_DRIFT[a.verdict]:
        first, last = a.track_start, (b if b.query_end > a.query_end else a).track_end
    elif -gap >= REPEAT_OVERLAP and abs(a.tempo / b.tempo - 1) <= JOIN_TEMPO:
        first, last = track_time(better.segment, start), track_time(better.segment, end)
        if first < -1 or last > track_duration + 1:
            return None
    else:
        return None
    first, last = max(0.0, first), min(track_duration, last)
    whole = Segment(start, end, first, last, (last - first) / (end - start), better.segment.pitch, a.verdict)
    return Piece(whole, better.evidence)


def _outside(segment: Segment, others: list[Segment]) -> list[Segment]:
    """The parts of a segment that no other covers."""
    spans = [(segment.query_start, segment.query_end)]
    for other in others:
        parts = [((a, min(b, other.query_start)), (max(a, other.query_end), b)) for a, b in spans]
        spans = [(a, b) for pair in parts for a, b in pair if b - a >= SHORTEST]
    return [
        replace(
            segment,
            query_start=a,
            query_end=b,
            track_start=track_time(segment, a),
            track_end=track_time(segment, b),
        )
        for a, b in spans
    ]


def _rounded(segment: Segment) -> Segment:
    times = (segment.query_start, segment.query_end, segment.track_start, segment.track_end)
    start, end, first, last = (round(float(time), 2) + 0.0 for time in times)
    tempo, pitch = round(float(segment.tempo), 3), round(float(segment.pitch), 2) + 0.0
    return Segment(start, end, first, last, tempo, pitch, segment.verdict)
