"""The evidence that a section starts at each frame.

There are two kinds. The harmony changes (Foote's checkerboard, at several sizes); or lines of the similarity
matrix start and stop, so that what follows repeats elsewhere than what came before. Since a boundary repeats
with its music, each curve is also averaged over the places where a frame is heard again.
"""

import numpy as np

from songkin.features.frames import Floats, normalise, smooth
from songkin.structure.similarity import RATE, Similarity, near_diagonal, standardise

BLOCK_SECONDS = (2, 4, 8, 16)  # half the sizes of the checkerboard
PATH_SECONDS = (2.5, 6.0)  # memories of the smoothing along lines
LINE_SHARE = 0.6  # cells under this share of a row's best are no part of a line
RIFF_SECONDS = 9  # a repeat that comes sooner than this is a riff
OPENING_SECONDS = 3  # later sections often start as the song did
CONTEXT = (-8, -3, 0, 3, 8)  # frames around each frame whose curves are shown to the network
CARRY_SHARPNESS = 4.0  # per standard deviation: how much more a better repeat counts


def boundary_evidence(similarity: Similarity) -> Floats:
    """(frame, input): the evidence for a boundary at the start of each frame."""
    changes, levels = list(_checkerboards(similarity.harmony)), []
    for seconds in PATH_SECONDS:
        before, after = similarity.paths(seconds)
        before = np.pad(before, ((1, 0), (1, 0)))[:-1, :-1]
        changes += _line_ends(before, after)
        levels += _line_levels(before) + _line_levels(after)
        levels.append(after[:, : round(OPENING_SECONDS * RATE)].max(axis=1))
    clarity = smooth(np.linalg.norm(similarity.chroma, axis=2), 2 * RATE)
    own = standardise(np.column_stack([*changes, clarity]))
    curves = np.column_stack([own, carry(before, own), carry(after, own), *levels])
    frames = np.arange(similarity.count)
    context = curves[np.clip(frames[:, None] + CONTEXT, 0, len(frames) - 1)].reshape(len(frames), -1)
    return np.column_stack([context, np.log(frames + 2), np.log(frames[::-1] + 2)]).astype(np.float32)


def carry(lines: Floats, curves: Floats) -> Floats:
    """Average (frame, curve) values over the repeats of each frame. A frame with none gets about zero."""
    weights = np.exp(np.float32(CARRY_SHARPNESS) * lines)
    return (weights @ curves) / weights.sum(axis=1, keepdims=True)


def _checkerboards(matrix: Floats) -> list[Floats]:
    """For each size, how much more the two sides of a frame resemble themselves than each other."""
    sums = np.pad(matrix.cumsum(axis=0, dtype=np.float64).cumsum(axis=1), ((1, 0), (1, 0)))
    now = np.arange(len(matrix))

    def mean(top: np.ndarray, bottom: np.ndarray, left: np.ndarray, right: np.ndarray) -> Floats:
        total = sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
        return total / np.maximum(1, (bottom - top) * (right - left))

    curves = []
    for seconds in BLOCK_SECONDS:
        first, last = (
            np.maximum(0, now - round(seconds * RATE)),
            np.minimum(len(now), now + round(seconds * RATE)),
        )
        curves.append(
            mean(first, now, first, now) + mean(now, last, now, last) - 2 * mean(first, now, now, last)
        )
    return curves


def _line_ends(before: Floats, after: Floats) -> list[Floats]:
    """How strongly lines start, how strongly they stop, and how far the two sets of lines differ."""
    old, new = (np.maximum(it - LINE_SHARE * it.max(axis=1, keepdims=True), 0) for it in (before, after))
    rise = after - before
    starts = np.einsum("ij,ij->i", new, rise) / (new.sum(axis=1) + 1e-3)
    stops = np.einsum("ij,ij->i", old, -rise) / (old.sum(axis=1) + 1e-3)
    difference = 1 - np.einsum("ij,ij->i", normalise(old), normalise(new))
    return [starts, stops, difference, rise.max(axis=1), -rise.min(axis=1)]


def _line_levels(lines: Floats) -> list[Floats]:
    """The best repeat of each frame: earlier in the song, later, and as a riff."""
    riff, near = round(RIFF_SECONDS * RATE), near_diagonal(lines, RIFF_SECONDS)
    earlier, later = np.tril(lines, -riff).max(axis=1), np.triu(lines, riff).max(axis=1)
    return [earlier, later, near[:, :riff].max(axis=1), near[:, riff:].max(axis=1)]
