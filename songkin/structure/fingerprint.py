"""Radhakrishnan and Jiang, "Repeating segment detection in songs using audio fingerprint matching".

Every 16 ms, a coarse spectrogram of the next 2 s is projected onto 24 random patterns, and each projection
above their median gives a set bit. Every 0.64 s, 8 s of these codewords look for their nearest match
elsewhere in the song. Offsets that are found often are repeats. The search is exact, in place of the paper's
256-ary tree, and it admits a repeat after 10 s where the paper waits for 19.2 s.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft

from songkin.audio import RATE
from songkin.compiled import kernel, popcount
from songkin.features.frames import Floats, detrend
from songkin.structure.clusters import Pair, Span
from songkin.structure.lines import SHORTEST_REPEAT, mend

Codewords = NDArray[np.uint32]

HOP, WINDOW = 176, 512  # samples
FRAME_SECONDS = HOP / RATE
BITS = 24
BAND_EDGES = np.geomspace(6, 200, 17).round().astype(int)  # bins: 130 Hz to 4.3 kHz
TILES, TILE_FRAMES = 10, 12  # the coarse spectrogram spans 1.9 s
STEP_FRAMES, QUERY_STEPS = 40, 12  # a query starts every 0.64 s, and lasts 7.7 s
KEY = 7  # seeds the patterns
BATCH_FRAMES = 512  # transformed at once
OFFSET_SLACK = 8  # frames; the width of a peak in the histogram of offsets, to either side
LEAST_VOTES = 5  # queries that make an offset significant
WORST_ERRORS = 0.37  # the share of differing bits up to which a query matches; chance is a half
TYPICAL_QUANTILE = 0.25  # of the errors of nearest matches: that of a true repeat in this song


def find_pairs(samples: Floats) -> list[Pair]:
    if len(samples) < 2 * SHORTEST_REPEAT * RATE:
        return []
    codes = codewords(samples)
    offsets, distances = nearest(codes, round(SHORTEST_REPEAT / FRAME_SECONDS))
    errors = distances / (BITS * STEP_FRAMES * QUERY_STEPS)
    # Where repeats are nearly exact, a drum pattern alone must not pass for one.
    worst = min(WORST_ERRORS, float(np.quantile(errors, TYPICAL_QUANTILE) + 0.5) / 2)
    significant = _significant(np.abs(offsets[errors <= worst]))
    return mend(pair for offset in significant for pair in _matches(codes, offset, worst))


def codewords(samples: Floats) -> Codewords:
    """One 24-bit codeword every 16 ms. Each band is taken against its own recent level."""
    frames, window = sliding_window_view(samples, WINDOW)[::HOP], np.hanning(WINDOW).astype(np.float32)
    spectra = (
        np.abs(rfft(frames[at : at + BATCH_FRAMES] * window)) for at in range(0, len(frames), BATCH_FRAMES)
    )
    bands = np.concatenate([np.add.reduceat(it, BAND_EDGES, axis=1)[:, :-1] for it in spectra])
    tiles = sliding_window_view(bands, TILE_FRAMES, axis=0).mean(axis=2)
    levels = detrend(np.log(tiles + 1e-3 * tiles.mean() + 1e-20), TILES * TILE_FRAMES)
    patterns = np.random.default_rng(KEY).random((TILES, levels.shape[1], BITS), np.float32)
    patterns -= patterns.mean(axis=(0, 1))
    count = len(levels) - (TILES - 1) * TILE_FRAMES
    projections = np.zeros((count, BITS), np.float32)
    for tile, pattern in enumerate(patterns):
        projections += levels[tile * TILE_FRAMES :][:count] @ pattern
    bits = projections > np.median(projections, axis=1, keepdims=True)
    return (bits @ (1 << np.arange(BITS))).astype(np.uint32)


@kernel
def nearest(codes: Codewords, least_offset: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """For each query, the offset in frames of its nearest match, and their Hamming distance."""
    span, count = STEP_FRAMES * QUERY_STEPS, len(codes)
    queries = max(0, (count - span) // STEP_FRAMES + 1)
    offsets, distances = np.zeros(queries, np.int64), np.full(queries, BITS * span, np.int32)
    # Consecutive queries share all but one step, so each step is compared once and kept in a ring.
    ring = np.zeros((QUERY_STEPS, count), np.int32)
    for step in range(count // STEP_FRAMES):
        row = ring[step % QUERY_STEPS]
        row[:] = 0
        for k in range(STEP_FRAMES):
            code, others = codes[step * STEP_FRAMES + k], codes[k:]
            for place in range(len(others)):
                row[place] += np.int32(popcount(np.uint32(code ^ others[place])))
        query = step - QUERY_STEPS + 1
        if query < 0:
            continue
        total = np.zeros(count - span + 1, np.int32)
        for k in range(QUERY_STEPS):
            part = ring[(query + k) % QUERY_STEPS, k * STEP_FRAMES :]
            for place in range(len(total)):
                total[place] += part[place]
        for place in range(len(total)):
            if total[place] < distances[query] and abs(place - query * STEP_FRAMES) >= least_offset:
                offsets[query], distances[query] = place - query * STEP_FRAMES, total[place]
    return offsets, distances


def _significant(offsets: NDArray[np.int64]) -> Iterator[int]:
    """The peaks of the histogram of offsets, highest first."""
    while len(offsets):
        near = np.abs(offsets[:, None] - offsets) <= OFFSET_SLACK
        peak = near[near.sum(axis=1).argmax()]
        if peak.sum() < LEAST_VOTES:
            return
        yield int(np.median(offsets[peak]))
        offsets = offsets[~peak]


def _matches(codes: Codewords, offset: int, worst: float) -> Iterator[Pair]:
    """The runs of queries that match at a significant offset, even where another offset is nearer."""
    errors = _step_errors(codes, offset)
    good = np.convolve(errors, np.ones(QUERY_STEPS) / QUERY_STEPS, "valid") <= worst
    step, centre = STEP_FRAMES * FRAME_SECONDS, TILES * TILE_FRAMES * FRAME_SECONDS / 2
    for first, last in np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2):
        inside = first + np.flatnonzero(errors[first : last + QUERY_STEPS - 1] <= worst)
        start, end, lag = inside[0] * step + centre, (inside[-1] + 1) * step + centre, offset * FRAME_SECONDS
        yield Pair(Span(start, end), Span(start + lag, end + lag), float((0.5 - errors[inside]).sum()))


@kernel
def _step_errors(codes: Codewords, offset: int) -> NDArray[np.float64]:
    errors = np.zeros((len(codes) - offset) // STEP_FRAMES)
    for frame in range(len(errors) * STEP_FRAMES):
        errors[frame // STEP_FRAMES] += popcount(codes[frame] ^ codes[frame + offset])
    return errors / (BITS * STEP_FRAMES)
