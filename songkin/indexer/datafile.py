"""The files of a store as the system sees them, and the checksum that seals each value."""

import errno
import os
from contextlib import suppress

from isal import isal_zlib

from songkin.errors import StoreError

DATA_FILE, READERS_FILE = "data.mdb", "lock.mdb"
MOST_READERS = 510
READER_BYTES = 64
CHECKSUM_BYTES = 4
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class DamageError(StoreError):
    """Something is missing or is not what was written, and a rebuild can put it right."""

    def __init__(self, directory: str, cause: str) -> None:
        super().__init__(directory, cause)
        self.directory, self.cause = directory, cause

    def __str__(self) -> str:
        return f"{self.directory}: the index is damaged ({self.cause}); run `songkin rebuild`"


def beyond_repair(directory: str, cause: str) -> StoreError:
    advice = "restore a backup, or index the music again into a new folder"
    return StoreError(f"{directory}: the index is damaged ({cause}); {advice}")


def checksum(key: bytes, value: bytes | memoryview) -> bytes:
    return isal_zlib.crc32(value, isal_zlib.crc32(key)).to_bytes(CHECKSUM_BYTES, "little")


def show(key: bytes) -> str:
    """A key, for a message."""
    return f"the {key.decode()}" if key.isalpha() else f"the value {ascii(chr(key[0]))[1:-1]}:{key[1:].hex()}"


def identify(directory: str) -> tuple[int, int]:
    """What tells a data file from any other, under whatever name."""
    status = os.stat(os.path.join(directory, DATA_FILE))
    return status.st_dev, status.st_ino


def reserve_readers_file(directory: str) -> bool:
    """Whether readers can register. The file gets real space, as a sparse one is fatal on a full disk."""
    try:
        descriptor = os.open(os.path.join(directory, READERS_FILE), os.O_RDWR | os.O_CREAT, 0o666)
    except OSError:
        return False
    try:
        if hasattr(os, "posix_fallocate") and not os.fstat(descriptor).st_size:
            os.posix_fallocate(descriptor, 0, READER_BYTES * (MOST_READERS + 2))
    except OSError as error:
        return error.errno not in NO_SPACE
    finally:
        os.close(descriptor)
    return True


def replace_data_file(directory: str, source: str) -> None:
    """Put the data file of the folder `source` in place. Those who have the old one open keep its readers."""
    readers = os.path.join(directory, READERS_FILE)
    with suppress(FileNotFoundError):
        os.remove(readers)
    os.replace(os.path.join(source, DATA_FILE), os.path.join(directory, DATA_FILE))
