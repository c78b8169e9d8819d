"""Measuring covers: local alignment (Smith and Waterman, 1981) of two songs' harmony and phrasing.

A pair of frames scores by how much more alike they are than each usually is to the other side's frames, so
that a chord which fills both songs is worth nothing. The best path may change tempo at a small cost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.frames import Floats, Times
from songkin.features.harmony import Grid, Harmony

SPREADS = 0.9  # standard deviations above the usual similarity at which a pair breaks even,
BIAS = 0.02  # plus this
GAP = 0.12  # the cost of a step that skips a frame
PHRASED_CHANCE = 1.15  # what phrasing multiplies the best chance scores by


class Path(NamedTuple):
    """An alignment: the times that it pairs, and what each pair adds to its score."""

    query_times: Times
    track_times: Times
    gains: Floats


class Alignment:
    """The similarity of a query and a track on one grid and in one key."""

    def __init__(self, query: Harmony, track: Harmony, on: Grid, key: int) -> None:
        phrased = query.phrased and track.phrased
        self.on, self.key = on, key
        self.query_edges, self.track_edges = query.frames(on)[1], track.frames(on)[1]
        self.chance = query.chance * track.chance * (PHRASED_CHANCE if phrased else 1)
        self.gains = _gains(query.vectors(on, key, phrased) @ track.vectors(on, 0, phrased).T, on.smoothing)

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
