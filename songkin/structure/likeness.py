"""Which sections are the same music."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.frames import Floats, normalise
from songkin.structure.novelty import PATH_SECONDS
from songkin.structure.similarity import RATE, Indices, Similarity, diagonal_sums

SAME_CHANCE = 0.45  # the least mean probability, between two groups of sections, that they are the same
SLACK_SECONDS = 3.0  # how far a boundary may be out when sections are laid side by side


def coverage(lines: Floats, cuts: Indices) -> Floats:
    """(section, section): the mean over the frames of one of their best cell in the other."""
    return block_means(np.maximum.reduceat(lines, cuts[:-1], axis=1), cuts)


def block_means(rows: Floats, cuts: Indices) -> Floats:
    """The mean of the rows in each section."""
    return (np.add.reduceat(rows, cuts[:-1]) / np.diff(cuts)[:, None]).astype(np.float32)


def pair_evidence(similarity: Similarity, cuts: Indices) -> Floats:
    """(pair, input): the evidence that two sections are the same, in the order of `np.triu_indices`."""
    count, lengths = len(cuts) - 1, np.diff(cuts) / RATE
    others = ~np.eye(count, dtype=bool)
    cross = block_means(block_means(similarity.harmony, cuts).T, cuts)
    covers = [coverage(np.minimum(*similarity.paths(seconds)), cuts) for seconds in PATH_SECONDS]
    slack = round(SLACK_SECONDS * RATE)
    sides = _side_by_side(diagonal_sums(similarity.repeats), cuts, slack)
    correlation = _side_by_side(diagonal_sums(similarity.correlation), cuts, slack)[0]
    measures = []
    for matrix in (*covers, *sides, correlation, cross - cross.diagonal()[:, None]):
        # Against each section's best partner, and through a third section that resembles both.
        apart = np.where(others, matrix, matrix.min())
        through = np.minimum(apart[:, :, None], apart).max(axis=1)
        measures += [matrix, matrix - apart.max(axis=1, keepdims=True), through]
    best = np.where(others, sides[0], sides[0].max(axis=1, keepdims=True))
    profiles = normalise(best - best.mean(axis=1, keepdims=True))
    around = np.pad(best * others, 1)
    measures += [cross, profiles @ profiles.T, around[:-2, :-2], around[2:, 2:]]
    first, second = np.triu_indices(count, 1)
    swap = lengths[first] > lengths[second]
    short, long = np.where(swap, second, first), np.where(swap, first, second)
    columns = [matrix[cells] for matrix in measures for cells in ((short, long), (long, short))]
    shape = [np.log(lengths[short]), np.log(lengths[long] / lengths[short]), second - first == 1]
    place = [first == 0, second == count - 1, cuts[first] / cuts[-1], cuts[second] / cuts[-1]]
    song = [np.full(len(first), it) for it in (best[others].mean(), best.max(axis=1).mean(), np.log(count))]
    return np.column_stack([*columns, *shape, *place, *song]).astype(np.float32)


@kernel
def _side_by_side(sums: Floats, cuts: Indices, slack: int) -> Floats:
    """(3, section, section): the best line as long as the shorter section that lies anywhere in the longer,
    at its start, and at its end."""
    count = len(cuts) - 1
    out = np.full((3, count, count), -1.0, np.float32)
    for p in range(count):
        for q in range(count):
            size, room = cuts[p + 1] - cuts[p], (cuts[q + 1] - cuts[q]) - (cuts[p + 1] - cuts[p])
            if p == q or room < 0:
                continue
            for shift in range(max(-slack, -cuts[q]), min(room + slack, cuts[-1] - size - cuts[q]) + 1):
                level = (sums[cuts[p + 1], cuts[q] + shift + size] - sums[cuts[p], cuts[q] + shift]) / size
                for kind, fits in enumerate((True, shift <= slack, shift >= room - slack)):
                    if fits and level > out[kind, p, q]:
                        out[kind, p, q] = out[kind, q, p] = level
    return out


def agreed_pairs(chances: Floats, lengths: NDArray[np.number]) -> list[tuple[int, int]]:
    """Keep the pairs within groups whose members are alike on average, weighted by their lengths.

    Clusters are a transitive closure, in which one wrong pair would join a verse to a chorus.
    """
    count = len(lengths)
    mean = np.zeros((count, count))
    mean[np.triu_indices(count, 1)] = chances
    mean += mean.T
    groups, sizes = [[it] for it in range(count)], lengths.astype(float)
    while mean.max() >= SAME_CHANCE:
        kept, gone = np.unravel_index(mean.argmax(), mean.shape)
        mean[kept] = mean[:, kept] = np.average(mean[[kept, gone]], axis=0, weights=sizes[[kept, gone]])
        mean[gone] = mean[:, gone] = mean[kept, kept] = 0
        sizes[kept] += sizes[gone]
        groups[kept], groups[gone] = groups[kept] + groups[gone], []
    return [pair for group in groups for pair in combinations(sorted(group), 2)]
