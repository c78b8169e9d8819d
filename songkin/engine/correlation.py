"""Measuring recordings: from a candidate's chains to the straight lines along which its audio is used.

A hit seeds a line, which is fitted and grown. Cross-correlating that stretch of the query with the whole
track, over every lag and key, then does two things: its peaks show the repeats of the passage, of which
the best is the place used, and its spread in the wrong keys shows what chance alone gives this pair.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft2, next_fast_len, rfft2

from songkin.compiled import kernel
from songkin.engine.detail import try_seeds
from songkin.engine.hits import Hits
from songkin.engine.lines import Detail, Line, fit, grow, paced, total_along, track_detail
from songkin.features import Features
from songkin.features.frames import Floats
from songkin.features.record import STORED_RATE

SEEDS = 8  # hits tried in one round
GROWN_SEEDS = 3  # of which at most this many are grown
SEED_STRENGTH = 0.65  # a seed's summed correlation over the root of its length, below which it is dropped
GROWN_STRENGTH = 0.11  # the same once grown, for each unit of the significance that would convince
SEED_SPACING = 2.0  # seconds of query between seeds on one line
MOST_PITCH = 7  # semitones
TEMPOS = (0.65, 1.52)
REPEATS = 6  # peaks of the cross-correlation that are tried as the place
SHORTEST_SECONDS = 2.0
SAME_ENDS = 6.0  # seconds; two uses on one line whose ends are this close are one
SETTLING_FRAMES = 3.0  # a usual tempo is tried when it moves a line's ends apart by less than this,
SETTLING_SHARE = 0.96  # and is taken when it keeps this share of the correlation
KEYS = 96  # the pitch axis of the cross-correlation, padded
WRONG_KEYS = [1, 2, 3, 4, 5, 6, 7, -1, -2, -3, -4, -5, -6, -7]
EXCERPT_SHARE = 0.85  # of the spread against the matched passage alone, which may be unlike its track
LEAST_COARSE = 0.15  # keeps fidelity steady where the chroma hardly correlates
# Static music has a wide spread, so its quickest changes add to significance: correlation times root frames.
SHARP, SHARP_WEIGHT, MOST_SHARP = 1.9, 2.5, 4.0  # what chance reaches, the weight beyond it, and the most
LEAST_SPREAD = 0.08  # per root frame: no pair is granted less chance than this


class Use(NamedTuple):
    """A line along which the query correlates with the track."""

    line: Line
    total: float
    """The sum of the correlation of its frames."""
    significance: float
    """`total` in standard deviations of chance, plus a little for a sharp line."""
    fidelity: float
    """How well the quickest changes of single octaves correlate, beside the slow ones of the chroma.

    Noise lowers both alike, so a recording stays near 1. A cover keeps only the slow ones.
    """

    @property
    def span(self) -> tuple[float, float]:
        return self.line.query_time(self.line.first), self.line.query_time(self.line.last)


def cross_correlate(spectrum: NDArray[np.complex64], excerpt: Floats) -> Floats:
    """(key, lag) circular correlation of (frame, 84) detail with a track, given the track's spectrum."""
    shape = (KEYS, 2 * (spectrum.shape[1] - 1))
    return irfft2(spectrum * rfft2(excerpt.T, shape).conj(), shape)


def _spectrum(detail: Floats) -> NDArray[np.complex64]:
    return rfft2(detail.T, (KEYS, 2 * next_fast_len(len(detail) // 2 + 1, real=True)))


def _spread(correlation: Floats) -> float:
    return float(np.sqrt(np.square(correlation[WRONG_KEYS]).mean()))


class Correlator:
    """Finds the uses of one track in one window of a query."""

    def __init__(self, query: Detail, track: Features) -> None:
        self.query, self.features = query, track

    @cached_property
    def track(self) -> Floats:
        return track_detail(self.features)

    @cached_property
    def spectrum(self) -> NDArray[np.complex64]:
        return _spectrum(self.track)

    def uses(self, hits: Hits, convincing: float) -> list[Use]:
        """Follow the first hits that no use explains yet, for as long as that yields `convincing` uses."""
        found: list[Use] = []
        times, places = hits["query_time"], hits["track_time"]
        waiting, progress = np.ones(len(hits), bool), True
        while progress:
            progress = False
            for seed in self._seeds(hits, waiting)[:GROWN_SEEDS]:
                middle = seed.query_time((seed.first + seed.last) / 2)
                if any(
                    _explains(use, middle, (seed.first + seed.last) / 2 / STORED_RATE, convincing)
                    for use in found
                ):
                    continue
                use = self._follow(seed, GROWN_STRENGTH * convincing)
                if use and not any(_restates(use, other) for other in found):
                    found.append(use)
                    waiting &= ~_explains(use, times, places, convincing)
                    progress |= use.significance >= convincing and use.span[0] <= middle <= use.span[1]
        return found

    def _seeds(self, hits: Hits, waiting: NDArray[np.bool_]) -> list[Line]:
        """Short lines through the next few waiting hits, where they correlate, the strongest first."""
        seeds = _next_seeds(hits, waiting, self.query.tuning)
        fitted = try_seeds(self.query.changes, self.query.rate, self.features.notes, seeds).tolist()
        lines = [
            Line(*row[1:4], *map(int, row[4:]))
            for row in sorted(fitted, reverse=True)
            if row[0] >= SEED_STRENGTH
        ]
        return list(filter(_plausible, lines))

    def _follow(self, seed: Line, least: float) -> Use | None:
        line, total = grow(self.query, self.track, self._retuned(seed, 1 / 4))
        if total < least * np.sqrt(line.last - line.first) or not _plausible(line):
            return None
        for _ in range(3):
            correlation, length = (
                cross_correlate(self.spectrum, self.query.frames(line)),
                line.last - line.first,
            )
            line, total = max([(line, total), *self._repeats(line, correlation[0])], key=_sum)
            if line.last - line.first < 1.5 * length:
                break
        if not _plausible(line):
            return None
        line = self._retuned(self._retuned(line, 1 / 6), 1 / 16)
        total = total_along(self.query, self.track, line)
        line = self._settled(line, total)
        frames = line.last - line.first
        excerpt = _spectrum(self.track[line.first : line.last])
        chance = max(
            _spread(correlation) / np.sqrt(length),
            _spread(cross_correlate(excerpt, self.query.frames(line))) / np.sqrt(frames) * EXCERPT_SHARE,
        )
        significance = total / (max(chance, LEAST_SPREAD) * np.sqrt(frames))
        fine, coarse = self._fine_and_coarse(line)
        significance += np.clip(SHARP_WEIGHT * (fine * np.sqrt(frames) - SHARP), 0, MOST_SHARP)
        return Use(line, total, float(significance), fine / max(coarse, LEAST_COARSE))

    def pitch(self, line: Line) -> float:
        """Semitones from the track up to the query, with both tunings put back."""
        return line.pitch + self.query.applied_tuning - self.features.tuning

    def _settled(self, line: Line, total: float) -> Line:
        """A few seconds hardly fix a tempo, so prefer an unchanged one, or one in step with the pitch."""
        for tempo in (1.0, 2 ** (self.pitch(line) / 12)):
            if abs(tempo / line.tempo - 1) * (line.last - line.first) < SETTLING_FRAMES:
                usual, usual_total = paced(self.query, self.track, line, tempo)
                if usual_total >= SETTLING_SHARE * total:
                    return usual
        return line

    def _retuned(self, line: Line, step: float) -> Line:
        lines = [line._replace(pitch=line.pitch + step * steps) for steps in (0, -1, 1)]
        return max(lines, key=lambda line: total_along(self.query, self.track, line))

    def _repeats(self, line: Line, correlation: Floats) -> Iterator[tuple[Line, float]]:
        """The line moved to each other strong peak of its cross-correlation, and grown there."""
        peaks = (correlation > np.roll(correlation, 1)) & (correlation >= np.roll(correlation, -1))
        lags = np.flatnonzero(peaks & (correlation > 0.7 * correlation.max()))
        for lag in lags[np.argsort(-correlation[lags])][:REPEATS].tolist():
            if abs(lag - line.first) > 1:
                frames = line.last - line.first
                lag -= len(correlation) * (lag + frames / 2 > len(correlation))
                offset = line.offset - (lag - line.first) / STORED_RATE / line.tempo
                moved = line._replace(
                    offset=offset, first=max(0, lag), last=min(len(self.track), lag + frames)
                )
                if moved.last > moved.first:
                    yield grow(self.query, self.track, fit(self.query, self.track, moved)[0])

    def _fine_and_coarse(self, line: Line) -> tuple[float, float]:
        """The correlation of the quickest changes in single octaves, and of the slow ones in the chroma."""
        query, track = self.query.frames(line), self.track[line.first : line.last]
        query, track = query.reshape(len(query), -1, 12), track.reshape(len(track), -1, 12)
        fine, coarse = [], []
        for detail in (query, track):
            chroma = detail.mean(axis=1, keepdims=True)
            fine.append(np.diff(detail - chroma, 2, axis=0))
            coarse.append(chroma[:-2] + chroma[1:-1] + chroma[2:])
        return _cosine(*fine), _cosine(*coarse)


@kernel
def _next_seeds(hits: Hits, waiting: NDArray[np.bool_], tuning: float) -> NDArray[np.float64]:
    """Take the first few waiting hits, and their close neighbours with them, as rows for `try_seeds`.

    A key near the tritone gives two rows, since the pitch may have gone up or down.
    """
    seeds, count, taken = np.empty((2 * SEEDS, 4)), 0, 0
    for i in range(len(hits)):
        if waiting[i] and taken < SEEDS:
            hit, taken = hits[i], taken + 1
            for j in range(i, len(hits)):
                apart = max(
                    abs(hits[j].query_time - hit.query_time), abs(hits[j].track_time - hit.track_time)
                )
                waiting[j] &= apart >= SEED_SPACING or hits[j].key != hit.key
            for key in (hit.key + 0, hit.key - 12):
                if abs(key) <= MOST_PITCH:
                    seeds[count, 0], seeds[count, 1] = hit.query_time, hit.track_time
                    seeds[count, 2], seeds[count, 3] = hit.tempo, key + tuning + hit.tuning
                    count += 1
    return seeds[:count]


def _explains(use: Use, times: Any, places: Any, convincing: float) -> Any:
    """Whether a use accounts for hits: all in its span when it convinces, or else those on its line."""
    on_line = abs(use.line.offset + places / use.line.tempo - times) < 1
    return (times > use.span[0]) & (times < use.span[1]) & (on_line | (use.significance >= convincing))


def _restates(use: Use, other: Use) -> bool:
    """Whether a use is another again, only weakened by a chance seed just beyond one of its ends."""
    on_line = abs(other.line.query_time(use.line.first) - use.span[0]) < 1 / STORED_RATE
    alike = all(abs(own - theirs) < SAME_ENDS for own, theirs in zip(use.span, other.span, strict=True))
    own, theirs = (it.total / np.sqrt(it.line.last - it.line.first) for it in (use, other))
    return on_line and alike and own < theirs


def _cosine(a: Floats, b: Floats) -> float:
    return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9))


def _sum(fitted: tuple[Line, float]) -> float:
    return fitted[1]


def _plausible(line: Line) -> bool:
    return line.last - line.first >= SHORTEST_SECONDS * STORED_RATE and TEMPOS[0] < line.tempo < TEMPOS[1]
