"""Phrasing: how the timbre moves, which a cover keeps through its words and its rhythm, in any key.

Part of it is the timbre's change itself. The rest is the pattern in which nearby moments resemble each other,
which holds on other instruments too (Tralie, 2017).
"""

import numpy as np

from songkin.compiled import kernel
from songkin.features.frames import Floats, Times, average, detrend, normalise
from songkin.features.record import Features

CEPSTRA_USED = 10
CHANGE_SECONDS = 7.0  # a change is the timbre less its mean over this long
PATTERN_SECONDS = 6.0
CHANGE_WEIGHT, PATTERN_WEIGHT = 0.28, 0.15  # in the likeness of two frames, beside 1 for their harmony
FAINT_CHANGE = 0.5  # of the usual change; frames that move much less stay weak
LEAST_SPREAD = 0.05  # of a cepstrum, so that rounding noise in a steady sound is not raised
LEAST_SQUARE = 1e-4  # added to each squared length in a cosine


def phrasing(features: Features, edges: Times, step: float) -> Floats:
    """A vector for each frame of about `step` seconds. The features must have timbre."""
    beats = np.interp(edges, features.beats, np.arange(len(features.beats)))
    changes = detrend(average(features.timbre[:, :CEPSTRA_USED], 1.0, beats), CHANGE_SECONDS / step)
    changes /= changes.std(axis=0) + np.float32(LEAST_SPREAD)
    patterns = _patterns(changes, round(PATTERN_SECONDS / step))
    return np.hstack(
        [
            normalise(changes, FAINT_CHANGE * CEPSTRA_USED**0.5) * np.float32(CHANGE_WEIGHT**0.5),
            normalise(patterns - patterns.mean(axis=0), 0.1) * np.float32(PATTERN_WEIGHT**0.5),
        ]
    )


@kernel(fastmath=True)
def _patterns(frames: Floats, span: int) -> Floats:
    """For the `span` frames around each, less their mean: the cosine of every pair."""
    count, width = frames.shape
    rows = np.empty((width, count + span), np.float32)  # every inner loop runs along time
    for k in range(width):
        for i in range(count + span):
            rows[k, i] = frames[min(max(i - span // 2, 0), count - 1), k]
    blocks, mean = np.empty((span, width, count), np.float32), np.empty(count, np.float32)
    scales = np.full((span, count), LEAST_SQUARE, np.float32)
    for k in range(width):
        mean.fill(0)
        for a in range(span):
            source = rows[k, a:]
            for i in range(count):
                mean[i] += source[i] * np.float32(1 / span)
        for a in range(span):
            source, block, squares = rows[k, a:], blocks[a, k], scales[a]
            for i in range(count):
                block[i] = source[i] - mean[i]
                squares[i] += block[i] * block[i]
    for scale in scales:
        for i in range(count):
            scale[i] = np.float32(1) / np.sqrt(scale[i])
    out, pair = np.zeros((span * (span - 1) // 2, count), np.float32), 0
    for a in range(span):
        for b in range(a + 1, span):
            cosines, pair = out[pair], pair + 1
            for k in range(width):
                first, second = blocks[a, k], blocks[b, k]
                for i in range(count):
                    cosines[i] += first[i] * second[i]
            for i in range(count):
                cosines[i] *= scales[a, i] * scales[b, i]
    return out.T
