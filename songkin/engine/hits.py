"""Hits: the patches of a query, paired with the postings that resemble them.

The index holds each patch of a track once. The query pays for invariance, by looking itself up at several
tempos, tunings and rotations.
"""

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.engine.effort import hop_and_probes
from songkin.features import Features
from songkin.features.patches import Patches, patches
from songkin.indexer.catalogue import Catalogue
from songkin.indexer.vocabulary import LOCATION_RATE, Codebook
from songkin.settings import Probing, SearchSettings

HIT = np.dtype(
    [
        ("track", np.uint32),
        ("key", np.int32),  # semitones from the track up to the query, 0 to 11
        ("query_time", np.float32),
        ("track_time", np.float32),
        ("tempo", np.float32),
        ("tuning", np.float32),  # the fraction of a semitone to add to the key
        ("weight", np.float32),
        ("reach", np.float32),  # seconds from the centre of the query's patch to its ends
    ]
)
Hits = NDArray[np.void]

FAR = 52  # bits; a signature this distant is no evidence
NEAR = 24  # bits; a signature this close is evidence even when all its rivals are as close
HITS_PER_TRACK = 3  # of one patch, so that a repetitive track cannot vote for itself over and over


def find_hits(catalogue: Catalogue, query: Features, settings: SearchSettings) -> Hits:
    """Look the query up in every layer."""
    codebooks = catalogue.vocabulary.codebooks if catalogue.vocabulary else {}
    found = [np.empty(0, HIT)]
    for layer, (name, codebook) in enumerate(codebooks.items()):
        found.append(_layer_hits(catalogue, layer, codebook, query, settings.probing(name)))
    return joined(found)


def joined(parts: list[Hits]) -> Hits:
    """Concatenate hits as bytes, which NumPy does many times faster than field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(HIT)


def _layer_hits(catalogue: Catalogue, layer: int, book: Codebook, query: Features, probing: Probing) -> Hits:
    hop, word_count = hop_and_probes(book.layer, probing, query.duration, catalogue.count)
    probes, words, signatures = [], [], []
    for tuning in probing.tunings:
        cut = patches(
            query, book.layer, hop=hop, tempos=probing.tempos, tuning=tuning, rotations=probing.rotations
        )
        near, signs = book.look_up(cut.vectors, word_count)
        probes.append(_unpaired(cut, tuning))
        words.append(near)
        signatures.append(signs)
    unpaired, near = joined(probes), np.concatenate(words)
    if not len(unpaired):
        return unpaired
    if not probing.neighbours:
        patch, postings = _same_word(catalogue, layer, near)
        return _paired(
            unpaired.take(patch),
            postings["track"],
            postings["location"],
            postings["rotation"],
            probing.weight,
        )
    found = catalogue.nearest(layer, near, np.concatenate(signatures), probing.neighbours)
    weights = _margins(found.track, found.distance) * np.float32(probing.weight)
    at = np.nonzero(weights)
    return _paired(unpaired.take(at[0]), found.track[at], found.location[at], found.rotation[at], weights[at])


def _unpaired(cut: Patches, tuning: float) -> Hits:
    """The query's half of a hit for each patch."""
    hits = np.zeros(len(cut.times), HIT)
    hits["key"], hits["query_time"], hits["reach"] = cut.rotations, cut.times, cut.reach
    hits["tempo"], hits["tuning"] = cut.tempos, tuning
    return hits


def _paired(
    hits: Hits, tracks: NDArray, locations: NDArray, rotations: NDArray, weights: NDArray | float
) -> Hits:
    hits["track"], hits["track_time"], hits["weight"] = tracks, locations / LOCATION_RATE, weights
    hits["key"] = (hits["key"] - rotations) % 12
    return hits


def _same_word(
    catalogue: Catalogue, layer: int, words: NDArray[np.int32]
) -> tuple[NDArray, NDArray[np.void]]:
    """Every posting that shares a word with a patch, and the number of that patch."""
    patch, probe = np.nonzero(words >= 0)
    distinct, which = np.unique(words[patch, probe], return_inverse=True)
    offsets, postings = catalogue.postings(layer, distinct)
    lengths = np.diff(offsets)[which]
    places = np.arange(lengths.sum()) + np.repeat(offsets[which] - np.cumsum(lengths) + lengths, lengths)
    return np.repeat(patch, lengths), postings[places]


@kernel
def _margins(tracks: NDArray[np.uint32], distances: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Weigh each of a patch's neighbours by how much nearer it is than the last of them."""
    weights = np.zeros(distances.shape, np.float32)
    for patch in range(len(distances)):
        last = min(int(np.int64(distances[patch, -1])), FAR)
        for rank in range(distances.shape[1]):
            distance, earlier = int(np.int64(distances[patch, rank])), 0
            for other in range(rank):
                earlier += tracks[patch, other] == tracks[patch, rank]
            if earlier < HITS_PER_TRACK:
                weights[patch, rank] = max(0, last - distance) + max(0, NEAR - distance) / 4
    return weights
