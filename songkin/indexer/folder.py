"""The folder of an index: creating it, and the lock that admits one writer at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from songkin.errors import StoreError
from songkin.indexer import schema
from songkin.indexer.datafile import DATA_FILE
from songkin.indexer.store import Store
from songkin.settings import Settings
from songkin.workers import Progress

WRITER_FILE = "songkin.lock"
WAIT_SECONDS = 0.5  # between reports that another writer still holds the lock


def exists(directory: str) -> bool:
    """Whether there is a data file. Raises StoreError when there could not be one."""
    try:
        os.lstat(os.path.join(directory, DATA_FILE))
    except FileNotFoundError:
        return False
    except NotADirectoryError as error:
        raise StoreError(f"{directory}: not a folder; name the folder of the index") from error
    except OSError as error:
        raise StoreError(f"{directory}: cannot be read ({error.strerror}); check the folder") from error
    return True


def create(directory: str, settings: Settings, vocabulary: bytes | None) -> None:
    """Start an empty index, unless another process just has. A given vocabulary is frozen."""
    try:
        os.makedirs(directory, exist_ok=True)
    except OSError as error:
        raise _unwritable(directory, error) from error
    digest = schema.digest(vocabulary) if vocabulary else None
    manifest = schema.Manifest(schema.recorded_form(settings), vocabulary=digest, frozen=bool(vocabulary))
    values = {schema.MANIFEST: manifest.to_bytes()} | ({schema.VOCABULARY: vocabulary} if vocabulary else {})
    with writer_lock(directory, lambda *_: None):
        if not exists(directory):
            Store.create(directory, values)


@contextmanager
def writer_lock(directory: str, progress: Progress) -> Iterator[None]:
    """Wait for other processes and threads. The system releases the lock of one that is killed."""
    import filelock

    lock = filelock.FileLock(os.path.join(directory, WRITER_FILE))
    while not lock.is_locked:
        try:
            lock.acquire(timeout=WAIT_SECONDS)
        except filelock.Timeout:
            progress("waiting for another writer", 0, 0)
        except OSError as error:
            raise _unwritable(directory, error) from error
    try:
        yield
    finally:
        lock.release()


def _unwritable(directory: str, error: OSError) -> StoreError:
    return StoreError(f"{directory}: cannot write an index here ({error.strerror}); choose another folder")
