"""Screening: a rough alignment of a whole song with the outlines of thousands of tracks.

A distant cover is only a little alike at any moment, so votes rank it far down, but it stays alike for
minutes. This is the alignment of `alignment.py` in whole numbers, with one bar for all pairs of frames. What
any byte of an outline is worth against each frame of the query is tabled first (Rognes and Seeberg, 2000).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.engine.alignment import BIAS, GAP
from songkin.features.harmony import Harmony
from songkin.features.outline import (
    CHANCE_STEP,
    GRID,
    HEADER,
    NOTHING,
    PEAKS,
    meanings,
    outlined_frames,
    raised,
)
from songkin.indexer.catalogue import Catalogue
from songkin.indexer.machine import LANES, add_lanes, dot, extend_paths, load

SPREADS = 0.7  # standard deviations of the pair's similarities at which two frames break even, beside `BIAS`
SAMPLING = 8  # they are measured on every so many frames of the track
PHRASED_CHANCE = 1.22  # what the signs of timbre multiply the best chance scores by
TABLE_SCALE = 64  # a similarity of 1 in the table, whose sums must fit into a byte,
FINER = 4  # and times this in the totals of paths, which have two
BATCH = 512  # outlines in memory at once

_MEANINGS = meanings() * TABLE_SCALE
_HEADER_BYTES, _FRAME_BYTES = HEADER.size, PEAKS + 1


class Screened(NamedTuple):
    """Distinct tracks, the best first, each in its best key. Scores are in the units of an `Alignment`."""

    tracks: list[int]
    keys: list[int]
    scores: NDArray[np.float64]


def screen(catalogue: Catalogue, query: Harmony, tracks: NDArray, keys: NDArray) -> Screened:
    """Align the query with the outline of each track, in the key beside it."""
    scores = np.zeros(len(tracks))
    if not len(tracks):
        return Screened([], [], scores)
    frames = outlined_frames(query)
    worths = np.rint(_MEANINGS @ frames.T).astype(np.int8)
    table = _aligned(len(worths), -(-len(frames) // LANES) * LANES)
    for key in np.unique(keys).tolist():
        table[:, : len(frames)] = worths[raised(key)]
        chosen = np.flatnonzero(keys == key)
        for start in range(0, len(chosen), BATCH):
            batch = chosen[start : start + BATCH]
            outlines = catalogue.outlines(tracks[batch])
            data, bounds = np.frombuffer(b"".join(outlines), np.uint8), np.cumsum([0, *map(len, outlines)])
            scores[batch] = _scores(table, len(frames), query.phrased, data, bounds)
            scores[batch] *= GRID.step / query.chance
    order = np.argsort(-scores, kind="stable")
    order = order[np.sort(np.unique(tracks[order], return_index=True)[1])]
    return Screened(tracks[order].tolist(), keys[order].tolist(), scores[order])


@kernel
def _aligned(rows: int, width: int) -> NDArray[np.int8]:
    """Zeros that start with a cache line, since a vector that lies in two is slower to read."""
    spare = np.zeros(rows * width + LANES, np.int8)
    start = -int(np.int64(spare.ctypes.data)) % LANES
    return spare[start : start + rows * width].reshape(rows, width)


@kernel
def _scores(
    table: NDArray[np.int8], frames: int, timbre: bool, outlines: NDArray[np.uint8], bounds: NDArray[np.int64]
) -> NDArray[np.float64]:
    """`table` is (meaning, frame of the query), with zeros after `frames` to fill whole `LANES`."""
    scores, width = np.zeros(len(bounds) - 1), table.shape[1]
    likeness, totals = _aligned(1, LANES), _aligned(4, LANES + 2 * width).view(np.int16)
    for n in range(len(scores)):
        header = int(outlines.ctypes.data) + bounds[n]
        first, count = header + _HEADER_BYTES, (bounds[n + 1] - bounds[n] - _HEADER_BYTES) // _FRAME_BYTES
        if count < 1:
            continue
        phrased, sums = timbre and load(header + 2, np.uint16) != 0, int(likeness.ctypes.data)
        squares = sampled = 0
        for i in range(0, count, SAMPLING):
            picked, sampled = _rows(table, first + i * _FRAME_BYTES, phrased), sampled + frames
            for j in range(0, width, LANES):
                add_lanes(sums, picked, j)
                squares += dot(sums, sums)
        bar = round(FINER * (SPREADS * np.sqrt(squares / sampled) + BIAS * TABLE_SCALE))
        totals.fill(0)
        peaks, step = int(totals.ctypes.data) + LANES, totals.strides[0]
        older, last, here = peaks + step, peaks + 2 * step, peaks + 3 * step
        for i in range(count):
            picked = _rows(table, first + i * _FRAME_BYTES, phrased)
            for j in range(0, width, LANES):
                add_lanes(sums, picked, j)
                rows = (older + 2 * j, last + 2 * j, here + 2 * j, peaks + 2 * j)
                extend_paths(rows, sums, FINER, bar, round(GAP * FINER * TABLE_SCALE))
            older, last, here = last, here, older
        chance = CHANCE_STEP * max(1, load(header, np.uint16)) * (PHRASED_CHANCE if phrased else 1)
        scores[n] = totals[0].max() / (FINER * TABLE_SCALE * chance)
    return scores


@kernel(forceinline=True)
def _rows(table: NDArray[np.int8], frame: int, phrased: bool) -> tuple[int, ...]:
    """The addresses of the rows that add up to the similarities of the outline's frame at this address."""
    start, width = int(np.int64(table.ctypes.data)), table.shape[1]
    return (
        start + width * load(frame, np.uint8),
        start + width * load(frame + 1, np.uint8),
        start + width * load(frame + 2, np.uint8),
        start + width * load(frame + 3, np.uint8),
        start + width * load(frame + 4, np.uint8),
        start + width * load(frame + 5, np.uint8),
        start + width * load(frame + 6, np.uint8),
        start + width * (256 + load(frame + PEAKS, np.uint8) if phrased else NOTHING),
    )
