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
SMOOTHING = 5  # frames
NEAR_SHARE = 0.13  # of all distances lie under the threshold
SIDE_STEP = 0.3  # the length of a step right or down, against 1 for a diagonal one
MOST_CREDIT = 4.0  # distance; with more to spend, an exact repeat would wander on into other paths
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
    # Two rows of the paper's matrices: P, and in place of D and L the surplus, threshold * L - D.
    # A path is named by its first cell; -1 is null. Its credit is the part of its surplus that it may spend.
    names, surpluses, credits = np.full((2, count), -1), np.zeros((2, count)), np.zeros((2, count))
    ends = {-1: (0, 0, 0.0)}
    for i in range(count - least_lag):
        now, last = i % 2, 1 - i % 2
        names[now] = -1
        for j in range(i + least_lag, count):
            product = 0.0
            for k in range(frames.shape[1]):
                product += frames[i, k] * frames[j, k]
            distance = np.sqrt(max(0.0, 2 - 2 * product))
            surplus = credit = threshold - distance
            name = i * count + j if surplus > 0 else -1
            for row, column, step in ((last, j - 1, 1.0), (last, j, SIDE_STEP), (now, j - 1, SIDE_STEP)):
                gain = threshold * step - distance
                alive = names[row, column] >= 0 and credits[row, column] + gain > 0
                if alive and surpluses[row, column] + gain > surplus:
                    name = names[row, column]
                    surplus, credit = surpluses[row, column] + gain, credits[row, column] + gain
            names[now, j], surpluses[now, j], credits[now, j] = name, surplus, min(credit, MOST_CREDIT)
            long_enough = distance < threshold and i - name // count >= SHORTEST_PATH * FRAME_RATE
            if long_enough and (name not in ends or surplus > ends[name][2]):
                ends[name] = (i + 1, j + 1, surplus)
    return [
        (name // count, i, name % count, j, surplus) for name, (i, j, surplus) in ends.items() if name >= 0
    ]
