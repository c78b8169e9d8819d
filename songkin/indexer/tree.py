"""The vocabulary tree: hierarchical K-means on unit vectors (Nistér and Stewénius, 2006).

The tree is complete, so it needs no pointers: node `n` of one level has the children `n * branching` to
`n * branching + branching - 1` on the next, and the nodes of the last level are the words. Similarity is
the cosine. A node that had too few vectors to split has children of all zeros, which are never chosen.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.frames import Floats
from songkin.indexer.machine import LANES, dot, greatest_under, load

ITERATIONS = 8
VECTORS_PER_CENTROID = 256  # a node trains on at most this many
SPARE_BEAM = 1  # paths kept, beyond the number of words asked for
CENTROID_SCALE = 127
PLACES = 1 << 15  # more than the children of the widest beam that the settings allow
NO_CHILD = 1 - (1 << 31)


@dataclass(frozen=True, eq=False)
class Tree:
    """`centroids` is (node, dimension) in steps of 1/127, level after level without the root."""

    centroids: NDArray[np.int8]
    branching: int
    depth: int

    @staticmethod
    def train(vectors: Floats, branching: int, depth: int) -> "Tree":
        """Split `vectors` into `branching` clusters, and each of those again, `depth` times."""
        levels = []
        nodes = np.zeros(len(vectors), np.int64)
        for level in range(depth):
            order = np.argsort(nodes, kind="stable")
            bounds = np.searchsorted(nodes[order], np.arange(branching**level + 1))
            centroids, nodes = _split_nodes(vectors, order, bounds, branching)
            levels.append(np.rint(centroids * CENTROID_SCALE).astype(np.int8))
        return Tree(np.concatenate(levels), branching, depth)

    @property
    def words(self) -> int:
        return int(self.branching**self.depth)

    def quantise(self, vectors: Floats, probes: int = 1) -> NDArray[np.int32]:
        """The (vector, probes) nearest words by beam search, nearest first; -1 where there are no more."""
        rounded = (vectors * CENTROID_SCALE).round().astype(np.int8, order="C")
        words = _descend(rounded, self.centroids, self.branching, self.depth, probes + SPARE_BEAM)
        return np.ascontiguousarray(words[:, :probes])


@kernel(fastmath=True)
def _nearest(vector: Floats, centroids: Floats) -> tuple[int, float]:
    best, best_cosine = 0, np.float32(-2)
    for c in range(len(centroids)):
        cosine = np.float32(0)
        for k in range(len(vector)):
            cosine += vector[k] * centroids[c, k]
        if cosine > best_cosine:
            best, best_cosine = c, cosine
    return best, float(best_cosine)


@kernel(fastmath=True)
def _kmeans(vectors: Floats, centroids: Floats) -> int:
    """Fill `centroids` by spherical K-means from k-means++ seeds, and return how many are in use."""
    distance = np.ones(len(vectors))
    used = 0
    while used < len(centroids) and distance.sum() > 1e-3:
        running = np.cumsum(distance)
        centroids[used] = vectors[
            min(np.searchsorted(running, np.random.random() * running[-1]), len(vectors) - 1)
        ]
        used += 1
        for i in range(len(vectors)):
            gap = max(0.0, 1 - _nearest(vectors[i], centroids[used - 1 : used])[1])
            distance[i] = gap if used == 1 else min(distance[i], gap)
    for _ in range(ITERATIONS):
        sums = np.zeros((used, vectors.shape[1]), np.float32)
        for i in range(len(vectors)):
            cluster = _nearest(vectors[i], centroids[:used])[0]
            for k in range(vectors.shape[1]):
                sums[cluster, k] += vectors[i, k]
        for c in range(used):
            length = np.sqrt((sums[c] * sums[c]).sum())
            if length > 0:
                centroids[c] = sums[c] / length
    return used


@kernel
def _split_nodes(
    vectors: Floats, order: NDArray[np.int64], bounds: NDArray[np.int64], branching: int
) -> tuple[Floats, NDArray[np.int64]]:
    """Train the next level. Node `n` holds the vectors `order[bounds[n] : bounds[n + 1]]`."""
    np.random.seed(0)
    centroids = np.zeros(((len(bounds) - 1) * branching, vectors.shape[1]), np.float32)
    children = np.empty(len(vectors), np.int64)
    for node in range(len(bounds) - 1):
        members = order[bounds[node] : bounds[node + 1]]
        own = centroids[node * branching : (node + 1) * branching]
        stride = len(members) // (VECTORS_PER_CENTROID * branching) + 1
        used = _kmeans(vectors[members[::stride]], own)
        for i in members:
            children[i] = node * branching + _nearest(vectors[i], own[:used])[0]
    return centroids, children


@kernel
def _descend(
    vectors: NDArray[np.int8], centroids: NDArray[np.int8], branching: int, depth: int, width: int
) -> NDArray[np.int32]:
    """Whole numbers throughout, so that every processor gives a patch the same word.

    A child's key is its score above its place in the beam, so the best are picked without a branch.
    """
    out = np.full((len(vectors), width), -1, np.int32)
    parents, keys = np.empty(width, np.int32), np.empty((width * branching // LANES + 1) * LANES, np.int32)
    size, table = vectors.shape[1], int(centroids.ctypes.data)
    for i in range(len(vectors)):
        vector, first, kept = int(vectors.ctypes.data) + i * size, 0, 1
        out[i, 0] = 0
        for level in range(depth):
            for place in range(len(keys)):
                keys[place] = NO_CHILD
            for slot in range(kept):
                parents[slot] = out[i, slot]
                row = first + int(parents[slot]) * branching
                for child in range(branching):
                    centroid = table + (row + child) * size
                    score = _dot(vector, centroid, size)
                    if score or not child or _dot(centroid, centroid, size):
                        place = slot * branching + child
                        keys[np.uint64(place)] = score * PLACES + PLACES - 1 - place
            first, key = first + branching ** (level + 1), -NO_CHILD
            for slot in range(width):
                key = _greatest_under(keys, key)
                if key == NO_CHILD:
                    break
                place = PLACES - 1 - key % PLACES
                out[i, slot], kept = parents[place // branching] * branching + place % branching, slot + 1
    return out


@kernel(forceinline=True)
def _dot(first: int, second: int, size: int) -> int:
    """The dot product of the signed bytes at two addresses."""
    if size == LANES:
        return dot(first, second)
    total = 0
    for k in range(size):
        total += load(first + k, np.int8) * load(second + k, np.int8)
    return total


@kernel(forceinline=True)
def _greatest_under(keys: NDArray[np.int32], bound: int) -> int:
    best = NO_CHILD
    for start in range(0, len(keys), LANES):
        best = max(best, greatest_under(int(keys.ctypes.data) + start * keys.itemsize, bound, NO_CHILD))
    return best
