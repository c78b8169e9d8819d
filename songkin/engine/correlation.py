"""Measuring recordings: from a candidate's chains to the straight lines along which its audio is used.

A hit seeds a line, which is fitted and grown. Cross-correlating that stretch of the query with the whole
track, over every lag and key, then does two things: its peaks show the repeats of the passage, of which
the best is the place used, and its spread in the wrong keys shows what chance alone gives this pair.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft2, next_fast_len, rfft2

from songkin.engine.hits import Hits, joined
from songkin.engine.lines import Detail, Line, fit, grow, similarity, track_detail
from songkin.features import Features
from songkin.features.frames import Floats
from songkin.features.record import STORED_RATE

SEED_SECONDS = 3.0  # a seed reaches this far to either side of its hit
SEED_STEPS = 10  # search steps to either side, at each end of a seed
SEED_STRENGTH = 0.55  # a seed's summed correlation over the root of its length, below which it is dropped
GROWN_STRENGTH = 0.9  # the same, once grown
SEED_FAILURES = 3  # seeds that may fail in a row before a track is given up
SEED_SPACING = 2.0  # seconds of query between seeds on one line
MOST_PITCH = 7  # semitones
TEMPOS = (0.6, 1.65)
REPEATS = 6  # peaks of the cross-correlation that are tried as the place
SHORTEST_SECONDS = 2.0
KEYS = 96  # the pitch axis of the cross-correlation, padded
WRONG_KEYS = [1, 2, 3, 4, 5, 6, 7, -1, -2, -3, -4, -5, -6, -7]
LEAST_SPREAD = 0.08  # per root frame: no pair is granted less chance than this


class Use(NamedTuple):
    """A line along which the query correlates with the track."""

    line: Line
    total: float
    """The sum of the correlation of its frames."""
    significance: float
    """`total` in standard deviations of chance."""
    fidelity: float
    """How well the spread of the notes over the octaves correlates, beside their chroma. Covers keep little."""

    @property
    def span(self) -> tuple[float, float]:
        return self.line.query_time(self.line.first), self.line.query_time(self.line.last)


def cross_correlate(spectrum: NDArray[np.complex64], excerpt: Floats) -> Floats:
    """(key, lag) circular correlation of (frame, 84) detail with a track, given the track's spectrum."""
    shape = (KEYS, 2 * (spectrum.shape[1] - 1))
    return irfft2(spectrum * rfft2(excerpt.T, shape).conj(), shape)


class Correlator:
    """Finds the uses of one track in one window of a query."""

    def __init__(self, query: Detail, tuning: float, track: Features) -> None:
        self.query, self.tuning, self.track = query, tuning, track_detail(track)

    @cached_property
    def spectrum(self) -> NDArray[np.complex64]:
        return rfft2(self.track.T, (KEYS, 2 * next_fast_len(len(self.track) // 2 + 1, real=True)))

    def uses(self, chains: list[Hits], convincing: float) -> list[Use]:
        """Follow the heaviest hits that no use explains yet. `convincing` uses buy time for more seeds."""
        found: list[Use] = []
        hits = joined(chains)
        hits = hits.take(np.argsort(-hits["weight"], kind="stable"))
        times, places = hits["query_time"], hits["track_time"]
        waiting, patience = np.ones(len(hits), bool), SEED_FAILURES
        while patience and waiting.any():
            seed = int(waiting.argmax())
            use = self._follow(hits[seed])
            nearby = np.abs(times - times[seed]) < SEED_SPACING
            waiting &= ~(nearby & (np.abs(places - places[seed]) < SEED_SPACING))
            patience -= 1
            if use:
                found.append(use)
                within = (times > use.span[0]) & (times < use.span[1])
                if use.significance >= convincing:
                    waiting &= ~within
                    patience = 4 * SEED_FAILURES
                else:
                    waiting &= ~(within & (np.abs(use.line.offset + places / use.line.tempo - times) < 1))
        return found

    def _follow(self, hit: np.void) -> Use | None:
        line, total = max(
            (fit(self.query, self.track, seed, SEED_STEPS) for seed in self._seeds(hit)), key=_sum
        )
        if total < SEED_STRENGTH * np.sqrt(max(1, line.last - line.first)) or not _plausible(line):
            return None
        line, total = grow(self.query, self.track, self._retuned(line, 1 / 3))
        if total < GROWN_STRENGTH * np.sqrt(line.last - line.first) or not _plausible(line):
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
        line = self._retuned(line, 1 / 8)
        frames = line.last - line.first
        chance = np.sqrt(np.square(correlation[WRONG_KEYS]).mean() / length)
        significance = total / (max(chance, LEAST_SPREAD) * np.sqrt(frames))
        return Use(line, total, float(significance), self._fidelity(line))

    def _seeds(self, hit: np.void) -> Iterator[Line]:
        time, place, tempo = float(hit["query_time"]), float(hit["track_time"]), float(hit["tempo"])
        for key in (int(hit["key"]), int(hit["key"]) - 12):
            if abs(key) <= MOST_PITCH:
                line = Line(time - place / tempo, tempo, key + self.tuning + float(hit["tuning"]), 0, 0)
                line = self.query.overlap(line, len(self.track))
                first = max(line.first, round((place - SEED_SECONDS) * STORED_RATE))
                yield line._replace(
                    first=first, last=min(line.last, round((place + SEED_SECONDS) * STORED_RATE))
                )

    def _retuned(self, line: Line, step: float) -> Line:
        lines = [line._replace(pitch=line.pitch + step * steps) for steps in (0, -1, 1)]
        return max(lines, key=lambda line: similarity(self.query, self.track, line).sum())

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

    def _fidelity(self, line: Line) -> float:
        query, track = self.query.frames(line), self.track[line.first : line.last]
        query, track = query.reshape(len(query), -1, 12), track.reshape(len(track), -1, 12)
        shared = query.mean(axis=1, keepdims=True), track.mean(axis=1, keepdims=True)
        return _cosine(query - shared[0], track - shared[1]) / max(_cosine(*shared), 1e-3)


def _cosine(a: Floats, b: Floats) -> float:
    return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9))


def _sum(fitted: tuple[Line, float]) -> float:
    return fitted[1]


def _plausible(line: Line) -> bool:
    return line.last - line.first >= SHORTEST_SECONDS * STORED_RATE and TEMPOS[0] < line.tempo < TEMPOS[1]
