"""The posting scan: each query patch's nearest postings, read straight from the blocks where they lie.

A hit is one 64-bit number: distance, track, location and rotation, from the high bits down. Ordering these
breaks ties in the same way however the postings are spread over runs and blocks.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from songkin.compiled import intrinsic, kernel, popcount
from songkin.indexer.blocks import COUNT_BYTES, END_BYTES, POSTING_BYTES, WORD_BYTES
from songkin.indexer.vocabulary import POSTING

NO_HIT = 255 << 56
DISTANCE_SHIFT, TRACK_SHIFT, LOCATION_SHIFT = 56, 24, 8
TRACK, LOCATION, ROTATION, SIGNATURE = (POSTING.fields[name][1] for name in POSTING.names)  # type: ignore[index,union-attr]

Integers = NDArray[np.int64]


class Neighbours(NamedTuple):
    """Each query patch's nearest postings, nearest first. Every array is (patch, keep)."""

    track: NDArray[np.uint32]
    location: NDArray[np.uint16]
    rotation: NDArray[np.uint8]
    distance: NDArray[np.uint8]
    """Bits that differ between the signatures; 255 marks an empty slot."""

    @staticmethod
    def from_hits(hits: NDArray[np.uint64]) -> "Neighbours":
        return Neighbours(
            (hits >> np.uint64(TRACK_SHIFT)).astype(np.uint32),
            (hits >> np.uint64(LOCATION_SHIFT)).astype(np.uint16),
            hits.astype(np.uint8),
            (hits >> np.uint64(DISTANCE_SHIFT)).astype(np.uint8),
        )


class Probes(NamedTuple):
    """A query turned inside out: `words[i]` is probed by `patches[starts[i] : starts[i + 1]]`."""

    words: Integers
    starts: Integers
    patches: Integers

    @staticmethod
    def group(words: NDArray[np.int32]) -> "Probes":
        """`words` is (patch, probe), with -1 for none."""
        pairs = np.sort((words.astype(np.int64) << 32 | np.arange(len(words))[:, None])[words >= 0])
        pairs = pairs[np.diff(pairs, prepend=-1) != 0]
        starts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1))
        return Probes(pairs[starts] >> 32, np.append(starts, len(pairs)), pairs & 0xFFFFFFFF)


@intrinsic
def _load(typing_context: Any, address: Any, kind: Any) -> Any:
    """Read an integer of the NumPy type `kind` from any address, aligned or not, as an int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], context.get_data_type(kind.instance_type).as_pointer())
        return context.cast(builder, builder.load(pointer, align=1), kind.instance_type, numba.types.int64)

    return numba.types.int64(numba.types.int64, kind), generate


@kernel
def address_of(buffer: Any) -> int:
    """Where a buffer starts in memory. This is several times quicker than asking NumPy."""
    return int(np.frombuffer(buffer, np.uint8).ctypes.data)


@kernel
def find_lists(places: Integers, blocks: Integers, words: Integers) -> Integers:
    """The address and length of the list of `words[i]` in `blocks[i]`; the length is -1 if that is damaged.

    `places` is (block, 2): the address and the size in bytes of each block.
    """
    lists = np.zeros((len(blocks), 2), np.int64)
    for i in range(len(blocks)):
        address, size = places[blocks[i], 0], places[blocks[i], 1]
        count = _load(address, np.uint32) if size >= COUNT_BYTES else 0
        header = COUNT_BYTES + count * (WORD_BYTES + END_BYTES)
        if count == 0 or header > size:
            lists[i, 1] = -1
            continue
        first_word, first_end = address + COUNT_BYTES, address + COUNT_BYTES + count * WORD_BYTES
        at, span = 0, count
        while span > 1:
            half = span // 2
            at += half if _load(first_word + (at + half) * WORD_BYTES, np.uint32) <= words[i] else 0
            span -= half
        if _load(first_word + at * WORD_BYTES, np.uint32) == words[i]:
            start = _load(first_end + (at - 1) * END_BYTES, np.uint16) if at else 0
            stop = _load(first_end + at * END_BYTES, np.uint16)
            lists[i, 0] = address + header + start * POSTING_BYTES
            lists[i, 1] = stop - start if start <= stop and header + stop * POSTING_BYTES <= size else -1
    return lists


@kernel
def scan_lists(
    lists: Integers,
    wanted: Integers,
    starts: Integers,
    patches: Integers,
    signatures: Integers,
    since: NDArray[np.uint32],
    run: int,
    hits: NDArray[np.uint64],
) -> None:
    """Offer the postings of `lists[i]` to the patches that probe word number `wanted[i]`.

    Each row of `hits` stays sorted. A posting counts only if `since[track] <= run`.
    """
    last = hits.shape[1] - 1
    for i in range(len(lists)):
        first, count = lists[i, 0], lists[i, 1]
        for probe in range(starts[wanted[i]], starts[wanted[i] + 1] if count else 0):
            patch = patches[probe]
            low, high = signatures[patch, 0], signatures[patch, 1]
            worst = np.int64(hits[patch, last] >> np.uint64(DISTANCE_SHIFT))
            for at in range(first, first + count * POSTING_BYTES, POSTING_BYTES):
                distance = popcount(low ^ _load(at + SIGNATURE, np.int64))
                distance += popcount(high ^ _load(at + SIGNATURE + 8, np.int64))
                if distance > worst:
                    continue
                track = _load(at + TRACK, np.uint32)
                hit = np.uint64(
                    distance << DISTANCE_SHIFT
                    | track << TRACK_SHIFT
                    | _load(at + LOCATION, np.uint16) << LOCATION_SHIFT
                    | _load(at + ROTATION, np.uint8)
                )
                if hit >= hits[patch, last] or track >= len(since) or since[track] > run:
                    continue
                slot = last
                while slot and hits[patch, slot - 1] > hit:
                    hits[patch, slot] = hits[patch, slot - 1]
                    slot -= 1
                hits[patch, slot] = hit
                worst = np.int64(hits[patch, last] >> np.uint64(DISTANCE_SHIFT))
