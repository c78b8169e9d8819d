"""From features to a `Structure`: one method finds pairs, and the rest is shared."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from songkin.errors import UsageError
from songkin.features import Features
from songkin.features.frames import Floats
from songkin.structure import chords, chroma, default, fingerprint, histogram, melody
from songkin.structure.chorus import pick_chorus
from songkin.structure.clusters import Pair, label_sections
from songkin.structure.records import METHODS, Method, Section, Structure
from songkin.structure.similarity import NEAREST_LAG, RATE, Similarity, follow

SHORTEST_SONG = 10.0  # seconds; anything shorter is one section
PROOF_SECONDS = 8.0  # the memory of the line that proves a repeat
PROOF_WARP_COST = 0.05
PROOF_MARGIN = 0.03  # by which its correlation must beat chance
PROOF_RANGE = (0.4, 0.6)  # a correlation under the first never proves a repeat, and over the second always
ON_FEATURES: dict[str, Callable[[Features], list[Pair]]] = {
    "histogram": histogram.find_pairs,
    "melody": melody.find_pairs,
    "chroma": chroma.find_pairs,
    "chords": chords.find_pairs,
}


def check_method(method: str) -> None:
    if method not in METHODS:
        raise UsageError(f"there is no structure method {method!r}; choose from {', '.join(METHODS)}")


def describe(
    features: Features, method: Method = "default", *, name: str = "", samples: Floats | None = None
) -> Structure:
    """The sections and chorus of a song. The fingerprint method also needs its `samples`."""
    check_method(method)
    if method == "fingerprint" and samples is None:
        raise UsageError("the fingerprint method needs the audio; give it the file, or choose another method")
    whole = Structure(name, None, method, label_sections([], features.duration))
    if features.duration < SHORTEST_SONG:
        return whole
    similarity, cuts = Similarity(features), None
    if method == "default":
        pairs, cuts = default.find_pairs(similarity)
    elif method == "fingerprint" and samples is not None:
        pairs = fingerprint.find_pairs(samples)
    else:
        pairs = ON_FEATURES[method](features)
    sections = label_sections(pairs, features.duration, cuts)
    if proof(similarity, sections) < np.clip(chance(similarity) + PROOF_MARGIN, *PROOF_RANGE):
        return whole
    return Structure(name, None, method, sections, pick_chorus(similarity, sections))


def proof(similarity: Similarity, sections: Sequence[Section]) -> float:
    """The best sustained correlation between two sections that share a label.

    Every method looks for what is most alike within the song, and finds something even in noise.
    """
    lag, best = round(NEAREST_LAG * RATE), 0.0
    for first, second in combinations(sections, 2):
        if first.label == second.label:
            rows, columns = (
                similarity.frames(first.start, first.end),
                similarity.frames(second.start, second.end),
            )
            block = np.triu(similarity.correlation[rows, columns], lag - (columns.start - rows.start))
            best = max(best, float(follow(block, PROOF_SECONDS * RATE, PROOF_WARP_COST).max()))
    return best


def chance(similarity: Similarity) -> float:
    """The same for the song against itself played backwards. Slow or simple music gets far by luck."""
    return float(follow(similarity.correlation[:, ::-1], PROOF_SECONDS * RATE, PROOF_WARP_COST).max())
