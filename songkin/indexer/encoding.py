"""From stored features to postings, on all cores."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from songkin.features import Features
from songkin.indexer import schema
from songkin.indexer.blocks import Lists, join
from songkin.indexer.store import Reader
from songkin.indexer.vocabulary import Vocabulary

CHUNK_TRACKS = 128  # read in one transaction, since a long one keeps free pages from being reused
MOST_THREADS = 8  # NumPy and the kernels release the GIL for most of the work, but not for all of it


def encode(vocabulary: Vocabulary, tracks: Sequence[tuple[int, bytes]], jobs: int) -> list[Lists]:
    """For each layer, the postings of all these ids and their stored features, in the tracks' order."""

    def encode_one(track: tuple[int, bytes]) -> list[Lists]:
        return vocabulary.encode(Features.from_bytes(track[1]), track[0])

    with ThreadPoolExecutor(min(jobs, MOST_THREADS)) as threads:
        encoded = list(threads.map(encode_one, tracks))
    return [join([layers[n] for layers in encoded]) for n in range(len(vocabulary.words))]


def chunks(ids: Sequence[int]) -> Iterator[Sequence[int]]:
    return (ids[start : start + CHUNK_TRACKS] for start in range(0, len(ids), CHUNK_TRACKS))


def stored_features(reader: Reader, ids: Sequence[int]) -> list[tuple[int, bytes]]:
    return [(id, reader.parse(schema.key(schema.FEATURES, id), bytes)) for id in ids]
