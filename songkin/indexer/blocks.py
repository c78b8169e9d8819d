"""Posting lists, sorted by word and cut into blocks of one size.

A block holds a count, that many words, the end of each word's list, and the postings. A long list continues
in the next block. Because blocks are all the same size, the store can reuse any that it frees.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from songkin.indexer.vocabulary import POSTING

BLOCK_BYTES = 32_768 - 20  # eight pages, less LMDB's page header and the checksum
COUNT_BYTES, WORD_BYTES, END_BYTES = 4, 4, 2
POSTING_BYTES = POSTING.itemsize
OPAQUE = np.dtype(f"V{POSTING_BYTES}")  # NumPy copies these many times faster than records with fields
SPAN = np.dtype([("first", "<u4"), ("last", "<u4")])  # the words of one block

Words = NDArray[np.uint32]
Postings = NDArray[np.void]
Lists = tuple[Words, Postings]
"""Postings, and the word of each."""


def join(parts: Sequence[Lists]) -> Lists:
    """Put several sets of postings end to end."""
    words = np.concatenate([np.empty(0, np.uint32), *(words for words, _ in parts)])
    postings = np.concatenate([np.empty(0, OPAQUE), *(postings.view(OPAQUE) for _, postings in parts)])
    return words, postings.view(POSTING)


def select(lists: Lists, which: NDArray) -> Lists:
    """The postings that a mask or an array of positions picks."""
    return lists[0][which], lists[1].view(OPAQUE)[which].view(POSTING)


def pack(lists: Lists) -> tuple[list[bytes], NDArray[np.void]]:
    """Sort postings by word and cut them up. Returns the blocks and the `SPAN` of each."""
    if not len(lists[0]):
        return [], np.empty(0, SPAN)
    keys = lists[0].astype(np.uint64) << np.uint64(32) | np.arange(len(lists[0]), dtype=np.uint64)
    words, postings = select(lists, np.sort(keys).astype(np.uint32))
    closes = np.append(words[1:] != words[:-1], True)
    entry = WORD_BYTES + END_BYTES
    filled = np.cumsum(closes * entry + POSTING_BYTES)
    room = BLOCK_BYTES - COUNT_BYTES - 2 * entry - POSTING_BYTES  # a cut may split a list and a posting
    cuts = np.searchsorted(filled, np.arange(0, filled[-1] + room, room), "right")
    closes[cuts[1:] - 1] = True
    blocks = []
    for start, stop in pairwise(cuts.tolist()):
        ends = np.flatnonzero(closes[start:stop])
        header = np.append(len(ends), words[start + ends]).astype("<u4")
        blocks.append(header.tobytes() + (ends + 1).astype("<u2").tobytes() + postings[start:stop].data)
    spans = np.empty(len(blocks), SPAN)
    spans["first"], spans["last"] = words[cuts[:-1]], words[cuts[1:] - 1]
    return blocks, spans


def unpack(block: bytes | memoryview) -> Lists:
    """Read one block. The postings are a view of it. Raises ValueError when it is malformed."""
    count = int(np.frombuffer(block, "<u4", 1)[0])
    words = np.frombuffer(block, "<u4", count, COUNT_BYTES)
    ends = np.frombuffer(block, "<u2", count, COUNT_BYTES + words.nbytes).astype(np.int64)
    postings = np.frombuffer(block, POSTING, offset=COUNT_BYTES + count * (WORD_BYTES + END_BYTES))
    if not count or ends[-1] != len(postings):
        raise ValueError("a block's lists do not add up to its postings")
    ends[1:] -= ends[:-1].copy()
    return np.repeat(words, ends), postings
