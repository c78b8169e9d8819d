"""Harmony: the chroma that one side of an alignment is reduced to, and how much it resembles by chance."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from songkin.compiled import kernel
from songkin.features.chroma import fold
from songkin.features.frames import Floats, Times, average, grid, normalise
from songkin.features.phrasing import phrasing
from songkin.features.record import Features

BAND_WEIGHTS = np.array([[0.7], [1.0], [0.8]], np.float32)  # bass, middle, treble
KEY_DISCOUNT = 0.5  # the share of the song's mean chroma that is subtracted
WHITENING = 0.25  # of the pitch-class spectrum, in which fifths and triads would otherwise dominate
LEAST_POWER = 0.05  # of that spectrum's mean; keeps an empty part from being raised without bound
BAND_FLOOR, FRAME_FLOOR = 0.1, 0.1  # bands and frames much weaker than these stay weak
SLOWNESS = 1.3  # chance scores grow with the exponential of this times each side's frame-to-frame likeness
LENGTH_EXPONENT = 0.15  # and with this power of each side's length,
LENGTHS = (60.0, 1200.0)  # taken as at least and at most this many seconds
REPEAT_LIKENESS = 0.75  # passages more alike than this count once towards `Harmony.variety`
REPEAT_FRAMES = 4
VARIETY_FRAMES = 800  # the most frames on which it is measured

_SHIFTS = (np.arange(12)[:, None] + np.arange(12)) % 12
_COSINES = np.cos(np.pi / 6 * np.outer(np.arange(12), np.arange(12))).astype(np.float32)


class Grid(NamedTuple):
    """Frames of about `step` seconds, and how many of them similarity is smoothed over."""

    step: float
    on_beats: bool
    smoothing: int


GRIDS = (Grid(0.75, False, 2), Grid(0.5, True, 3))


class Harmony:
    """One side of an alignment."""

    def __init__(self, features: Features) -> None:
        self.features = features
        self.phrased = len(features.timbre) > 0  # added chroma has no timbre
        self._gridded: dict[Grid, tuple[Floats, Times]] = {}
        self._frames: dict[Grid, tuple[Floats, Times]] = {}
        self._vectors: dict[tuple[Grid, int, bool], Floats] = {}
        self._phrasing: dict[Grid, Floats] = {}

    def frames(self, on: Grid) -> tuple[Floats, Times]:
        """(frame, bands x 12) vectors of unit length, and the times of their edges."""
        if on not in self._frames:
            chroma, edges = self._chroma_on(on)
            self._frames[on] = _harmony(chroma), edges
        return self._frames[on]

    def vectors(self, on: Grid, key: int, phrased: bool) -> Floats:
        """The frames, transposed down by `key` semitones, and followed by their phrasing if `phrased`."""
        if (on, key, phrased) not in self._vectors:
            frames, edges = self.frames(on)
            if key:
                frames = frames.reshape(-1, 12)[:, _SHIFTS[key]].reshape(frames.shape)
            if phrased:
                if on not in self._phrasing:
                    self._phrasing[on] = phrasing(self.features, edges, on.step)
                frames = np.hstack([frames, self._phrasing[on]])
            self._vectors[on, key, phrased] = frames
        return self._vectors[on, key, phrased]

    @cached_property
    def profile(self) -> Floats:
        """The (band, 12) pitch-class content, from which keys are compared."""
        return _profile(self._chroma_on(GRIDS[0])[0].mean(axis=0))

    def profile_of(self, start: float, end: float) -> Floats:
        return _profile(self._chroma(np.array([max(0.0, start), min(end, self.features.duration)]))[0])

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

    def _chroma_on(self, on: Grid) -> tuple[Floats, Times]:
        if on not in self._gridded:
            edges = self._edges(on)
            self._gridded[on] = self._chroma(edges), edges
        return self._gridded[on]

    def _chroma(self, edges: Times) -> Floats:
        return fold(average(self.features.notes, self.features.rate, edges), self.features.pending_tuning)

    def _edges(self, on: Grid) -> Times:
        beats = self.features.beats
        if not on.on_beats or len(beats) < 8:
            return grid(self.features.duration, on.step)
        beat = max(float(np.median(np.diff(beats))), 0.01)
        stride = 2.0 ** np.clip(np.round(np.log2(on.step / beat)), -2, 2)
        return np.interp(np.arange(0, len(beats) - 1, stride), np.arange(len(beats)), beats)


def likely_keys(query: Floats, track: Floats) -> list[int]:
    """The twelve shifts from a track's profile up to a query's, the most likely first."""
    return np.argsort(-np.einsum("bkp,bp->k", query[:, _SHIFTS], track), kind="stable").tolist()


def _profile(mean: Floats) -> Floats:
    return BAND_WEIGHTS * normalise(mean - mean.sum(axis=1, keepdims=True) / 12)


@kernel(fastmath=True)
def _harmony(chroma: Floats) -> Floats:
    """Centre and weigh each band of (frame, band, 12) chroma, discount the key, whiten, and flatten."""
    count, bands = chroma.shape[:2]
    out, squares = np.empty((count, bands * 12), np.float32), np.zeros(count, np.float32)
    for band in range(bands):
        rows = np.empty((12, count), np.float32)  # a row for each pitch class, so that loops run along time
        for i in range(count):
            mean = energy = np.float32(0)
            for k in range(12):
                mean += chroma[i, band, k] / np.float32(12)
            for k in range(12):
                energy += (chroma[i, band, k] - mean) * (chroma[i, band, k] - mean)
            scale = BAND_WEIGHTS[band, 0] / np.sqrt(energy + np.float32(BAND_FLOOR**2))
            for k in range(12):
                rows[k, i] = (chroma[i, band, k] - mean) * scale
        for k in range(12):
            total = np.float32(0)
            for i in range(count):
                total += rows[k, i]
            for i in range(count):
                rows[k, i] -= total * np.float32(KEY_DISCOUNT / count)
        taps, row = _whitening(rows), np.empty(count, np.float32)
        for k in range(12):
            row.fill(0)
            for lag in range(12):
                source, tap = rows[(k + lag) % 12], taps[lag]
                for i in range(count):
                    row[i] += tap * source[i]
            for i in range(count):
                out[i, band * 12 + k] = row[i]
                squares[i] += row[i] * row[i]
    for i in range(count):
        scale = np.float32(1) / np.sqrt(squares[i] + np.float32(FRAME_FLOOR**2))
        for k in range(bands * 12):
            out[i, k] *= scale
    return out


@kernel(fastmath=True)
def _whitening(rows: Floats) -> Floats:
    """Taps that flatten the spectrum of (12, frame) chroma over the pitch classes, in any key alike."""
    power, taps = np.zeros(12, np.float32), np.zeros(12, np.float32)
    level = 1e-12
    for lag in range(12):
        likeness = np.float32(0)
        for k in range(12):
            here, there = rows[k], rows[(k + lag) % 12]
            for i in range(len(here)):
                likeness += here[i] * there[i]
        level += float(likeness) * (lag == 0)
        for k in range(12):
            power[k] += likeness * _COSINES[lag, k]
    for k in range(12):
        gain = (max(power[k] / level, 0.0) + LEAST_POWER) ** -WHITENING
        for lag in range(12):
            taps[lag] += gain * _COSINES[lag, k] / 12
    return taps
