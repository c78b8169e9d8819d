"""The posting scan: each query patch's nearest postings, read straight from the blocks where they lie.

A hit is one 64-bit number: distance, track, location and rotation, from the high bits down. Ordering these
breaks ties in the same way however the postings are spread over runs and blocks.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel, popcount
from songkin.indexer.blocks import COUNT_BYTES, END_BYTES, POSTING_BYTES, WORD_BYTES
from songkin.indexer.machine import LANES, at_most, load, prefetch
from songkin.indexer.vocabulary import POSTING, SIGNATURE_BITS

DISTANCE_SHIFT, TRACK_SHIFT, LOCATION_SHIFT = 56, 24, 8
TOO_FAR = 255
NO_HIT = np.uint64(TOO_FAR << DISTANCE_SHIFT)
LONGEST_LIST = 65_535  # in one block
ROOM = 3  # hits gathered for each that is kept, before a row is pruned
TRACK, LOCATION, ROTATION, SIGNATURE = (POSTING.fields[name][1] for name in POSTING.names)  # type: ignore[index,union-attr]

Integers = NDArray[np.int64]


class Neighbours(NamedTuple):
    """Each query patch's nearest postings, nearest first. Every array is (patch, keep)."""

    track: NDArray[np.uint32]
    location: NDArray[np.uint16]
    rotation: NDArray[np.uint8]
    distance: NDArray[np.uint8]
    """Bits that differ between the signatures; 255 marks an empty slot."""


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


class Harvest(NamedTuple):
    """The hits gathered so far, among which are each patch's nearest."""

    hits: NDArray[np.uint64]
    """(patch, room), in no order."""
    filled: Integers
    """How many of each row's hits are in use."""
    bounds: Integers
    """For each patch, a distance beyond which no posting is needed."""
    keep: int

    @staticmethod
    def empty(patches: int, keep: int) -> "Harvest":
        hits = np.full((patches, ROOM * keep + 1), NO_HIT, np.uint64)
        return Harvest(hits, np.zeros(patches, np.int64), np.full(patches, SIGNATURE_BITS), keep)

    def neighbours(self) -> Neighbours:
        self.hits.sort(axis=1)
        hits = np.ascontiguousarray(self.hits[:, : self.keep])
        return Neighbours(
            (hits >> np.uint64(TRACK_SHIFT)).astype(np.uint32),
            (hits >> np.uint64(LOCATION_SHIFT)).astype(np.uint16),
            hits.astype(np.uint8),
            (hits >> np.uint64(DISTANCE_SHIFT)).astype(np.uint8),
        )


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
        count = load(address, np.uint32) if size >= COUNT_BYTES else 0
        header = COUNT_BYTES + count * (WORD_BYTES + END_BYTES)
        if count == 0 or header > size:
            lists[i, 1] = -1
            continue
        first_word, first_end = address + COUNT_BYTES, address + COUNT_BYTES + count * WORD_BYTES
        at, span = 0, count
        while span > 1:
            half = span // 2
            at += half if load(first_word + (at + half) * WORD_BYTES, np.uint32) <= words[i] else 0
            span -= half
        if load(first_word + at * WORD_BYTES, np.uint32) == words[i]:
            start = load(first_end + (at - 1) * END_BYTES, np.uint16) if at else 0
            stop = load(first_end + at * END_BYTES, np.uint16)
            lists[i, 0] = address + header + start * POSTING_BYTES
            lists[i, 1] = stop - start if start <= stop and header + stop * POSTING_BYTES <= size else -1
    return lists


@kernel
def scan_lists(
    lists: Integers,
    wanted: Integers,
    probes: Probes,
    signatures: Integers,
    since: NDArray[np.uint32],
    run: int,
    harvest: Harvest,
) -> None:
    """Offer the postings of `lists[i]` to the patches that probe word number `wanted[i]`.

    A posting counts only if `since[track] <= run`. Taking a hit costs far more than measuring it, so all of a
    list's distances are measured first, and only its best are taken.
    """
    hits, filled, bounds, keep = harvest
    distances = np.empty(LONGEST_LIST + LANES, np.uint8)
    measured = int(distances.ctypes.data)
    for i in range(len(lists)):
        first, count = lists[i, 0], lists[i, 1]
        ahead = lists[min(i + 1, len(lists) - 1), 0] - first
        for probe in range(probes.starts[wanted[i]], probes.starts[wanted[i] + 1] if count else 0):
            patch = probes.patches[probe]
            low, high = signatures[patch, 0], signatures[patch, 1]
            used, bound = filled[patch], bounds[patch]
            prefetch(int(hits.ctypes.data) + patch * hits.strides[0] + used * hits.itemsize)
            for n in range(count):
                at = first + n * POSTING_BYTES + SIGNATURE
                prefetch(at + ahead)
                distance = popcount(low ^ load(at, np.int64)) + popcount(high ^ load(at + 8, np.int64))
                distances[np.uint64(n)] = distance
            for n in range(LANES):
                distances[np.uint64(count + n)] = TOO_FAR
            limit, taken = _cutoff(measured, count, keep, bound), 0
            while True:
                for start in range(0, count, LANES):
                    near = at_most(measured + start, limit)
                    while near:
                        n = start + popcount(~near & (near - 1))
                        near &= near - 1
                        hit = _hit(first + n * POSTING_BYTES, distances[np.uint64(n)])
                        distances[np.uint64(n)] = TOO_FAR
                        track = np.uint32(hit >> np.uint64(TRACK_SHIFT))
                        if track >= len(since) or since[track] > run:
                            continue
                        hits[np.uint64(patch), np.uint64(used)] = hit
                        used, taken = used + 1, taken + 1
                        if used == hits.shape[1]:
                            used, bound = keep, min(bound, _prune(hits[patch], keep))
                if taken >= keep or limit >= bound:
                    break
                limit = _cutoff(measured, count, keep - taken, bound)  # some of the best were masked
            filled[patch], bounds[patch] = used, min(bound, limit)


@kernel
def _cutoff(distances: int, count: int, keep: int, bound: int) -> int:
    """The least limit that admits `keep` of the distances at this address, or else `bound`."""
    least, most, limit = 0, bound, bound
    while least < most:
        admitted = 0
        for start in range(0, count, LANES):
            admitted += popcount(at_most(distances + start, limit))
        enough = int(admitted >= keep)  # arithmetic, since a branch here could not be predicted
        least, most = least + (1 - enough) * (limit + 1 - least), most + enough * (limit - most)
        limit = (least + most) >> 1
    return most


@kernel
def _hit(posting: int, distance: int) -> np.uint64:
    return np.uint64(
        np.int64(distance) << DISTANCE_SHIFT
        | load(posting + TRACK, np.uint32) << TRACK_SHIFT
        | load(posting + LOCATION, np.uint16) << LOCATION_SHIFT
        | load(posting + ROTATION, np.uint8)
    )


@kernel
def _prune(row: NDArray[np.uint64], keep: int) -> int:
    """Leave a full row only its `keep` best hits, and return the distance of the last."""
    for n in range(1, len(row)):
        hit, slot = row[n], min(n, keep)
        while slot and row[slot - 1] > hit:
            row[slot] = row[slot - 1]
            slot -= 1
        row[slot] = hit
    for n in range(keep, len(row)):
        row[n] = NO_HIT
    return np.int64(row[keep - 1] >> np.uint64(DISTANCE_SHIFT))  # type: ignore[return-value]
