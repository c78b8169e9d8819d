"""Measuring a candidate as a cover: which keys and grids to align on, and the segments that result."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from songkin.engine.alignment import Alignment, Path
from songkin.engine.candidates import Candidate
from songkin.features import Features
from songkin.features.harmony import GRIDS, Harmony, likely_keys
from songkin.results import Segment

UNVOTED_KEYS = 2  # the likeliest, which are tried for a track that got no vote
USUAL_KEYS, UNUSUAL_KEY = 3, 0.8  # a key outside the likeliest few keeps only this share of its score
MOST_PATHS = 8
BREAK_SECONDS = 30.0  # a segment is cut where its path only loses for this long,
RECOVERY = 2.0  # and then gains this much again


class Cover:
    """The alignment of one window of a query with one track, outside the `taken` segments."""

    def __init__(
        self, query: Harmony, track: Features, candidate: Candidate, taken: Sequence[Segment], promise: float
    ) -> None:
        """The other grids are tried only if the first scores `promise`."""
        self.query, self.track, self._taken = query, Harmony(track), taken
        likely = self._likely_keys(candidate)
        if candidate.key is None:
            trust = dict.fromkeys(likely[:UNVOTED_KEYS], 1.0)
        elif candidate.key in likely[:USUAL_KEYS]:
            trust = {candidate.key: 1.0}
        else:
            trust = {candidate.key: UNUSUAL_KEY, likely[0]: 1.0}
        tried = [max((self._align(0, key) for key in trust), key=lambda pair: pair[0] * trust[pair[1].key])]
        if tried[0][0] >= promise:
            tried += [self._align(grid, tried[0][1].key) for grid in range(1, len(GRIDS))]
        self.score = trust[tried[0][1].key] * sum(score for score, _ in tried) / len(tried)
        self._best_score, self._best = max(tried, key=lambda pair: pair[0])

    @property
    def variety(self) -> float:
        """Seconds of distinct music on the side that has less."""
        return min(self.query.variety, self.track.variety)

    def segments(self, least: float) -> Iterator[tuple[Segment, float]]:
        """Each segment with its worth, as a share of the best path. Further paths need the share `least`."""
        pitch = cover_pitch(self._best.key, self.query.features, self.track.features)
        for number, path in enumerate(islice(self._best.paths(), MOST_PATHS)):
            if number and self._share(path) < least:
                return
            for part in _unbroken(path):
                yield cover_segment(part.query_times, part.track_times, pitch), self._share(part)

    def _share(self, path: Path) -> float:
        return self._best.worth(path.gains.sum()) / self._best_score

    def _align(self, grid: int, key: int) -> tuple[float, Alignment]:
        alignment = Alignment(self.query, self.track, GRIDS[grid], key)
        for segment in self._taken:
            alignment.exclude(segment.query_start, segment.query_end)
        return alignment.score(), alignment

    def _likely_keys(self, candidate: Candidate) -> list[int]:
        """Every key, by how well the track's pitch-class content fits the query's around the chain."""
        times, duration = candidate.chain["query_time"], self.track.features.duration
        profile = self.query.profile
        if len(times) and self.query.features.duration > 1.5 * duration:
            start = float(np.median(times - candidate.chain["track_time"]))
            profile = self.query.profile_of(min(start, times[0]), max(start + duration, times[-1]))
        return likely_keys(profile, self.track.profile)


def cover_pitch(key: int, query: Features, track: Features) -> float:
    """Semitones up, by the shorter way round: chroma knows no octaves."""
    return (key + query.tuning - track.tuning + 6) % 12 - 6


def cover_segment(query_times: ArrayLike, track_times: ArrayLike, pitch: float) -> Segment:
    """The segment from the first pair of times to the last."""
    (start, end), (first, last) = (np.take(times, [0, -1]).tolist() for times in (query_times, track_times))
    return Segment(start, end, first, last, (last - first) / max(end - start, 1e-6), pitch, "cover")


def _unbroken(path: Path) -> Iterator[Path]:
    """The parts of a path, without the long stretches in which it only loses."""
    totals, times = np.cumsum(path.gains).tolist(), path.query_times
    first = 0
    while first < len(totals) - 1:
        peak = low = first
        for step in range(first, len(totals)):
            if times[low] - times[peak] > BREAK_SECONDS and totals[step] > totals[low] + RECOVERY:
                break
            if totals[step] > totals[peak]:
                peak = low = step
            elif totals[step] < totals[low]:
                low = step
        else:
            low = len(totals)
        if peak > first:
            part = slice(first, peak + 1)
            yield Path(times[part], path.track_times[part], path.gains[part])
        first = low + 1
