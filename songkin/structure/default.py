"""The default method: find the boundaries first, then pair the sections between them.

It reads the same self-similarity as the published methods, but across keys, and it weighs the evidence with
small networks where they set thresholds.
"""

from itertools import pairwise

import numpy as np

from songkin.structure import boundaries, likeness
from songkin.structure.clusters import Pair, Span
from songkin.structure.network import networks, probability
from songkin.structure.novelty import boundary_evidence
from songkin.structure.similarity import RATE, Indices, Similarity


def find_pairs(similarity: Similarity) -> tuple[list[Pair], list[float]]:
    """The pairs of sections that are the same music, and every boundary in seconds."""
    possible = boundaries.possibilities(similarity, networks()["boundary"](boundary_evidence(similarity)))
    return pair_sections(similarity, boundaries.choose(possible, networks()["section"](possible.evidence)))


def pair_sections(similarity: Similarity, frames: Indices) -> tuple[list[Pair], list[float]]:
    """Do as `find_pairs`, for boundaries at the given frames."""
    cuts = [*(frames[:-1] / RATE).tolist(), similarity.duration]
    if len(frames) < 3:
        return [], cuts
    spans = [Span(*ends) for ends in pairwise(cuts)]
    chances = probability(networks()["pair"](likeness.pair_evidence(similarity, frames)))
    return [Pair(spans[a], spans[b], 1.0) for a, b in likeness.agreed_pairs(chances, np.diff(frames))], cuts
