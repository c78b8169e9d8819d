"""From stored features to postings, on all cores."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

from songkin.errors import SongkinError, StoreError
from songkin.features import Features
from songkin.indexer import schema
from songkin.indexer.blocks import Lists, join
from songkin.indexer.store import Reader
from songkin.indexer.vocabulary import Vocabulary
from songkin.workers import LocalPool

CHUNK_TRACKS = 32  # read in one transaction, since a long one keeps free pages from being reused
MOST_THREADS = 4  # about a third of the work holds the GIL
POOL_TRACKS = 500  # this many repay starting processes, which have no such limit
MOST_WORKERS = 8  # each holds the vocabulary


def encode(vocabulary: Vocabulary, tracks: Sequence[tuple[int, bytes]], jobs: int) -> list[Lists]:
    """For each layer, the postings of all these ids and their stored features, in the tracks' order."""

    def encode_one(track: tuple[int, bytes]) -> list[Lists]:
        return vocabulary.encode(Features.from_bytes(track[1]), track[0])

    with ThreadPoolExecutor(min(jobs, MOST_THREADS)) as threads:
        encoded = list(threads.map(encode_one, tracks))
    return [join([layers[n] for layers in encoded]) for n in range(len(vocabulary.words))]


def encode_chunks(
    vocabulary: Vocabulary, chunks: Iterable[Sequence[tuple[int, bytes]]], tracks: int, jobs: int
) -> Generator[list[Lists], None, None]:
    """`encode` each of the chunks, which hold this many tracks in all."""
    if jobs == 1 or tracks < POOL_TRACKS:
        yield from (encode(vocabulary, chunk, jobs) for chunk in chunks)
        return
    pool = LocalPool(min(jobs, MOST_WORKERS))
    with closing(pool.map(partial(encode, vocabulary, jobs=1), chunks, ordered=True)) as results:
        for chunk, layers in results:
            if isinstance(layers, SongkinError):
                raise StoreError(f"cannot encode the tracks from id {chunk[0][0]} on: {layers}")
            yield layers


def chunks(ids: Sequence[int]) -> Iterator[Sequence[int]]:
    return (ids[start : start + CHUNK_TRACKS] for start in range(0, len(ids), CHUNK_TRACKS))


def stored_features(reader: Reader, ids: Sequence[int]) -> list[tuple[int, bytes]]:
    return [(id, reader.parse(schema.key(schema.FEATURES, id), bytes)) for id in ids]
