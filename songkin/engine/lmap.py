"""Location verification with L-maps, after "Location coding for large scale similar song search".

The L-map of a list of hits records, for each pair, which comes first. True hits come in the same order in
the query and in the track, so the exclusive-or of the two maps marks the pairs that cannot both be true.
Dropping the hit with most conflicts until none is left yields a *chain*.
"""

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel, popcount
from songkin.engine.hits import Hits
from songkin.features.frames import Floats

ONE = np.uint64(1)


@kernel
def location_map(locations: Floats) -> NDArray[np.uint64]:
    """Bit `j` of row `i` is 0 when `j` comes before `i`, and 1 otherwise. Rows are packed 64 bits a word."""
    count = len(locations)
    rows = np.empty((count, (count + 63) // 64), np.uint64)
    later = np.zeros(rows.shape[1], np.uint64)
    order = np.argsort(-locations)
    marked = 0
    for i in order:
        while marked < count and locations[order[marked]] >= locations[i]:
            later[order[marked] // 64] |= ONE << np.uint64(order[marked] % 64)
            marked += 1
        for word in range(len(later)):
            rows[i, word] = later[word]
    return rows


@kernel
def verify(query_times: Floats, track_times: Floats, weights: Floats) -> NDArray[np.bool_]:
    """Mark the hits that survive. The worst is the first with the most conflicts for its weight."""
    count = len(weights)
    conflicts = location_map(query_times) ^ location_map(track_times)
    sums = np.zeros(count, np.int32)
    for i in range(count):
        for word in conflicts[i]:
            sums[i] += popcount(word)
    kept = np.ones(count, np.bool_)
    while True:
        worst, most = -1, 0.0
        for i in range(count):
            if sums[i] > most * weights[i] * (1 + 1e-9):
                worst, most = i, sums[i] / np.float64(weights[i])
        if worst < 0:
            return kept
        kept[worst], sums[worst] = False, 0
        query_time, track_time = query_times[worst], track_times[worst]
        for i in range(count):  # its column of the map, which is quicker to work out again than to read
            sums[i] -= (query_time >= query_times[i]) != (track_time >= track_times[i])


@kernel
def surviving(hits: Hits, passes: int, most: int) -> NDArray[np.bool_]:
    """Verify the `most` heaviest hits, then what that dropped, and so on: remixes reorder and loop.

    The survivors of each pass are one chain. With no passes, every hit survives.
    """
    if not passes:
        return np.ones(len(hits), np.bool_)
    fields = np.empty((3, len(hits)), np.float32)
    for i in range(len(hits)):
        fields[0, i], fields[1, i], fields[2, i] = hits[i].query_time, hits[i].track_time, hits[i].weight
    left = np.arange(len(hits))
    if len(hits) > most:
        heaviest = np.zeros(len(hits), np.bool_)
        heaviest[np.argsort(-fields[2])[:most]] = True
        left = left[heaviest]
    survived = np.zeros(len(hits), np.bool_)
    for _ in range(passes):
        kept = verify(fields[0][left], fields[1][left], fields[2][left])
        survived[left[kept]] = True
        left = left[~kept]
    return survived
