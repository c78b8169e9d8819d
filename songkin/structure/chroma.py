"""Algorithm 2 of Dannenberg and Hu (2003): paths of low mean distance between chroma frames.

Frames are scaled to a mean of zero and a deviation of one, and compared by Euclidean distance. A path starts
at a cell under the threshold and spreads right, down and diagonally while its mean distance stays under it.
The threshold is a quantile of the song's own distances, and a path ends where it has most in hand.
"""

import numpy as np

from songkin.compiled import kernel
from songkin.features import Features
from songkin.features.frames import Floats, normalise, smooth
from songkin.structure.clusters import Pair, Span
from songkin.structure.lines import SHORTEST_REPEAT, mend
from songkin.structure.similarity import two_bands

FRAME_RATE = 4.0
SMOOTHING = 3  # frames
NEAR_SHARE = 0.07  # of all distances lie under the threshold
SIDE_STEP = 0.3  # the length of a step right or down, against 1 for a diagonal one
SHORTEST_PATH = 4.0  # seconds
SAMPLE_FRAMES = 300  # that set the threshold


def find_pairs(features: Features) -> list[Pair]:
    chroma = smooth(normalise(two_bands(features, FRAME_RATE).sum(axis=1)), SMOOTHING)
    frames = normalise(chroma - chroma.mean(axis=1, keepdims=True), 0.01)
    sample = frames[:: 1 + len(frames) // SAMPLE_FRAMES]
    threshold = float(np.quantile(np.sqrt(np.maximum(0, 2 - 2 * sample @ sample.T)), NEAR_SHARE))
    return mend(
        Pair(Span(i / FRAME_RATE, k / FRAME_RATE), Span(j / FRAME_RATE, m / FRAME_RATE), surplus)
        for i, k, j, m, surplus in low_paths(frames, threshold)
    )


@kernel(fastmath=True)
def low_paths(frames: Floats, threshold: float) -> list[tuple[int, int, int, int, float]]:
    """Each path's first row and the row past its last, the same for columns, and its distance in hand."""
    count, least_lag = len(frames), round(SHORTEST_REPEAT * FRAME_RATE)
    # Two rows of the paper's matrices D, L and P. A path is named by its first cell; -1 is null.
    distances, lengths = np.zeros((2, count)), np.zeros((2, count))
    names = np.full((2, count), -1)
    ends = {-1: (0, 0, 0.0)}
    for i in range(count - least_lag):
        now, last = i % 2, 1 - i % 2
        names[now] = -1
        for j in range(i + least_lag, count):
            product = np.float32(0)
            for k in range(frames.shape[1]):
                product += frames[i, k] * frames[j, k]
            distance = np.sqrt(max(0, 2 - 2 * product))
            surplus, name, total, length = 0.0, -1, 0.0, 0.0
            for row, column, step in ((last, j - 1, 1.0), (last, j, SIDE_STEP), (now, j - 1, SIDE_STEP)):
                longer, further = lengths[row, column] + step, distances[row, column] + distance
                if names[row, column] >= 0 and threshold * longer - further > surplus:
                    surplus, name, total, length = (
                        threshold * longer - further,
                        names[row, column],
                        further,
                        longer,
                    )
            if name < 0 and distance < threshold:
                name, total, length = i * count + j, distance, 1.0
            names[now, j], distances[now, j], lengths[now, j] = name, total, length
            long_enough = length >= SHORTEST_PATH * FRAME_RATE
            if long_enough and distance < threshold and (name not in ends or surplus > ends[name][2]):
                ends[name] = (i + 1, j + 1, surplus)
    return [
        (name // count, i, name % count, j, surplus) for name, (i, j, surplus) in ends.items() if name >= 0
    ]
