"""Measuring covers: local alignment (Smith and Waterman, 1981) of two chroma sequences.

A pair of frames scores by how much more alike they are than each usually is to the other side's frames, so
that a chord which fills both songs is worth nothing. The best path may change tempo at a small cost.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features import Features
from songkin.features.chroma import centred
from songkin.features.frames import Floats, Times, average, grid, normalise

BAND_WEIGHTS = np.array([[0.7], [1.0], [0.8]], np.float32)  # bass, middle, treble
KEY_DISCOUNT = 0.5  # the share of the song's mean chroma that is subtracted
WHITENING = 0.25  # of the pitch-class spectrum, in which fifths and triads would otherwise dominate
BAND_FLOOR, FRAME_FLOOR = 0.1, 0.1  # bands and frames much weaker than these stay weak
SPREADS = 0.9  # standard deviations above the usual similarity at which a pair breaks even,
BIAS = 0.02  # plus this
GAP = 0.12  # the cost of a step that skips a frame
SLOWNESS = 1.3  # chance scores grow with the exponential of this times each side's frame-to-frame likeness
LENGTH_EXPONENT = 0.15  # and with this power of each side's length,
LENGTHS = (60.0, 1200.0)  # taken as at least and at most this many seconds
REPEAT_LIKENESS = 0.75  # passages more alike than this count once towards `Harmony.variety`
REPEAT_FRAMES = 4
VARIETY_FRAMES = 800  # the most frames on which it is measured


class Grid(NamedTuple):
    """Frames of about `step` seconds, and how many of them similarity is smoothed over."""

    step: float
    on_beats: bool
    smoothing: int


GRIDS = (Grid(0.75, False, 2), Grid(0.5, False, 3), Grid(0.5, True, 3))


class Path(NamedTuple):
    """An alignment: the times that it pairs, and what each pair adds to its score."""

    query_times: Times
    track_times: Times
    gains: Floats


class Harmony:
    """One side of an alignment."""

    def __init__(self, features: Features) -> None:
        self.features = features
        self.chroma = features.chroma()
        self._frames: dict[Grid, tuple[Floats, Times]] = {}

    def frames(self, on: Grid) -> tuple[Floats, Times]:
        """(frame, band, 12) vectors of unit length, and the times of their edges."""
        if on not in self._frames:
            edges = self._edges(on)
            chroma = centred(average(self.chroma, self.features.rate, edges), BAND_FLOOR)
            chroma = _whiten(BAND_WEIGHTS * (chroma - np.float32(KEY_DISCOUNT) * chroma.mean(axis=0)))
            self._frames[on] = (
                normalise(chroma.reshape(len(chroma), -1), FRAME_FLOOR).reshape(chroma.shape),
                edges,
            )
        return self._frames[on]

    def profile(self, start: float = 0.0, end: float = np.inf) -> Floats:
        """The (band, 12) pitch-class content of a span, from which keys are compared."""
        rate = self.features.rate
        total = self.chroma[max(0, int(start * rate)) : int(min(end, self.features.duration) * rate) + 1].sum(
            axis=0
        )
        return BAND_WEIGHTS * normalise(total - total.mean(axis=1, keepdims=True))

    @cached_property
    def chance(self) -> float:
        """This side's factor in what an alignment scores by chance: slow, long music resembles everything."""
        frames = self.frames(GRIDS[0])[0]
        changes = frames - frames.mean(axis=0)
        likeness = float(np.vdot(changes[1:], changes[:-1])) / max(1.0, float(np.vdot(frames, frames)))
        length = min(max(self.features.duration, LENGTHS[0]), LENGTHS[1])
        return float(np.exp(SLOWNESS * max(0.0, likeness)) * (length / 240) ** LENGTH_EXPONENT)

    @cached_property
    def variety(self) -> float:
        """Seconds of distinct music. A drone or a loop has only a few, however long it runs."""
        frames = self.frames(GRIDS[0])[0]
        count = len(frames) - REPEAT_FRAMES + 1
        starts = np.arange(max(0, count))
        passages = frames[starts[:, None] + np.arange(REPEAT_FRAMES)].reshape(len(starts), REPEAT_FRAMES * 36)
        stride = len(starts) // VARIETY_FRAMES + 1
        repeats = (passages[::stride] @ passages.T > REPEAT_LIKENESS * REPEAT_FRAMES).sum(axis=1)
        return float((1 / repeats[repeats > 0]).sum() * stride * GRIDS[0].step)

    def _edges(self, on: Grid) -> Times:
        beats = self.features.beats
        if not on.on_beats or len(beats) < 8:
            return grid(self.features.duration, on.step)
        beat = max(float(np.median(np.diff(beats))), 0.01)
        stride = 2.0 ** np.clip(np.round(np.log2(on.step / beat)), -2, 2)
        return np.interp(np.arange(0, len(beats) - 1, stride), np.arange(len(beats)), beats)


def likely_keys(query: Floats, track: Floats) -> list[int]:
    """The twelve shifts from a track's profile up to a query's, the most likely first."""
    shifted = query[:, (np.arange(12)[:, None] + np.arange(12)) % 12]
    return np.argsort(-np.einsum("bkp,bp->k", shifted, track), kind="stable").tolist()


class Alignment:
    """The similarity of a query and a track on one grid and in one key."""

    def __init__(self, query: Harmony, track: Harmony, on: Grid, key: int) -> None:
        (rows, self.query_edges), (columns, self.track_edges) = query.frames(on), track.frames(on)
        self.on, self.key, self.chance = on, key, query.chance * track.chance
        similarity = rows.reshape(len(rows), -1) @ np.roll(columns, key, axis=2).reshape(len(columns), -1).T
        self.gains = _gains(similarity, on.smoothing)

    def exclude(self, start: float, end: float) -> None:
        """Keep paths out of this span of the query."""
        first, last = np.searchsorted(self.query_edges, [start, end])
        self.gains[max(0, first - self.on.smoothing) : last] = -1

    def score(self) -> float:
        """The best path's score, in seconds of full agreement, over the chance of both sides."""
        return self.worth(_fill(self.gains, np.zeros((3, self.gains.shape[1] + 2), np.float32)))

    def worth(self, gain: float) -> float:
        return float(gain * self.on.step / self.chance)

    def paths(self) -> Iterator[Path]:
        """The best path, then the best in the rest of the query, and so on."""
        while True:
            totals = np.zeros((len(self.gains) + 2, self.gains.shape[1] + 2), np.float32)
            if _fill(self.gains, totals) <= 0:
                return
            rows, columns = _trace(totals, *divmod(int(totals.argmax()), totals.shape[1])).T
            middle = self.on.smoothing / 2
            yield Path(
                np.interp(rows + middle, np.arange(len(self.query_edges)), self.query_edges),
                np.interp(columns + middle, np.arange(len(self.track_edges)), self.track_edges),
                np.diff(totals[rows + 2, columns + 2], prepend=np.float32(0)),
            )
            self.gains[rows[0] : rows[-1] + 1] = -1


def _whiten(chroma: Floats) -> Floats:
    """Flatten each band's spectrum over the pitch classes, with a filter that commutes with transposition."""
    bands = chroma.transpose(1, 0, 2)
    power = ((bands.transpose(0, 2, 1) @ bands @ _FOURIER) * _FOURIER.conj()).sum(axis=1).real
    gains = (power / (power.mean(axis=1, keepdims=True) + 1e-12) + 0.05) ** -WHITENING
    filters = ((_FOURIER * gains[:, None]) @ _FOURIER.conj().T).real.astype(np.float32)
    return np.ascontiguousarray((bands @ filters).transpose(1, 0, 2))


_FOURIER = np.exp(2j * np.pi * np.outer(np.arange(12), np.arange(12)) / 12) / np.sqrt(12)


@kernel(fastmath=True)
def _gains(similarity: Floats, smoothing: int) -> Floats:
    """Smooth along the diagonals, then subtract what each row and column must beat."""
    rows, columns = max(0, similarity.shape[0] - smoothing + 1), max(0, similarity.shape[1] - smoothing + 1)
    gains = np.zeros((rows, columns), np.float32)
    if not gains.size:
        return gains
    sums, squares = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
    bars, share = np.empty(rows, np.float32), np.float32(1 / smoothing)
    for i in range(rows):
        row = gains[i]
        for lag in range(smoothing):
            source = similarity[i + lag, lag:]
            for j in range(columns):
                row[j] += source[j] * share
        total = square = np.float32(0)
        for j in range(columns):
            total += row[j]
            square += row[j] * row[j]
            sums[j] += row[j]
            squares[j] += row[j] * row[j]
        bars[i] = _bar(float(total) / columns, float(square) / columns)
    for j in range(columns):
        sums[j] = _bar(sums[j] / rows, squares[j] / rows)
    for i in range(rows):
        row = gains[i]
        for j in range(columns):
            row[j] -= bars[i] + sums[j]
    return gains


@kernel(fastmath=True)
def _bar(mean: float, mean_square: float) -> float:
    return (mean + SPREADS * np.sqrt(max(mean_square - mean * mean, 0)) + BIAS) / 2


@kernel(fastmath=True)
def _fill(gains: Floats, totals: Floats) -> float:
    """The best path's total. Cell (i, j) goes to `totals[(i + 2) % rows, j + 2]`, so three rows will do."""
    best = np.zeros(gains.shape[1], np.float32)
    for i in range(len(gains)):
        row, here = gains[i], totals[(i + 2) % len(totals), 2:]
        straight, wide = totals[(i + 1) % len(totals), 1:], totals[(i + 1) % len(totals)]
        tall = totals[i % len(totals), 1:]
        for j in range(len(row)):
            total = max(max(straight[j], max(wide[j], tall[j]) - np.float32(GAP)) + row[j], np.float32(0))
            here[j] = total
            best[j] = max(best[j], total)
    return float(best.max()) if len(best) else 0.0


@kernel
def _trace(totals: Floats, i: int, j: int) -> NDArray[np.int64]:
    """The (step, 2) cells of the path that ends at `totals[i, j]`, from its start."""
    path = np.empty((i, 2), np.int64)
    first = len(path)
    while True:
        first -= 1
        path[first, 0], path[first, 1] = i - 2, j - 2
        straight, wide, tall = totals[i - 1, j - 1], totals[i - 1, j - 2] - GAP, totals[i - 2, j - 1] - GAP
        if max(straight, wide, tall) <= 0:
            return path[first:]
        if straight >= max(wide, tall):
            i, j = i - 1, j - 1
        else:
            i, j = (i - 1, j - 2) if wide >= tall else (i - 2, j - 1)
