"""A song compared with itself, frame by frame. A repeat is a line parallel to the main diagonal.

Matrices are (frame, frame) at `RATE`. They are standardised within the song, so that what is built on them
holds for chroma from any source and for any recording.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features import Features
from songkin.features.frames import Floats, average, detrend, grid, normalise

Indices = NDArray[np.int64]

RATE = 2.0  # frames a second
BASS_WEIGHT = 0.7  # against 1 for the upper notes
TREND_SECONDS = 8.0  # the moving mean that is removed to leave what changes
NEAREST_LAG = 3.0  # seconds; anything nearer is the same moment, and not a repeat
KEY_SHIFTS = (1, 2, 3, 4, 5)  # semitones, up or down, by which a repeat may change key
KEY_SECONDS = 6.0  # how long, to either side, a repeat in another key has to hold
KEY_HANDICAP = 0.22  # correlation by which a repeat in another key must beat the same key
WARP_COST = 0.1  # standard deviations that a path pays to gain or lose a frame
QUIET = 0.05  # chroma that changes by less than this is steady, and resembles nothing


def two_bands(features: Features, rate: float) -> Floats:
    """(frame, 2, 12) chroma of the bass and of everything above it, at `rate` frames a second."""
    chroma = average(features.chroma(), features.rate, grid(features.duration, 1 / rate))
    return np.stack([chroma[:, 0], chroma[:, 1] + chroma[:, 2]], axis=1)


class Similarity:
    """The self-similarity of one song, in which a repeat in another key counts as a repeat."""

    def __init__(self, features: Features) -> None:
        self.duration = features.duration
        fine = two_bands(features, 2 * RATE)
        fine = np.pad(fine, ((0, len(fine) % 2), (0, 0), (0, 0)), mode="edge")
        self.fine = normalise(fine)
        """(2 * frame, band, 12) chroma at twice the rate, of unit length."""
        bands = normalise(fine[::2] + fine[1::2]) * np.array([[BASS_WEIGHT], [1]], np.float32)
        self.chroma = bands - bands.mean(axis=2, keepdims=True)
        """(frame, band, 12), with a mean of zero over the pitch classes."""
        self.count = len(bands)
        self._paths: dict[float, tuple[Floats, Floats]] = {}
        self.correlation, plain = _across_keys(
            _unit(detrend(self.chroma, TREND_SECONDS * RATE)), _unit(self.chroma)
        )
        """How alike the changes of harmony are, from -1 to 1."""
        self.harmony = _scaled(plain)
        """How alike the harmony itself is."""

    @cached_property
    def repeats(self) -> Floats:
        """Both kinds of likeness together, in standard deviations, and zero near the main diagonal."""
        matrix = _scaled(_scaled(self.correlation) + self.harmony)
        clear_diagonal(matrix, round(NEAREST_LAG * RATE))
        return matrix

    def paths(self, seconds: float) -> tuple[Floats, Floats]:
        """For each cell, the mean of the best path that leads up to it, and of the best that leaves it."""
        if seconds not in self._paths:
            self._paths[seconds] = paths(self.repeats, seconds * RATE, WARP_COST)
        return self._paths[seconds]

    def frames(self, start: float, end: float) -> slice:
        """The frames from `start` to `end` seconds; at least one."""
        first = min(max(0, round(start * RATE)), self.count - 1)
        return slice(first, min(self.count, max(first + 1, round(end * RATE))))


def paths(matrix: Floats, frames: float, warp_cost: float) -> tuple[Floats, Floats]:
    """`follow` the lines of a matrix forwards, and backwards."""
    backwards = follow(matrix[::-1, ::-1], frames, warp_cost)
    return follow(matrix, frames, warp_cost), np.ascontiguousarray(backwards[::-1, ::-1])


def follow(matrix: Floats, frames: float, warp_cost: float) -> Floats:
    """Smooth along the best nearly diagonal path to each cell, with a memory that fades over `frames`."""
    return _follow(np.ascontiguousarray(matrix), np.float32(np.exp(-1 / frames)), np.float32(warp_cost))


@kernel(fastmath=True)
def _follow(matrix: Floats, keep: np.float32, cost: np.float32) -> Floats:
    out = matrix * (np.float32(1) - keep)
    for i in range(2, len(out)):
        row, last, earlier = out[i, 2:], out[i - 1], out[i - 2]
        for j in range(len(row)):
            row[j] += keep * max(last[j + 1], max(last[j], earlier[j + 1]) - cost)
    return out


def _across_keys(changes: Floats, chroma: Floats) -> tuple[Floats, Floats]:
    """Correlate both kinds of frames, each pair in the key in which the music around it agrees best."""

    def correlate(frames: Floats, shift: int) -> Floats:
        return frames.reshape(len(frames), -1) @ np.roll(frames, shift, axis=2).reshape(len(frames), -1).T

    def support(matrix: Floats) -> Floats:
        before, after = paths(matrix, KEY_SECONDS * RATE, 1.0)
        return (before + after) / 2

    moving, plain = correlate(changes, 0), correlate(chroma, 0)
    best = np.maximum(support(moving), 0) + np.float32(KEY_HANDICAP)
    for shift in KEY_SHIFTS:
        shifted = correlate(changes, shift)
        strength = support(shifted)
        rows, columns = np.nonzero(strength > best)
        likeness = np.einsum("nbk,nbk->n", chroma[rows], np.roll(chroma, shift, axis=2)[columns])
        for cells in ((rows, columns), (columns, rows)):
            best[cells], moving[cells], plain[cells] = (
                strength[rows, columns],
                shifted[rows, columns],
                likeness,
            )
    return moving, plain


def _unit(frames: Floats) -> Floats:
    return normalise(frames.reshape(len(frames), -1), QUIET).reshape(frames.shape)


def _scaled(matrix: Floats) -> Floats:
    return (matrix - matrix.mean()) / (matrix.std() + np.float32(1e-3))


def clear_diagonal(matrix: Floats, width: int) -> None:
    """Zero the cells whose lag is under `width` frames."""
    for row in range(len(matrix)):
        matrix[row, max(0, row - width + 1) : row + width] = 0


@kernel
def diagonal_sums(matrix: Floats) -> Floats:
    """Running sums along the diagonals: cell (i, j) sums the cells before it."""
    sums = np.zeros((len(matrix) + 1, len(matrix) + 1), np.float32)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            sums[i + 1, j + 1] = sums[i, j] + matrix[i, j]
    return sums


def near_diagonal(matrix: Floats, seconds: float) -> Floats:
    """(frame, lag): the cells of each row from `seconds` before its frame to `seconds` after."""
    now, reach = np.arange(len(matrix))[:, None], round(seconds * RATE)
    return matrix[now, np.clip(now + np.arange(-reach, reach + 1), 0, len(matrix) - 1)]


def standardise(curves: Floats) -> Floats:
    """Give each column of (frame, curve) values a mean of zero and a deviation of one."""
    return ((curves - curves.mean(axis=0)) / (curves.std(axis=0) + 1e-3)).astype(np.float32)
