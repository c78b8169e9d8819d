"""Deciding what a candidate is to a window of a query: its recording, a cover, or nothing.

Each measure is divided by the bar that chance stays under, which gives *evidence*: 1 is the normal
threshold. The measures depend only on the pair. The bars rise slowly with the size of the collection, as
the best of more unrelated tracks does. See also `cover_bar`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.engine.candidates import Candidate, by_peak
from songkin.engine.correlation import Correlator
from songkin.engine.covers import Cover, cover_pitch, cover_segment
from songkin.engine.effort import CLIP_SECONDS
from songkin.engine.lines import Detail
from songkin.engine.segments import Piece
from songkin.features import Features
from songkin.features.harmony import Harmony
from songkin.indexer.catalogue import Catalogue
from songkin.results import Segment, Verdict
from songkin.settings import SearchSettings

THRESHOLDS = {"lenient": 0.85, "normal": 1.0, "strict": 1.3}

# The bars, as (value for up to `SMALL_COLLECTION` tracks, rise for each tenfold beyond).
RECORDING_BAR = (10.0, 0.6)  # significance of a faithful line
STEADY_COVER_BAR = (15.0, 1.5)  # significance of a line with little fidelity: a cover in strict time
COVER_BAR = (3.7, 1.4)  # alignment score; it rises most, since unrelated songs do share chords
SMALL_COLLECTION = 300
CROWD_RANK = 20  # after screening, the bar for covers follows the score of this rival:
CROWD_MARGIN = 2.1  # it is this many times that,
CROWD_LIMIT = 2.0  # and at most this many times `COVER_BAR`
FEWEST_RIVALS = 100  # fewer say too little about chance
UNALTERED_RELIEF = 1.0  # off the bar at the track's own speed and pitch, where chance has far fewer tries
SAME_TEMPO, SAME_PITCH = 0.003, 0.15  # relative, and semitones
FIDELITY = 0.44  # the least that a recording has
UNALTERED_FIDELITY = 0.35  # enough for a plain match at the track's own speed and pitch, as few covers are
SURE_FIDELITY = 0.6  # the least when the rest of the query is a cover of the same track

# The candidates that are correlated: those with a strong hit, and the first few by strength and by their
# heaviest hit. A query longer than a clip has more false leads in each, and tries fewer.
STRONG_HIT, STRONGEST, MOST_PEAKED = 12.0, 10, 24
CONVINCING = 0.8  # of the threshold; a line this significant earns another round of seeds
FURTHER_SHARE = 0.7  # of the threshold; what further segments need once a track is found
FURTHER_USES, FURTHER_WEIGHT = 4, 0.4  # how many uses of one recording add up, and how much
PROMISE = 0.35  # of `COVER_BAR`; an alignment this good on one grid is tried on the others
COVER_VARIETY = 20.0  # seconds of distinct music, on both sides, without which a cover is not believed
SHORTEST_COVER = 10.0  # seconds
ALIGN_ALL_SECONDS = 96.0  # a shorter query aligns fewer candidates: only plain covers show in it

# With neither correlation nor alignment, a chain's hits per bar of the query are all there is.
CHAIN_COVER, CHAIN_RECORDING = 0.5, 0.75
FEWEST_BARS = 8  # a shorter query is counted as this long


class Finding(NamedTuple):
    """What one window holds of one track."""

    evidence: float
    pieces: list[Piece]


class Judge:
    """Measures candidates against one window of a query."""

    def __init__(
        self, harmony: Harmony, catalogue: Catalogue, settings: SearchSettings, rivals: NDArray[np.float64]
    ) -> None:
        """`harmony` is the window's, and `rivals` are the scores of its screening, the best first."""
        self.harmony, self.query, self.settings = harmony, harmony.features, settings
        collection, clips = catalogue.count, max(1.0, self.query.duration / CLIP_SECONDS)
        self.features = lru_cache(maxsize=1)(catalogue.features)
        self.threshold = THRESHOLDS[settings.strictness]
        self.further = FURTHER_SHARE * self.threshold
        # A longer query gives short lines more chances, as more tracks would.
        self.recording_bar = _bar(RECORDING_BAR, collection * clips)
        self.steady_bar = _bar(STEADY_COVER_BAR, collection)
        self.cover_bar = cover_bar(collection, rivals)
        self.promise = PROMISE * _bar(COVER_BAR, collection)

    @cached_property
    def detail(self) -> Detail:
        return Detail(self.query)

    def examine(self, candidates: list[Candidate], *, locate_all: bool) -> Iterator[tuple[int, Finding]]:
        """Weigh each candidate's track. A cover under the threshold is located only with `locate_all`."""
        share = math.sqrt(CLIP_SECONDS / max(CLIP_SECONDS, self.query.duration))
        first = candidates[: round(STRONGEST * share)] + by_peak(candidates)[: round(MOST_PEAKED * share)]
        for candidate in candidates:
            correlate = candidate in first or candidate.peak >= STRONG_HIT
            yield candidate.track, self._weigh(candidate, correlate, locate_all)

    def _weigh(self, candidate: Candidate, correlate: bool, locate_all: bool) -> Finding:
        if not (self.settings.correlation or self.settings.alignment):
            return self._by_chain(candidate, self.features(candidate.track))
        lines = []
        if self.settings.correlation and correlate:
            lines = self._by_correlation(candidate, self.features(candidate.track))
        faithful = [piece for piece in lines if piece.segment.verdict == "recording"]
        together = _together(faithful)
        recordings = [it for it in faithful if it.evidence >= self.further and together >= self.threshold]
        evidence = max([together, *(piece.evidence for piece in lines)])

        aligned = Finding(0.0, [])
        unexplained = self.query.duration - sum(piece.segment.duration for piece in recordings)
        aligned_ranks = self.settings.alignments * min(1.0, unexplained / ALIGN_ALL_SECONDS)
        promising = candidate.rank < aligned_ranks or evidence >= FURTHER_SHARE
        if self.settings.alignment and promising and unexplained >= SHORTEST_COVER:
            locate = not recordings and (locate_all or evidence >= self.threshold)
            aligned = self._by_alignment(
                candidate, self.features(candidate.track), recordings, 0 if locate else self.threshold
            )

        if recordings and aligned.evidence > together and not any(piece.sure for piece in recordings):
            recordings = []
            aligned = self._by_alignment(candidate, self.features(candidate.track), [], 0)

        # An alignment gives a cover's extent better than lines do, unless it is much the weaker evidence.
        covers = aligned.pieces
        if not covers or aligned.evidence < min(self.further, evidence):
            least = self.threshold if recordings else FURTHER_SHARE * min(evidence, self.threshold)
            covers = [_as(it, "cover") for it in lines if it not in recordings and it.evidence >= least]
        return Finding(max(aligned.evidence, _doubted(evidence)), recordings + covers)

    def _by_correlation(self, candidate: Candidate, track: Features) -> list[Piece]:
        if not candidate.ballots:
            return []
        correlator, pieces = Correlator(self.detail, track), []
        convincing = CONVINCING * self.recording_bar * self.threshold
        for use in correlator.uses(candidate.leads(self.settings), convincing):
            line, pitch = use.line, correlator.pitch(use.line)
            unaltered = abs(line.tempo - 1) < SAME_TEMPO and abs(pitch) < SAME_PITCH
            plain = unaltered and use.significance >= self.steady_bar * self.threshold
            faithful = use.fidelity >= (UNALTERED_FIDELITY if plain else FIDELITY)
            start, end = max(0.0, use.span[0]), min(self.query.duration, use.span[1])
            first, last = (
                min(max(0.0, (time - line.offset) * line.tempo), track.duration) for time in (start, end)
            )
            verdict: Verdict = "recording" if faithful else "cover"
            segment = Segment(start, end, first, last, line.tempo, pitch, verdict)
            bar = self.recording_bar - UNALTERED_RELIEF * unaltered if faithful else self.steady_bar
            pieces.append(Piece(segment, use.significance / bar, use.fidelity >= SURE_FIDELITY))
        return pieces

    def _by_alignment(
        self, candidate: Candidate, track: Features, taken: list[Piece], wanted: float
    ) -> Finding:
        """The evidence for a cover outside `taken`, and its pieces if that reaches `wanted`."""
        cover = Cover(self.harmony, track, candidate, [piece.segment for piece in taken], self.promise)
        evidence = cover.score / self.cover_bar
        if evidence > FURTHER_SHARE:
            variety = cover.variety / COVER_VARIETY
            evidence = min(evidence, max(variety, variety**4))
        if evidence < wanted or evidence <= 0:
            return Finding(evidence, [])
        pieces = [
            Piece(segment, evidence * share) for segment, share in cover.segments(self.further / evidence)
        ]
        least = min(self.further / 2, max((piece.evidence for piece in pieces), default=0))
        return Finding(evidence, [piece for piece in pieces if piece.evidence >= least])

    def _by_chain(self, candidate: Candidate, track: Features) -> Finding:
        chain = candidate.chain
        if not len(chain):
            return Finding(0.0, [])
        share = candidate.strength / max(FEWEST_BARS, int(self.query.downbeats.sum()))
        ends = np.array([-1, 1]) * np.median(chain["reach"])
        query_span, track_span = (
            np.clip(np.quantile(chain[field], [0, 1]) + ends, 0, side.duration)
            for field, side in (("query_time", self.query), ("track_time", track))
        )
        segment = cover_segment(
            query_span, track_span, cover_pitch(candidate.ballots[0].key, self.query, track)
        )
        piece = Piece(segment, share / CHAIN_COVER)
        return Finding(piece.evidence, [_as(piece, "recording" if share >= CHAIN_RECORDING else "cover")])


def cover_bar(tracks: int, rivals: NDArray[np.float64]) -> float:
    """What chance gives a query depends on how common its chords are, and the crowd of its rivals shows that.

    Rivals that would lift the bar beyond its limit are taken for true versions, and left out of the crowd.
    """
    least, usual = COVER_BAR[0], _bar(COVER_BAR, tracks)
    bars = CROWD_MARGIN * rivals
    bars = bars[bars < CROWD_LIMIT * usual]
    return max(least, float(bars[CROWD_RANK - 1])) if len(bars) >= FEWEST_RIVALS else usual


def _bar(bar: tuple[float, float], tracks: float) -> float:
    return bar[0] + bar[1] * math.log10(max(1.0, tracks / SMALL_COLLECTION))


def _together(pieces: list[Piece]) -> float:
    """The best evidence, and a share of what further uses, elsewhere in the query, add beyond chance."""
    counted: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: -piece.evidence):
        middle = (piece.segment.query_start + piece.segment.query_end) / 2
        if not any(other.segment.query_start < middle < other.segment.query_end for other in counted):
            counted.append(piece)
    further = sum(max(0.0, piece.evidence - FURTHER_SHARE) for piece in counted[1:FURTHER_USES])
    return counted[0].evidence + FURTHER_WEIGHT * further if counted else 0.0


def _doubted(evidence: float) -> float:
    """Chance often gives a line just under every threshold, so such lines rank behind weak alignments."""
    return evidence * min(1.0, evidence / THRESHOLDS["lenient"]) ** 3


def _as(piece: Piece, verdict: Verdict) -> Piece:
    return piece._replace(segment=replace(piece.segment, verdict=verdict))
