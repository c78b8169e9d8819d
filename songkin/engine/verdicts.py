"""Deciding what a candidate is to a window of a query: its recording, a cover, or nothing.

Each measure is divided by the bar that chance stays under, which gives *evidence*: 1 is the normal
threshold. The measures depend only on the pair. The bars rise slowly with the size of the collection, as
the best of more unrelated tracks does.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from songkin.engine.alignment import GRIDS, Alignment, Harmony, Path, likely_keys
from songkin.engine.candidates import Candidate
from songkin.engine.correlation import Correlator, Use
from songkin.engine.lines import Detail
from songkin.engine.segments import Piece
from songkin.features import Features
from songkin.features.record import STORED_RATE
from songkin.results import Segment, Verdict
from songkin.settings import SearchSettings

THRESHOLDS = {"lenient": 0.85, "normal": 1.0, "strict": 1.3}

# The bars, as (value for up to `SMALL_COLLECTION` tracks, rise for each tenfold beyond).
RECORDING_BAR = (10.0, 0.6)  # significance of a faithful line
STEADY_COVER_BAR = (15.0, 1.5)  # significance of a line with little fidelity: a cover in strict time
COVER_BAR = (3.5, 0.5)  # alignment score
SMALL_COLLECTION = 300
FIDELITY = 0.44  # the least that a recording has

FURTHER_SHARE = 0.7  # of the threshold; what further segments need once a track is found
FURTHER_USES, FURTHER_WEIGHT = 4, 0.4
CONVINCING = 0.8  # of the threshold; a line this significant earns another round of seeds
SCREEN = 1.3  # alignment score on the first grid below which the others are not tried
COVER_VARIETY = 20.0  # seconds of distinct music, on both sides, without which a cover is not believed
SHORTEST_COVER = 10.0  # seconds
SECONDS_PER_ALIGNMENT = 3.0  # of query for each candidate aligned: only plain covers show in a short one
MOST_PATHS = 8
COVER_GAP = 30.0  # seconds; a cover's segment is cut where it gains nothing for this long

# With neither correlation nor alignment, a chain's hits per bar of the query are all there is.
CHAIN_COVER, CHAIN_RECORDING = 0.5, 0.75
FEWEST_BARS = 16  # a shorter query is counted as this long


class Finding(NamedTuple):
    """What one window holds of one track. Times count from the start of the window."""

    evidence: float
    pieces: list[Piece]


class Judge:
    """Measures candidates against one window of a query."""

    def __init__(self, query: Features, settings: SearchSettings, collection: int) -> None:
        self.query, self.settings = query, settings
        self.threshold = THRESHOLDS[settings.strictness]
        self.decades = math.log10(max(1.0, collection / SMALL_COLLECTION))

    @cached_property
    def detail(self) -> Detail:
        return Detail(self.query)

    @cached_property
    def harmony(self) -> Harmony:
        return Harmony(self.query)

    def examine(self, candidate: Candidate, track: Features, *, rank: int, locate_all: bool) -> Finding:
        """Weigh a candidate. A cover under the threshold is located only with `locate_all`."""
        if not (self.settings.correlation or self.settings.alignment):
            return self._by_chain(candidate, track)
        lines = self._by_correlation(candidate, track) if self.settings.correlation else []
        found = [piece for piece in lines if piece.segment.verdict == "recording"]
        together = _together(found)
        evidence = max([together, *(piece.evidence for piece in lines)])
        least = FURTHER_SHARE * self.threshold if together >= self.threshold else np.inf
        found = [piece for piece in found if piece.evidence >= least]
        covers: list[Piece] = []
        unexplained = self.query.duration - sum(piece.segment.duration for piece in found)
        promising = rank < unexplained / SECONDS_PER_ALIGNMENT or evidence >= FURTHER_SHARE
        if self.settings.alignment and promising and min(unexplained, track.duration) >= SHORTEST_COVER:
            wanted = 0 if not found and (locate_all or evidence >= self.threshold) else self.threshold
            aligned, covers = self._by_alignment(candidate, track, found, wanted)
            # A line that chance could explain says less about a cover than its alignment does.
            evidence = max(aligned, evidence if evidence >= THRESHOLDS["lenient"] else evidence / 2)
        if not covers or (not found and max(piece.evidence for piece in covers) < FURTHER_SHARE * evidence):
            least = FURTHER_SHARE * min(evidence, self.threshold) if not found else self.threshold
            covers = [
                _as(piece, "cover") for piece in lines if piece not in found and piece.evidence >= least
            ]
        return Finding(evidence, found + covers)

    def _bar(self, bar: tuple[float, float]) -> float:
        return bar[0] + bar[1] * self.decades

    def _by_correlation(self, candidate: Candidate, track: Features) -> list[Piece]:
        if not candidate.ballots:
            return []
        correlator = Correlator(self.detail, track)
        convincing = CONVINCING * self._bar(RECORDING_BAR) * self.threshold
        uses = correlator.uses(candidate.verified(self.settings), convincing)
        return [self._line_piece(use, correlator.pitch(use.line), track) for use in uses]

    def _line_piece(self, use: Use, pitch: float, track: Features) -> Piece:
        line, faithful = use.line, use.fidelity >= FIDELITY
        start, end = max(0.0, use.span[0]), min(self.query.duration, use.span[1])
        first, last = (min(track.duration, (time - line.offset) * line.tempo) for time in (start, end))
        segment = Segment(
            start, end, max(0.0, first), last, line.tempo, pitch, "recording" if faithful else "cover"
        )
        return Piece(segment, use.significance / self._bar(RECORDING_BAR if faithful else STEADY_COVER_BAR))

    def _by_alignment(
        self, candidate: Candidate, track: Features, recordings: list[Piece], wanted: float
    ) -> tuple[float, list[Piece]]:
        """The evidence for a cover outside `recordings`, and its pieces if that reaches `wanted`."""
        harmony = Harmony(track)

        def align(grid: int, key: int) -> tuple[float, Alignment]:
            alignment = Alignment(self.harmony, harmony, GRIDS[grid], key)
            for piece in recordings:
                alignment.exclude(piece.segment.query_start, piece.segment.query_end)
            return alignment.score(), alignment

        tried = [max((align(0, key) for key in self._keys(candidate, harmony)), key=lambda pair: pair[0])]
        if tried[0][0] >= SCREEN:
            tried += [align(grid, tried[0][1].key) for grid in range(1, len(GRIDS))]
        evidence = float(np.mean([score for score, _ in tried])) / self._bar(COVER_BAR)
        if evidence > FURTHER_SHARE:
            variety = min(harmony.variety, self.harmony.variety) / COVER_VARIETY
            evidence = min(evidence, variety if variety < 1 else variety**4)
        if evidence < wanted or evidence <= 0:
            return evidence, []
        score, best = max(tried, key=lambda pair: pair[0])
        pitch = (best.key + self.query.tuning - track.tuning + 6) % 12 - 6
        pieces: list[Piece] = []
        for path in islice(best.paths(), MOST_PATHS):
            if pieces and evidence * best.worth(path.gains.sum()) / score < FURTHER_SHARE * self.threshold:
                break
            for part in _unbroken(path):
                share = evidence * best.worth(part.gains.sum()) / score
                pieces.append(Piece(_cover_segment(part.query_times, part.track_times, pitch), share))
        least = min(FURTHER_SHARE / 2 * self.threshold, max((piece.evidence for piece in pieces), default=0))
        return evidence, [piece for piece in pieces if piece.evidence >= least]

    def _keys(self, candidate: Candidate, track: Harmony) -> list[int]:
        """Two keys to align in: that of the votes, and the likeliest other by pitch-class content."""
        times = candidate.chain["query_time"]
        around = (0.0, np.inf)
        if len(times) and self.query.duration > 1.5 * track.features.duration:
            start = float(np.median(times - candidate.chain["track_time"]))
            around = (min(start, times[0]), max(start + track.features.duration, times[-1]))
        voted = [ballot.key for ballot in candidate.ballots[:1]]
        return list(dict.fromkeys(voted + likely_keys(self.harmony.profile(*around), track.profile())))[:2]

    def _by_chain(self, candidate: Candidate, track: Features) -> Finding:
        chain = candidate.chain
        if not len(chain):
            return Finding(0.0, [])
        reach = float(np.median(chain["reach"]))
        share = candidate.strength / max(FEWEST_BARS, int(self.query.downbeats.sum()))
        pitch = (candidate.ballots[0].key + self.query.tuning - track.tuning + 6) % 12 - 6
        spans = [
            (max(0, times.min() - reach), times.max() + reach)
            for times in (chain["query_time"], chain["track_time"])
        ]
        piece = Piece(_cover_segment(*map(np.array, spans), pitch=pitch), share / CHAIN_COVER)
        return Finding(piece.evidence, [_as(piece, "recording" if share >= CHAIN_RECORDING else "cover")])


def _together(pieces: list[Piece]) -> float:
    """The best evidence, and a share of what further uses, elsewhere in the query, add beyond chance."""
    counted: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: -piece.evidence):
        middle = (piece.segment.query_start + piece.segment.query_end) / 2
        if not any(other.segment.query_start < middle < other.segment.query_end for other in counted):
            counted.append(piece)
    further = sum(max(0.0, piece.evidence - FURTHER_SHARE) for piece in counted[1:FURTHER_USES])
    return counted[0].evidence + FURTHER_WEIGHT * further if counted else 0.0


def _as(piece: Piece, verdict: Verdict) -> Piece:
    return piece._replace(segment=replace(piece.segment, verdict=verdict))


def _cover_segment(query_times: np.ndarray, track_times: np.ndarray, pitch: float) -> Segment:
    start, end, first, last = map(float, (*query_times[[0, -1]], *track_times[[0, -1]]))
    return Segment(start, end, first, last, (last - first) / max(end - start, 1e-6), pitch, "cover")


def _unbroken(path: Path) -> Iterator[Path]:
    """The parts of a path, without the long stretches in which it only loses."""
    totals = np.cumsum(path.gains)
    first = 0
    while first < len(totals) - 1:
        peak = low = first
        for step in range(first, len(totals)):
            if totals[step] > totals[peak]:
                peak = low = step
            elif totals[step] < totals[low]:
                low = step
            elif (
                path.query_times[low] - path.query_times[peak] > COVER_GAP and totals[step] > totals[low] + 2
            ):
                break
        else:
            low = len(totals)
        if peak > first:
            yield Path(*(array[first : peak + 1] for array in path))
        first = low + 1
