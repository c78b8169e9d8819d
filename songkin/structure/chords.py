"""Algorithm 3 of Dannenberg and Hu (2003): local alignment of chords, in a narrow moving band.

Two chords score the notes that they share less the notes that they do not, less a bias. A band of a few
seconds follows the best cell down the matrix until the score is spent, and the path is trimmed to its peak.
The paper names chords from a polyphonic transcription; here triads are matched to the chroma.
"""

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features import Features
from songkin.features.frames import Floats, normalise
from songkin.structure.clusters import Pair, Span
from songkin.structure.lines import SHORTEST_REPEAT, likeliest_states, mend
from songkin.structure.similarity import two_bands

FRAME_RATE = 2.0
TRIADS = np.array(
    [np.roll(np.isin(np.arange(12), (0, third, 7)), root) for third in (4, 3) for root in range(12)],
    np.float32,
)
"""(chord, pitch class): the major triads from C, then the minor."""
ROOT_WEIGHT = 0.3  # of the bass playing a chord's root, against the correlation with its notes
CHANGE_COST = 0.3  # frames of perfect correlation
BIAS = 0.0  # the paper's c; with triads, unrelated chords already lose score
GAP_COST = 5.0  # the paper's p
BAND = 3  # frames to either side of the path
LONGEST_FALL = 24.0  # score that a path may lose from its peak; this parts two repeats at one lag
LEAST_CHANGES = 4  # of chord; one long chord matches itself without being a repeat


def find_pairs(features: Features) -> list[Pair]:
    chords = recognise(features)
    shared = TRIADS @ TRIADS.T
    changes = np.cumsum(np.diff(chords, prepend=chords[0]) != 0)
    return mend(
        Pair(Span(i / FRAME_RATE, k / FRAME_RATE), Span(j / FRAME_RATE, m / FRAME_RATE), score)
        for i, k, j, m, score in alignments(chords, shared - 2 * (3 - shared) - BIAS)
        if changes[k - 1] - changes[i] >= LEAST_CHANGES
    )


def recognise(features: Features) -> NDArray[np.int64]:
    """The row of `TRIADS` that sounds in each frame."""
    bands = normalise(two_bands(features, FRAME_RATE))
    chroma = bands[:, 1] + bands[:, 0] / 2
    fit = normalise(chroma - chroma.mean(axis=1, keepdims=True)) @ normalise(TRIADS - TRIADS.mean()).T
    costs = CHANGE_COST * (1 - np.eye(len(TRIADS), dtype=np.float32))
    return likeliest_states(fit + ROOT_WEIGHT * np.tile(bands[:, 0], 2), costs)


@kernel
def alignments(chords: NDArray[np.int64], likeness: Floats) -> list[tuple[int, int, int, int, float]]:
    """Each path's first row and the row past its last, the same for columns, and its score."""
    count, least = len(chords), round(SHORTEST_REPEAT * FRAME_RATE)
    swept, centres = np.zeros((count, count), np.bool_), np.zeros(count, np.int64)
    last, now = np.zeros(count + 1), np.zeros(count + 1)  # two rows of M, one column to the right
    paths = []
    for top in range(count):
        for left in range(top + least, count):
            peak = float(likeness[chords[top], chords[left]])
            if swept[top, left] or peak <= 0:
                continue
            low, high, bottom, centres[top] = left, left + 1, top, left
            last[left + 1] = peak
            for i in range(top + 1, count):
                start, end = max(i + least, centres[i - 1] + 1 - BAND), min(count, centres[i - 1] + 2 + BAND)
                best = 0.0
                for j in range(start, end):
                    source = max(last[j], max(last[j + 1], now[j]) - GAP_COST)
                    now[j + 1] = max(0, source + likeness[chords[i], chords[j]]) if source > 0 else 0
                    if now[j + 1] > best:
                        best, centres[i] = now[j + 1], j
                last[low + 1 : high + 1] = 0
                last, now, low, high = now, last, start, end
                if best <= max(0, peak - LONGEST_FALL):
                    break
                if best > peak:
                    peak, bottom = best, i
            last[low + 1 : high + 1] = 0
            for i in range(top, bottom + 1):
                swept[i, centres[i]] = True
            if bottom - top >= least / 2:
                for i in range(top, bottom + 1):
                    swept[i, centres[i] - BAND : centres[i] + BAND + 1] = True
                paths.append((top, bottom + 1, left, centres[bottom] + 1, peak))
    return paths
