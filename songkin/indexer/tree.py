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

ITERATIONS = 8
VECTORS_PER_CENTROID = 256  # a node trains on at most this many
SPARE_BEAM = 1  # paths kept, beyond the number of words asked for
CENTROID_SCALE = 127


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
        rounded = (vectors * CENTROID_SCALE).round().astype(np.int8)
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
    """Whole numbers throughout, so that every processor gives a patch the same word."""
    out = np.empty((len(vectors), width), np.int32)
    parents, scores = np.empty(width, np.int32), np.empty(width, np.int32)
    dots = np.empty(branching, np.int32)
    for i in range(len(vectors)):
        first = 0
        for slot in range(width):
            out[i, slot] = -1 if slot else 0
        for level in range(depth):
            for slot in range(width):
                parents[slot], out[i, slot], scores[slot] = out[i, slot], -1, -(1 << 30)
            for parent in parents:
                if parent < 0:
                    break
                children = first + int(parent) * branching
                _dots(vectors, i, centroids, children, dots)
                for child in range(branching):
                    score = dots[child]
                    if score > scores[width - 1] and (
                        score or not child or centroids[children + child].any()
                    ):
                        slot = width - 1
                        while slot and scores[slot - 1] < score:
                            out[i, slot], scores[slot] = out[i, slot - 1], scores[slot - 1]
                            slot -= 1
                        out[i, slot], scores[slot] = parent * branching + child, score
            first += branching ** (level + 1)
    return out


@kernel(inline="always")
def _dots(
    vectors: NDArray[np.int8], i: int, centroids: NDArray[np.int8], first: int, out: NDArray[np.int32]
) -> None:
    for child in range(len(out)):
        row, total = np.uint64(first + child), np.int32(0)
        for k in range(np.uint64(vectors.shape[1])):
            total = np.int32(total + np.int16(np.int16(vectors[i, k]) * np.int16(centroids[row, k])))
        out[child] = total
