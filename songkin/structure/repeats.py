"""Whether a stretch of a song repeats as a unit, which is what makes it a section."""

import numpy as np

from songkin.compiled import kernel
from songkin.features.frames import Floats
from songkin.structure.similarity import RATE, Indices, Similarity, diagonal_sums

EDGE_SECONDS = 4.0  # how far past its ends a repeat is followed, to see whether it stops there
REPEAT_SHARE = 0.7  # a repeat counts when it is this good, relative to the best of the stretch
LEAST_LAG = 0.9  # of the stretch's length; a repeat hardly overlaps it


def repeat_evidence(similarity: Similarity, chance: Floats, starts: Indices, ends: Indices) -> Floats:
    """(stretch, input), for stretches given in frames. `chance` is that of a boundary at each frame."""
    sums, edge, sizes = diagonal_sums(similarity.repeats), round(EDGE_SECONDS * RATE), ends - starts
    best, rows, places, levels = _find_repeats(sums, starts, ends)
    start, size, half = starts[rows], sizes[rows], sizes[rows] // 2

    def at(offset: Indices | int, length: Indices | int) -> Floats:
        """How well a part of each repeat, or of what surrounds it, matches."""
        return _line(sums, start + offset, places + offset, length)

    def greatest(values: Floats) -> Floats:
        out = np.zeros(len(starts), np.float32)
        np.maximum.at(out, rows, values.astype(np.float32))
        return out

    number = np.bincount(rows, minlength=len(starts))
    lead, tail = levels - at(-edge, edge), levels - at(size, edge)  # how abruptly it starts, and stops
    weaker_end = np.minimum(at(0, edge), at(size - edge, edge))
    weaker_half = np.minimum(at(0, half), at(size - half, half))
    opens, closes = chance[places], chance[places + size]
    means = [
        np.bincount(rows, it, len(starts)) / np.maximum(number, 1)
        for it in (lead, tail, weaker_end, opens, closes)
    ]
    peaks = [greatest(it) for it in (lead, tail, levels * np.sqrt(opens * closes), weaker_half)]
    neighbours = [_line(sums, starts, starts - sizes, sizes), _line(sums, starts, ends, sizes)]
    halves = _line(sums, starts, starts + sizes // 2, sizes // 2)
    again = [_line(sums, starts - back, ends - back, 2 * edge) for back in (0, 2 * edge)]
    return np.column_stack(
        [
            np.log1p(number),
            *means,
            *peaks,
            best,
            *neighbours,
            halves,
            *again,
            best * similarity.correlation.std(),
        ]
    )


def _line(sums: Floats, rows: Indices, columns: Indices, lengths: Indices | int) -> Floats:
    """The mean of the diagonal from each cell, or of a better one beside it. Zero if it leaves the matrix."""
    count, beside = len(sums) - 1, columns + np.array([[-1], [0], [1]])
    inside = (np.minimum(rows, beside) >= 0) & (np.maximum(rows, beside) + lengths <= count)
    total = (
        sums[(rows + lengths) * inside, (beside + lengths) * inside] - sums[rows * inside, beside * inside]
    )
    return total.max(axis=0) / np.maximum(lengths, 1)


@kernel(fastmath=True)
def _find_repeats(sums: Floats, starts: Indices, ends: Indices) -> tuple[Floats, Indices, Indices, Floats]:
    """The level of each stretch's best repeat; then, for every repeat, its stretch, first frame and level."""
    count = len(sums) - 1
    best, match = np.zeros(len(starts), np.float32), np.zeros(count + 2, np.float32)
    rows, places, levels = [], [], []
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        size = end - start
        for place in range(count - size + 1):
            apart = abs(place - start) >= LEAST_LAG * size
            match[place + 1] = (sums[end, place + size] - sums[start, place]) / size if apart else 0
            best[row] = max(best[row], match[place + 1])
        match[count - size + 2] = 0
        for place in range(count - size + 1):
            level = match[place + 1]
            if level > REPEAT_SHARE * best[row] and level >= match[place] and level > match[place + 2]:
                rows.append(row)
                places.append(place)
                levels.append(level)
    return best, np.array(rows), np.array(places), np.array(levels)
