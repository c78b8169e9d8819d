"""Correlation at one skew only: the one that aligns the strongest boundary of the query and of a track.

Each piece of music is then one vector, and the search is for its nearest neighbours.
"""

from collections.abc import Iterable

import numpy as np

from songkin.engine.similar.sequences import (
    Kind,
    Likeness,
    beat_matrix,
    changes,
    harmonic_mean,
    templates,
)
from songkin.features import Features
from songkin.features.frames import Floats, normalise

KINDS: tuple[Kind, ...] = ("chroma", "mfcc")
REACH = 8  # beats to either side of the boundary that are compared
ENDS = 0.1  # share of the music at each end that is passed over, since fades sound alike in every song
VARIANCE_FLOOR = 0.05  # of standardised features; without it a moment of silence is always the boundary
NEIGHBOURS = 50  # fetched in each key beyond those wanted, since the harmonic mean reorders them


def bic_boundary(matrix: Floats) -> int:
    """The row before which two Gaussians fit a (beat, dimension) matrix best, compared with one.

    The Gaussians are diagonal, because 10 s holds too few beats for a full covariance. The criterion's
    penalty, and the fit of the single Gaussian, are the same at every row.
    """
    margin = max(1, min(REACH, len(matrix) // 4))
    before = np.arange(margin, len(matrix) - margin + 1)
    moments = np.cumsum(np.stack([matrix, np.square(matrix)]), axis=1, dtype=np.float64)

    def cost(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        mean, square = sums / counts[:, None]
        return counts * np.log(square - mean * mean + VARIANCE_FLOOR).sum(axis=1)

    left = moments[:, before - 1]
    return int(before[np.argmin(cost(left, before) + cost(moments[:, -1:] - left, len(matrix) - before))])


def nearest_at_boundary(query: Features, tracks: Iterable[tuple[int, Features]], top: int) -> list[Likeness]:
    """At least the `top` nearest tracks, scored by the harmonic mean of chroma and MFCC correlation."""
    import faiss

    anchored = [(id, *_anchor(track)) for id, track in tracks]
    if not anchored:
        return []
    ids, starts, patches = zip(*anchored, strict=True)
    vectors = normalise(np.array(patches).reshape(len(ids), len(KINDS), -1))
    query_start, (chroma, mfcc) = _anchor(query)
    keys, timbre = templates(chroma[None], "chroma")[0], templates(mfcc[None], "mfcc")[0]

    faiss.omp_set_num_threads(1)
    index = faiss.IndexFlatIP(vectors[0].size)
    index.add(vectors.reshape(len(ids), -1))
    wanted = min(len(ids), top + NEIGHBOURS)
    near = np.unique(index.search(np.hstack([keys, timbre.repeat(len(keys), axis=0)]), wanted)[1])

    scores = harmonic_mean([(vectors[near, 0] @ keys.T).max(axis=1), vectors[near, 1] @ timbre[0]])
    return [
        Likeness(ids[row], float(score), query_start, starts[row])
        for row, score in zip(near, scores, strict=True)
    ]


def _anchor(features: Features) -> tuple[float, Floats]:
    """The time of the boundary, and the (kind, beat, 12) changes around it."""
    matrix = np.hstack([beat_matrix(features, kind) for kind in KINDS])
    skipped = int(ENDS * len(matrix))
    beat = skipped + bic_boundary(matrix[skipped : len(matrix) - skipped])
    patch = np.pad(changes(matrix), ((REACH, REACH), (0, 0)))[beat : beat + 2 * REACH]
    return features.start + float(features.beats[beat]), np.stack(np.hsplit(patch, len(KINDS)))
