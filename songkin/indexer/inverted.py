"""Reading the inverted file of one layer, which is the union of a few runs.

A run is a sequence of blocks in word order. It is never edited: a removed or refreshed track is masked by
its `since`, the number of the first run whose postings of it still count.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from songkin.indexer.blocks import Lists, Postings, join, select, unpack
from songkin.indexer.scan import Harvest, Integers, Neighbours, Probes, address_of, find_lists, scan_lists

NEVER = 0xFFFFFFFF  # the `since` of an id that has no track
CHECKED_BLOCKS = (
    256  # a scan tests the checksums of this many new blocks of a run, and only bounds after that
)


@dataclass(frozen=True, eq=False)
class RunReader:
    """One run, wherever its blocks are kept."""

    number: int
    floor: int
    """Lists of words under this have moved to another run."""
    spans: NDArray[np.void]
    places: Integers
    """(block, 2): the address and size of each block that has been fetched, else zeros."""
    fetch: Callable[[int, bool], bytes | memoryview]
    """Gets a block, testing its checksum or not. The memory must stay put while `places` is in use."""
    damage: Callable[[str], Exception] = ValueError
    """Makes the error for a malformed block."""

    def visits(self, words: Integers) -> tuple[Integers, Integers]:
        """Pair the position of each of the sorted `words` with each block that may hold some of its list."""
        starts = np.searchsorted(self.spans["last"], words)
        counts = (np.searchsorted(self.spans["first"], words, "right") - starts) * (words >= self.floor)
        wanted = np.repeat(np.arange(len(words)), counts)
        return wanted, np.arange(len(wanted)) + (starts - np.cumsum(counts) + counts)[wanted]

    def locate(self, blocks: Integers) -> None:
        """Fill `places` for `blocks`, which are in order."""
        new = blocks[(self.places[blocks, 1] == 0) & (np.diff(blocks, prepend=-1) != 0)]
        fetched = [self.fetch(block, n < CHECKED_BLOCKS) for n, block in enumerate(new.tolist())]
        self.places[new, 0] = list(map(address_of, fetched))
        self.places[new, 1] = list(map(len, fetched))  # last, for the sake of other threads

    def read(self, blocks: Sequence[int], since: NDArray[np.uint32]) -> Lists:
        """A copy of the postings of `blocks` that still count."""
        try:
            words, postings = join([unpack(self.fetch(block, True)) for block in blocks])
        except ValueError as error:
            raise self.damage(f"run {self.number} has a malformed block") from error
        live = np.append(since, NEVER).take(postings["track"], mode="clip") <= self.number
        return select((words, postings), live & (words >= self.floor))


def nearest(
    runs: Sequence[RunReader],
    since: NDArray[np.uint32],
    words: NDArray[np.int32],
    signatures: NDArray[np.uint64],
    keep: int,
) -> Neighbours:
    """See `Catalogue.nearest`."""
    probes, harvest = Probes.group(words), Harvest.empty(len(words), int(keep))
    signed = np.array(signatures, np.uint64, order="C").view(np.int64).reshape(len(words), 2)
    for run in runs if keep else ():
        wanted, blocks = run.visits(probes.words)
        run.locate(blocks)
        lists = find_lists(run.places, blocks, probes.words[wanted])
        if (lists[:, 1] < 0).any():
            raise run.damage(f"run {run.number} has a malformed block")
        scan_lists(lists, wanted, probes, signed, since, run.number, harvest)
    return harvest.neighbours()


def whole_lists(
    runs: Sequence[RunReader], since: NDArray[np.uint32], words: NDArray
) -> tuple[Integers, Postings]:
    """See `Catalogue.postings`."""
    words = np.asarray(words, np.int64)
    found = join([run.read(np.unique(run.visits(words)[1]).tolist(), since) for run in runs])
    found = select(found, np.isin(found[0], words))
    found = select(found, np.lexsort((found[1]["location"], found[1]["track"], found[0])))
    return np.append(np.searchsorted(found[0], words), len(found[0])), found[1]
