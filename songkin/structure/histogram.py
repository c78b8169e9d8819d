"""Tian, Li, Xiao, Wang, Zhou and Zhang (2009), "Histogram matching for music repetition detection".

Each chroma frame becomes one of 40 words. A segment of 8 s is the word histograms of its two halves, so it
hardly depends on tempo. Histogram intersection gives a matrix, a rotated cross enhances its oblique lines,
and the four best cells of each row are joined into lines. The paper learns its words from 20 other songs;
here they come from the song itself, so they fit its key and its sound.
"""

import numpy as np
from numpy.typing import NDArray

from songkin.features import Features
from songkin.features.frames import Floats, normalise
from songkin.structure.clusters import Pair, Span
from songkin.structure.similarity import two_bands

FRAME_RATE = 8  # chroma frames a second; segments are one second apart
WORDS = 40
ROUNDS = 8  # of K-means
SEGMENT = 8  # seconds
ARM = 2  # cells in each arm of the cross
LINES_A_ROW = 4  # a passage is heard at most five times
SHORTEST = 10  # seconds, of a repeat and of its lag
AMPLITUDE = 0.42  # the least share of their words that two segments have in common
SHARPNESS = 0.03  # the least by which a line stands above what lies across it
LONGEST_GAP = 3  # seconds that a line may be interrupted


def find_pairs(features: Features) -> list[Pair]:
    chroma = two_bands(features, FRAME_RATE).sum(axis=1)
    if len(chroma) < 2 * SHORTEST * FRAME_RATE:
        return []
    segments = histograms(_words(normalise(chroma)))
    matrix = np.array([np.minimum(segment, segments).sum(axis=1) for segment in segments])
    enhanced = enhance(matrix)
    return _lines(_peaks(enhanced) & (matrix >= AMPLITUDE), enhanced)


def _words(chroma: Floats) -> NDArray[np.intp]:
    """Quantise by spherical K-means, from seeds spread evenly through the song."""
    centres = chroma[np.linspace(0, len(chroma) - 1, WORDS).astype(int)]
    for _ in range(ROUNDS):
        words = (chroma @ centres.T).argmax(axis=1)
        centres = normalise(np.eye(WORDS, dtype=np.float32)[words].T @ chroma)
    return words


def histograms(words: NDArray[np.intp]) -> Floats:
    """(segment, 80): for each second, the histograms of the two halves of the 8 s that start there."""
    counts = np.cumsum(np.pad(np.eye(WORDS, dtype=np.float32)[words], ((1, 0), (0, 0))), axis=0)[::FRAME_RATE]
    half = SEGMENT // 2
    halves = (counts[half:] - counts[:-half]) / (SEGMENT * FRAME_RATE)
    return np.hstack([halves[:-half], halves[half:]])


def enhance(matrix: Floats) -> Floats:
    """Apply the rotated cross: the mean along the diagonal less the mean across it. Blocks vanish."""
    padded, size = np.pad(matrix, ARM, mode="edge"), len(matrix)

    def mean(steps: list[tuple[int, int]]) -> Floats:
        return np.mean([padded[ARM + i :, ARM + j :][:size, :size] for i, j in steps], axis=0)

    reach = range(-ARM, ARM + 1)
    return mean([(k, k) for k in reach]) - mean([(k, -k) for k in reach if k])


def _peaks(enhanced: Floats) -> NDArray[np.bool_]:
    """The best sharp local maxima of each row and of each column, above the main diagonal."""
    padded = np.pad(enhanced, ((0, 0), (1, 1)))
    peaks = (enhanced >= padded[:, :-2]) & (enhanced > padded[:, 2:]) & (enhanced >= SHARPNESS)
    heights = np.where(np.triu(peaks, SHORTEST) | np.tril(peaks, -SHORTEST), enhanced, 0)
    chosen = (heights > 0) & (heights >= np.sort(heights, axis=1)[:, -LINES_A_ROW, None])
    return np.triu(chosen | chosen.T)


def _lines(points: NDArray[np.bool_], enhanced: Floats) -> list[Pair]:
    """Join points into lines that may drift by a cell at each step."""
    pairs = []
    for row, column in np.argwhere(points):
        i, j, weight = row, column, 0.0
        while points[i, j]:
            points[i, max(0, j - 1) : j + 2] = False
            weight += enhanced[i, j]
            ahead = ((i + k, j + k + drift) for k in range(1, LONGEST_GAP + 2) for drift in (0, -1, 1))
            i, j = next((cell for cell in ahead if max(cell) < len(points) and points[cell]), (i, j))
        # A segment still matches when a quarter of it lies outside the repeat.
        lead, tail = SEGMENT / 4, SEGMENT * 3 / 4
        if i - row + tail - lead >= SHORTEST:
            pairs.append(Pair(Span(row + lead, i + tail), Span(column + lead, j + tail), weight))
    return pairs
