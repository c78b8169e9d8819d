"""Rescue an index whose LMDB pages are damaged, by building a new data file from what can still be read."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from songkin.indexer import schema
from songkin.indexer.datafile import DATA_FILE, READERS_FILE, DamageError, replace_data_file
from songkin.indexer.encoding import chunks
from songkin.indexer.schema import key
from songkin.indexer.store import NEW_FILE, Store, explained
from songkin.indexer.writer import Writer

SALVAGE_FOLDER = "songkin.salvage"


@contextmanager
def salvaging(damaged: Writer) -> Iterator[Writer]:
    """A writer on a copy that has no postings. If the block succeeds, the copy becomes the index."""
    directory, manifest = damaged.store.directory, damaged.manifest
    folder = os.path.join(directory, SALVAGE_FOLDER)
    _clear(folder)
    try:
        with explained(directory):
            os.makedirs(folder, exist_ok=True)
        Store.create(folder, {schema.MANIFEST: replace(manifest, runs=()).to_bytes()})
        with closing(Store.open(folder)) as copy:
            pages = (key(schema.SLOTS, page) for page in range(manifest.next_id // schema.SLOTS_PER_PAGE + 1))
            copy.commit(_readable(damaged.store, [*pages, *([schema.VOCABULARY] * manifest.frozen)]))
            for ids in chunks(range(1, manifest.next_id)):
                damaged.progress("copying", ids[0], manifest.next_id)
                keys = (key(table, id) for id in ids for table in (schema.RECORD, schema.FEATURES))
                copy.commit(_readable(damaged.store, keys))
            yield Writer(copy, damaged.jobs, damaged.progress)
        with explained(directory):
            replace_data_file(directory, folder)
    finally:
        _clear(folder)


def _readable(store: Store, keys: Iterable[bytes]) -> dict[bytes, bytes]:
    """Each key is looked up from the root, so a damaged page costs only what it holds."""
    values = {}
    for wanted in keys:
        with suppress(DamageError), store.read() as reader:  # an error spoils its transaction
            values[wanted] = reader.parse(wanted, bytes)
    return values


def _clear(folder: str) -> None:
    for name in (DATA_FILE, READERS_FILE, NEW_FILE):
        with suppress(OSError):
            os.remove(os.path.join(folder, name))
    with suppress(OSError):
        os.rmdir(folder)
