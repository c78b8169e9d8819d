"""The vocabulary: for each layer, how a patch becomes a word and a signature.

A patch is projected onto its principal components, which are partly whitened. The tree gives the projection a
word, and its signs along 128 fixed directions are its signature (Jégou, Douze and Schmid, 2008). Words find
the posting lists; the Hamming distance between signatures repairs what quantisation lost.
"""

import json
import math
import struct
from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from songkin.features import Features
from songkin.features.frames import Floats, normalise
from songkin.features.patches import patches
from songkin.indexer.tree import Tree
from songkin.settings import IndexSettings, Layer

POSTING = np.dtype([("track", "<u4"), ("location", "<u2"), ("rotation", "u1"), ("signature", "<u8", (2,))])
LOCATION_RATE = 4.0  # steps of a posting's location a second

DIMENSIONS = 64
SIGNATURE_BITS = 128
WHITENING = 0.75  # 0 keeps the spread of each component, 1 makes them all equal
PRIOR_PATCHES = 200  # the weight, in patches, of the assumption that chroma changes slowly
PROJECTION_PATCHES = 50_000  # patches from which the principal components are learned
SECONDS_PER_WORD = 30.0  # the tree gets another level when that leaves this much music for each word
MOST_WORDS = 100_000  # every query process loads the tree; a collection that needs more is split into shards
TRAINING_SECONDS_PER_WORD = 12.0  # but see the next two
TRAINING_SECONDS = (50_000.0, 1_500_000.0)  # the least and most music to train on, where there is that much
GROWTH = 2.0  # a vocabulary that saw little music is retrained when the collection has grown this much


@dataclass(frozen=True, eq=False)
class Codebook:
    """The vocabulary of one layer."""

    layer: Layer
    projection: Floats
    """(patch size + 1, dimensions); the last row is added."""
    directions: Floats
    """(dimensions, 128)."""
    tree: Tree

    def look_up(self, vectors: Floats, probes: int = 1) -> tuple[NDArray[np.int32], NDArray[np.uint64]]:
        """The (patch, probes) nearest words and the (patch, 2) signatures of patches."""
        projected = _project(vectors, self.projection)
        signatures = np.packbits(projected @ self.directions > 0, axis=1, bitorder="little").view("<u8")
        return self.tree.quantise(projected, probes), signatures


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """One codebook for each layer, by name, in the order of the layer numbers."""

    codebooks: dict[str, Codebook]
    settings: IndexSettings
    trained_seconds: float

    @staticmethod
    def train(sample: Iterable[Features], settings: IndexSettings, *, seconds: float) -> "Vocabulary":
        """Learn from the first tracks of `sample`. `seconds`, the whole collection's, sets the depth."""
        from threadpoolctl import threadpool_limits

        depth = _depth(settings, seconds)
        wanted = _training_seconds(settings.branching**depth)
        learners = {name: _Learner(layer) for name, layer in settings.layers.items()}
        trained = 0.0
        with threadpool_limits(1):  # BLAS rounds differently on more threads, and K-means magnifies that
            for features in sample:
                for learner in learners.values():
                    learner.add(features)
                trained += features.duration
                if trained >= wanted:
                    break
            books = {name: learners.pop(name).finish(settings.branching, depth) for name in settings.layers}
        return Vocabulary(books, settings, trained)

    @property
    def words(self) -> tuple[int, ...]:
        return tuple(codebook.tree.words for codebook in self.codebooks.values())

    def outgrown(self, seconds: float) -> bool:
        """Whether a collection of this many seconds deserves a new vocabulary."""
        if self.settings.branching ** _depth(self.settings, seconds) > self.words[0]:
            return True
        starved = self.trained_seconds < _training_seconds(self.words[0])
        return starved and seconds >= GROWTH * self.trained_seconds

    def encode(self, features: Features, track_id: int) -> list[tuple[NDArray[np.uint32], NDArray[np.void]]]:
        """For each layer, the word and the posting of each patch of a track."""
        encoded = []
        for codebook in self.codebooks.values():
            cut = patches(features, codebook.layer, hop=codebook.layer.hop)
            postings = np.empty(len(cut.times), POSTING)
            words, postings["signature"] = codebook.look_up(cut.vectors)
            postings["track"], postings["rotation"] = track_id, cut.rotations
            postings["location"] = np.rint(cut.times * LOCATION_RATE)
            encoded.append((words[:, 0].astype(np.uint32), postings))
        return encoded

    def to_bytes(self) -> bytes:
        """The length of a JSON header, the header, then each layer's three arrays."""
        books = self.codebooks.values()
        header = json.dumps(
            {
                "settings": asdict(self.settings),
                "trained_seconds": self.trained_seconds,
                "shapes": [[book.projection.shape[1], book.tree.depth] for book in books],
            }
        ).encode()
        header += b" " * (-len(header) % 4)
        arrays = [
            array for book in books for array in (book.projection, book.directions, book.tree.centroids)
        ]
        return struct.pack("<I", len(header)) + header + b"".join(array.tobytes() for array in arrays)

    @staticmethod
    def from_bytes(data: bytes | memoryview) -> "Vocabulary":
        """Read what `to_bytes` wrote. Raises ValueError when it is damaged."""
        position = 4

        def take(dtype: str, rows: int, columns: int) -> NDArray:
            nonlocal position
            array = np.frombuffer(data, dtype, rows * columns, position).reshape(rows, columns)
            position += array.nbytes
            return array.copy()

        try:
            header = json.loads(take("u1", 1, struct.unpack_from("<I", data)[0]).tobytes())
            stored = header["settings"]
            layers = {
                name: Layer(**{**it, "bands": tuple(it["bands"])}) for name, it in stored["layers"].items()
            }
            settings = IndexSettings(**{**stored, "layers": layers})
            codebooks = {}
            for (name, layer), (dimensions, depth) in zip(layers.items(), header["shapes"], strict=True):
                projection = take("<f4", layer.size + 1, dimensions)
                directions = take("<f4", dimensions, SIGNATURE_BITS)
                nodes = sum(settings.branching ** (level + 1) for level in range(depth))
                tree = Tree(take("i1", nodes, dimensions), settings.branching, depth)
                codebooks[name] = Codebook(layer, projection, directions, tree)
            return Vocabulary(codebooks, settings, float(header["trained_seconds"]))
        except (KeyError, TypeError, AttributeError, struct.error) as error:
            raise ValueError(f"damaged vocabulary ({error!r})") from error


def _depth(settings: IndexSettings, seconds: float) -> int:
    words = settings.words or min(MOST_WORDS, seconds / SECONDS_PER_WORD)
    return max(1, int(math.log(max(words, 1), settings.branching) + 1e-9))


def _training_seconds(words: int) -> float:
    least, most = TRAINING_SECONDS
    return min(max(words * TRAINING_SECONDS_PER_WORD, least), most)


def _project(vectors: Floats, projection: Floats) -> Floats:
    return normalise(vectors @ projection[:-1] + projection[-1])


class _Learner:
    """Gathers one layer's training patches. Once the projection is known, it keeps only their projections."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.projection: Floats | None = None
        self.vectors = [np.empty((0, layer.size), np.float32)]
        self.count = 0

    def add(self, features: Features) -> None:
        vectors = patches(features, self.layer, hop=max(1.0, self.layer.hop)).vectors
        self.vectors.append(vectors if self.projection is None else _project(vectors, self.projection))
        self.count += len(vectors)
        if self.projection is None and self.count >= PROJECTION_PATCHES:
            self._fix_projection()

    def finish(self, branching: int, depth: int) -> Codebook:
        projection = self._fix_projection() if self.projection is None else self.projection
        vectors, self.vectors = np.concatenate(self.vectors), []
        square = np.random.default_rng(0).standard_normal((max(SIGNATURE_BITS, vectors.shape[1]),) * 2)
        directions = np.linalg.qr(square)[0][: vectors.shape[1], :SIGNATURE_BITS].astype(np.float32)
        return Codebook(self.layer, projection, directions, Tree.train(vectors, branching, depth))

    def _fix_projection(self) -> Floats:
        vectors = np.concatenate(self.vectors)
        if self.layer.project:
            self.projection = _principal_components(vectors, self.layer.frames)
        else:
            self.projection = np.eye(self.layer.size + 1, self.layer.size, dtype=np.float32)
        self.vectors = [_project(vectors, self.projection)]
        return self.projection


def _principal_components(vectors: Floats, frames: int) -> Floats:
    """A partly whitening projection, which a prior keeps sound when there are only a few patches."""
    size, weight = vectors.shape[1], len(vectors) + PRIOR_PATCHES
    mean = vectors.sum(axis=0, dtype=np.float64) / weight
    persistence = 0.6 ** np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))
    prior = np.kron(persistence, np.eye(size // frames)) / size
    covariance = (vectors.T @ vectors + PRIOR_PATCHES * prior) / weight - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(covariance)
    projection = axes[:, -DIMENSIONS:] / variances[-DIMENSIONS:] ** (WHITENING / 2)
    return np.vstack([projection, -mean @ projection]).astype(np.float32)
