"""`Catalogue`: what the engine reads, and a catalogue that lives in memory."""

import zlib
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from songkin.features import Features
from songkin.features.outline import outline
from songkin.indexer import inverted
from songkin.indexer.blocks import Lists, Postings, join, pack
from songkin.indexer.scan import Neighbours
from songkin.indexer.vocabulary import Vocabulary
from songkin.results import Track
from songkin.settings import IndexSettings

__all__ = ["Catalogue", "MemoryCatalogue", "Neighbours"]


class Catalogue(Protocol):
    """One consistent view of a collection. Layers are numbered in the order of `vocabulary.codebooks`."""

    @property
    def vocabulary(self) -> Vocabulary | None:
        """None when there are no tracks."""

    @property
    def count(self) -> int:
        """The number of tracks."""

    @property
    def seconds(self) -> float:
        """The length of all the tracks together."""

    def nearest(
        self, layer: int, words: NDArray[np.int32], signatures: NDArray[np.uint64], keep: int
    ) -> Neighbours:
        """For each query patch, the `keep` postings of its words with the least Hamming distance.

        `words` is (patch, probe), with -1 for none, and `signatures` is (patch, 2). Ties go to the lower
        track id, then the earlier location.
        """

    def postings(self, layer: int, words: NDArray) -> tuple[NDArray[np.int64], Postings]:
        """Whole lists of sorted, distinct `words`: list `i` is `postings[offsets[i] : offsets[i + 1]]`."""

    def durations(self, ids: NDArray) -> NDArray[np.float32]:
        """The seconds of each of these tracks."""

    def ids(self) -> NDArray[np.uint32]:
        """Every track's id, in order."""

    def track(self, id: int) -> Track:
        """Raises KeyError when there is no such track."""

    def features(self, id: int) -> Features:
        """A track's compact features. Raises KeyError when there is no such track."""

    def outlines(self, ids: NDArray) -> list[bytes]:
        """The outline of each of these tracks; see `features.outline`."""

    def summaries(self) -> tuple[NDArray[np.uint32], NDArray[np.float16]]:
        """Every id, and a (track, number) matrix of `Features.summary` in the same order."""


def shuffle_key(stored_features: bytes | memoryview) -> int:
    """Tracks train a vocabulary in the order of this number, which depends only on their music."""
    return zlib.crc32(stored_features)


class MemoryCatalogue:
    """A catalogue with a vocabulary of its own, which answers as an index of the same tracks would."""

    def __init__(self, tracks: Sequence[tuple[Track, Features]], settings: IndexSettings) -> None:
        self._tracks = {track.id: track for track, _ in tracks}
        self._features = {track.id: _stored_form(features) for track, features in tracks}
        self._since = np.zeros(max(self._tracks, default=-1) + 1, np.uint32)
        self._durations = np.zeros(len(self._since), np.float32)
        self._durations[list(self._features)] = [features.duration for features in self._features.values()]
        self.count = len(self._tracks)
        self.seconds = float(self._durations.sum(dtype=np.float64))
        self.vocabulary: Vocabulary | None = None
        self._runs: list[list[inverted.RunReader]] = [[] for _ in settings.layers]
        if tracks:
            sample = sorted(self._features.values(), key=lambda features: shuffle_key(features.to_bytes()))
            self.vocabulary = Vocabulary.train(sample, settings, seconds=self.seconds)
            encoded = [self.vocabulary.encode(features, id) for id, features in self._features.items()]
            self._runs = [[_memory_run(join(layer))] for layer in zip(*encoded, strict=True)]

    def nearest(
        self, layer: int, words: NDArray[np.int32], signatures: NDArray[np.uint64], keep: int
    ) -> Neighbours:
        return inverted.nearest(self._runs[layer], self._since, words, signatures, keep)

    def postings(self, layer: int, words: NDArray) -> tuple[NDArray[np.int64], Postings]:
        return inverted.whole_lists(self._runs[layer], self._since, words)

    def durations(self, ids: NDArray) -> NDArray[np.float32]:
        return self._durations[ids]

    def ids(self) -> NDArray[np.uint32]:
        return np.array(sorted(self._tracks), np.uint32)

    def track(self, id: int) -> Track:
        return self._tracks[id]

    def features(self, id: int) -> Features:
        return self._features[id]

    def outlines(self, ids: NDArray) -> list[bytes]:
        return [outline(self._features[id]) for id in ids.tolist()]

    def summaries(self) -> tuple[NDArray[np.uint32], NDArray[np.float16]]:
        rows = [self._features[id].summary() for id in sorted(self._tracks)]
        return self.ids(), np.array(rows, np.float16) if rows else np.empty((0, 0), np.float16)


def _stored_form(features: Features) -> Features:
    """Compact features, unless they are so already."""
    try:
        features.to_bytes()
    except ValueError:
        return features.compact()
    return features


def _memory_run(lists: Lists) -> inverted.RunReader:
    blocks, spans = pack(lists)
    places = np.zeros((len(blocks), 2), np.int64)
    return inverted.RunReader(0, 0, spans, places, lambda block, _: memoryview(blocks[block]))
