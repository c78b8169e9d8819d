"""Writing runs, and merging them so that a query has few to look in.

A merge moves one range of words at a time from its inputs to a new run, and raises the inputs' floor past it.
Every step leaves ordinary runs, so a killed merge needs no recovery, and the next step reuses the space.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from songkin.indexer import schema
from songkin.indexer.blocks import SPAN, Lists, join, pack, select
from songkin.indexer.schema import Run, key
from songkin.indexer.snapshot import open_snapshot
from songkin.indexer.store import Changes, Store

STEP_BLOCKS = 512  # moved in one transaction
NO_SPANS = np.empty(0, SPAN)


def extend(
    run: Run, spans: NDArray[np.void], lists: Lists
) -> tuple[Run, NDArray[np.void], dict[bytes, bytes]]:
    """Append lists of later words to a run. Returns the run, its spans and the entries to store."""
    blocks, new = pack(lists)
    entries = {key(schema.BLOCK, run.number, n): block for n, block in enumerate(blocks, len(spans))}
    spans = np.concatenate([spans, new])
    if blocks:
        entries[key(schema.RUN, run.number)] = spans.tobytes()
    return replace(run, postings=run.postings + len(lists[0])), spans, entries


def to_merge(runs: Iterable[Run], ratio: float, most: float = np.inf) -> list[Run]:
    """The largest run that is less than `ratio` times all the smaller ones together, and those.

    No more than `most` postings are chosen.
    """
    runs = sorted(runs, key=lambda run: run.postings)
    chosen = total = 0
    for count, run in enumerate(runs, 1):
        if total and run.postings < ratio * total and total + run.postings <= most:
            chosen = count
        total += run.postings
    return runs[:chosen]


def merge(
    store: Store, inputs: Sequence[Run], output: Run, since: NDArray[np.uint32]
) -> Iterator[tuple[Changes, list[Run]]]:
    """Move the live postings of `inputs` into the empty `output`.

    Yields each step's changes, for the caller to commit, and the runs that hold the postings after them.
    """
    spans = NO_SPANS
    while inputs:
        changes: dict[bytes, bytes | None] = {}
        parts, rest = [], []
        with open_snapshot(store) as snapshot:
            readers = [snapshot.run(run) for run in inputs]
            lasts = np.concatenate([run.spans["last"][run.spans["last"] >= run.floor] for run in readers])
            stop = int(np.sort(lasts)[:STEP_BLOCKS][-1]) + 1
            for run, reader in zip(inputs, readers, strict=True):
                first, last = reader.spans["first"], reader.spans["last"]
                blocks = np.flatnonzero((last >= run.floor) & (first < stop))
                lists = reader.read(blocks.tolist(), since)
                parts.append(select(lists, lists[0] < stop))
                changes |= {key(schema.BLOCK, run.number, n): None for n in blocks[last[blocks] < stop]}
                if last[-1] < stop:
                    changes[key(schema.RUN, run.number)] = None
                else:
                    left = max(1, run.postings - len(parts[-1][0]))
                    rest.append(replace(run, floor=max(run.floor, stop), postings=left))
        output, spans, entries = extend(output, spans, join(parts))
        yield {**changes, **entries}, [*rest, output] if output.postings else rest
        inputs = rest


def sweep(store: Store, listed: Iterable[Run]) -> None:
    """Delete the runs that the manifest does not list: an old vocabulary's, or a killed retraining's."""
    kept = {key(b"", run.number) for run in listed}
    with store.read() as reader:
        unlisted = [it for it in reader.keys(schema.RUN) if it[1:] not in kept]
        start = b""
        while found := next(reader.keys(schema.BLOCK, start), None):
            if found[1:5] not in kept:
                unlisted += reader.keys(found[:5])
            start = max(found[1:] + b"\0", found[1:5] + b"\xff" * 4)
    if unlisted:
        store.commit(dict.fromkeys(unlisted))
