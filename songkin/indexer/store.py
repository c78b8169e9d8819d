"""The LMDB file: checksummed values under byte keys, many readers and one writer.

No other module imports `lmdb`. Whatever goes wrong in here comes out as a `StoreError`.
"""

import errno
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import lmdb

from songkin.errors import StoreError
from songkin.indexer import datafile
from songkin.indexer.datafile import CHECKSUM_BYTES, DATA_FILE, DamageError, beyond_repair, checksum, show

FORMAT = 1
FORMAT_KEY, FORMAT_MARK = b"format", b"songkin "
NEW_FILE = "songkin.new"
MAP_ROOM = 1 << 36  # bytes of address space beyond the file; a map seldom has to grow
GROW_SECONDS = 120.0  # how long a growing map waits for this process's own readers

Changes = Mapping[bytes, bytes | None]
"""Values to store, and None for keys to delete."""
Value = TypeVar("Value")

_open_stores: dict[tuple[int, int], "Store"] = {}  # LMDB allows a file to be opened only once a process
_opening = threading.RLock()


class Reader:
    """One read transaction."""

    def __init__(self, store: "Store", transaction: lmdb.Transaction, shared: dict[Any, Any]) -> None:
        self.store = store
        self.shared = shared
        """A cache common to the readers of one commit. Until the next, values stay at the same address."""
        self.active = True
        self._transaction = transaction

    def view(self, key: bytes, *, verify: bool = True) -> memoryview:
        """A value where it lies in the map. It is valid until the transaction ends."""
        try:
            sealed = self._transaction.get(key)
        except lmdb.Error as error:
            raise _explain(self.store.directory, error) from error
        if sealed is None:
            raise self.damage(f"{show(key)} is missing")
        value = sealed[:-CHECKSUM_BYTES]
        if verify and sealed[-CHECKSUM_BYTES:] != checksum(key, value):
            raise self.damage(f"{show(key)} fails its checksum")
        return value  # type: ignore[return-value]

    def parse(self, key: bytes, parser: Callable[[bytes], Value]) -> Value:
        """A value, as `parser` reads a copy of it."""
        try:
            return parser(bytes(self.view(key)))
        except (ValueError, TypeError, KeyError) as error:
            raise self.damage(f"{show(key)} is malformed") from error

    def keys(self, prefix: bytes, start: bytes = b"") -> Iterator[bytes]:
        """The keys that begin with `prefix`, in order, from `prefix + start` on."""
        previous = b""
        with explained(self.store.directory):
            cursor = self._transaction.cursor()
            found = cursor.set_range(prefix + start)
            while found and (key := bytes(cursor.key())).startswith(prefix):
                if key <= previous or key < prefix + start:
                    raise lmdb.CorruptedError("keys are out of order")
                yield key
                previous, found = key, cursor.next()

    def __contains__(self, key: bytes) -> bool:
        with explained(self.store.directory):
            return self._transaction.get(key) is not None

    def damage(self, cause: str) -> DamageError:
        return DamageError(self.store.directory, cause)


class Store:
    """An open data file, shared by everything in the process that opens it. Threads may share it too."""

    def __init__(self, directory: str, identity: tuple[int, int]) -> None:
        self.directory = directory
        self.memo: dict[Any, Any] = {}
        """A cache that outlives commits."""
        self._identity, self._users = identity, 0
        self._gate = threading.Condition()
        self._reading: Counter[int] = Counter()  # open transactions, by thread
        self._growing = 0
        self._shared: tuple[int, dict[Any, Any]] = (-1, {})
        if not os.path.exists(os.path.join(directory, datafile.READERS_FILE)):
            _connect(directory, readonly=True, lock=False).close()  # add no file to a foreign database
        self._locked = datafile.reserve_readers_file(directory)
        self.writable = self._locked and os.access(self.path, os.W_OK)
        self._environment = _connect(directory, readonly=not self.writable, lock=self._locked)

    @staticmethod
    def create(directory: str, values: Mapping[bytes, bytes]) -> None:
        """Make the data file appear whole or not at all. The caller holds the writer's lock."""
        path = os.path.join(directory, NEW_FILE)
        with explained(directory):
            with suppress(FileNotFoundError):
                os.remove(path)
            new = lmdb.open(path, subdir=False, lock=False, mode=0o666, lib_version=0)
            with new, new.begin(write=True) as transaction:
                transaction.put(FORMAT_KEY, FORMAT_MARK + b"%d" % FORMAT)
                _apply(transaction, values)
            os.rename(path, os.path.join(directory, DATA_FILE))

    @staticmethod
    def open(directory: str) -> "Store":
        """Pair each call with one of `close`."""
        with _opening, explained(directory):
            identity = datafile.identify(directory)
            if identity not in _open_stores:
                _open_stores[identity] = Store(directory, identity)
            store = _open_stores[identity]
            if store.replaced or not os.path.isdir(store.directory):  # the folder has moved while open
                store.directory = directory
            return store.retain()

    @property
    def path(self) -> str:
        return os.path.join(self.directory, DATA_FILE)

    @property
    def inode(self) -> int:
        """The same on every machine that mounts the file, as its device number is not."""
        return self._identity[1]

    @property
    def size(self) -> int:
        """Bytes of the data file."""
        return _claimed_bytes(self._environment)

    @property
    def replaced(self) -> bool:
        """Whether another data file has taken this one's place."""
        try:
            return datafile.identify(self.directory) != self._identity
        except OSError:
            return False

    def verify(self) -> None:
        """Raise DamageError if LMDB's own pages are damaged. No verdict is given if a writer commits."""
        with explained(self.directory), self.read():
            commit = self._environment.info()["last_txnid"]
            if (faults := _page_faults(self.directory)) and commit == self._environment.info()["last_txnid"]:
                raise DamageError(self.directory, faults[0])

    def retain(self) -> "Store":
        with _opening:
            if _open_stores.get(self._identity) is not self:
                raise StoreError(f"{self.directory}: the index is closed; open it again")
            self._users += 1
        return self

    def close(self) -> None:
        with _opening:
            self._users -= 1
            if not self._users:
                del _open_stores[self._identity]
                self._environment.close()

    @contextmanager
    def read(self) -> Iterator[Reader]:
        """See the last commit, whatever is written meanwhile."""
        thread = threading.get_ident()
        with explained(self.directory), self._gate:
            self._gate.wait_for(lambda: not self._growing or self._reading[thread])
            transaction = self._begin()
            self.retain()
            self._reading[thread] += 1
            if self._shared[0] != (commit := transaction.id()):
                self._shared = (commit, {})
            reader = Reader(self, transaction, self._shared[1])
        try:
            yield reader
            # A writer cannot see a reader that has no lock, and reuses its pages two commits later.
            if not self._locked and self._environment.info()["last_txnid"] > commit + 1:
                raise StoreError(f"{self.directory}: the index changed while it was read; try again")
        finally:
            with self._gate:
                reader.active = False
                transaction.abort()
                self._reading -= Counter([thread])
                self._gate.notify_all()
            self.close()

    def commit(self, changes: Changes) -> None:
        """Apply all of `changes` durably, or none. The caller holds the writer's lock."""
        with explained(self.directory):
            if datafile.identify(self.directory) != self._identity:
                raise StoreError(f"{self.directory}: the index was replaced while open; open it again")
            self._environment.reader_check()  # a killed reader would keep free pages from being reused
            while True:
                try:
                    with self._environment.begin(write=True) as transaction:
                        _apply(transaction, changes)
                    break
                except (lmdb.MapFullError, lmdb.MapResizedError):
                    self._grow()
        with suppress(OSError):  # LMDB leaves a free last page unwritten, which would look like truncation
            if os.path.getsize(self.path) < self.size:
                os.truncate(self.path, self.size)

    def _begin(self) -> lmdb.Transaction:
        while True:
            try:
                return self._environment.begin(buffers=True)
            except lmdb.MapResizedError:
                self._grow()
            except lmdb.ReadersFullError:
                if not self._environment.reader_check():
                    raise

    def _grow(self) -> None:
        """Remapping moves every value, so it waits until no thread of this process is reading."""
        with self._gate:
            self._growing += 1
            try:
                if self._reading[threading.get_ident()] or not self._gate.wait_for(
                    lambda: not self._reading, GROW_SECONDS
                ):
                    raise StoreError(f"{self.directory}: the index must grow; close its snapshots first")
                size = max(self._environment.info()["map_size"], os.path.getsize(self.path))
                self._environment.set_mapsize(2 * size)
                self._shared = (-1, {})
            finally:
                self._growing -= 1
                self._gate.notify_all()


def _connect(directory: str, *, readonly: bool, lock: bool) -> lmdb.Environment:
    """Open the file, and make sure that it is a whole index of a known format before anything reads it."""
    size = os.path.getsize(path := os.path.join(directory, DATA_FILE))
    if not size:  # LMDB would take this for a new database
        raise beyond_repair(directory, f"{DATA_FILE} is truncated")
    options: dict[str, Any] = {
        "readonly": readonly,
        "lock": lock,
        "max_readers": datafile.MOST_READERS,
        "mode": 0o666,
    }
    try:
        environment = lmdb.open(directory, map_size=size + MAP_ROOM, create=False, **options)
    except lmdb.MemoryError:  # address space is limited
        environment = lmdb.open(directory, map_size=2 * size, create=False, **options)
    try:
        if _claimed_bytes(environment) > os.path.getsize(path) and _page_faults(directory):
            raise beyond_repair(directory, f"{DATA_FILE} is truncated")
        environment.reader_check()
        try:
            with environment.begin() as transaction:
                mark = transaction.get(FORMAT_KEY) or b""
        except (lmdb.CorruptedError, lmdb.PageNotFoundError) as error:
            raise beyond_repair(directory, str(error)) from error
        if not (mark.startswith(FORMAT_MARK) and (version := mark[len(FORMAT_MARK) :]).isdigit()):
            raise lmdb.InvalidError("no format mark")
        if int(version) > FORMAT:
            raise StoreError(
                f"{directory}: the index has format {int(version)}, and this songkin reads up to "
                f"format {FORMAT}; upgrade songkin"
            )
    except BaseException:
        environment.close()
        raise
    return environment


def _claimed_bytes(environment: lmdb.Environment) -> int:
    return (environment.info()["last_pgno"] + 1) * environment.stat()["psize"]


def _page_faults(directory: str) -> list[str]:
    """Walk the tree without the map. LMDB itself trusts its pages, and can die on a bad or missing one."""
    from lmdb.verify import VerifyError, verify

    try:
        return verify(directory)
    except VerifyError as error:
        return [str(error)]


def _apply(transaction: lmdb.Transaction, changes: Changes) -> None:
    for key, value in sorted(changes.items()):
        if value is None:
            transaction.delete(key)
        else:
            transaction.put(key, value + checksum(key, value))


@contextmanager
def explained(directory: str) -> Iterator[None]:
    """Turn errors of LMDB and of the system into ones that say what to do."""
    try:
        yield
    except (lmdb.Error, OSError) as error:
        raise _explain(directory, error) from error


def _explain(directory: str, error: lmdb.Error | OSError) -> StoreError:
    code = (error.errno if isinstance(error, OSError) else getattr(error, "code", 0)) or 0
    if code in (*datafile.NO_SPACE, errno.EIO):  # LMDB calls a short write EIO
        cause = "the disk is full or failing; what was committed is safe, so free some space and run again"
    elif isinstance(error, lmdb.InvalidError | lmdb.VersionMismatchError):
        cause = f"{DATA_FILE} is not a songkin index, or its start is damaged; name another folder"
    elif isinstance(error, lmdb.ReadersFullError):
        cause = f"the index has {datafile.MOST_READERS} readers already; try again when some have finished"
    elif code > 0:
        cause = f"cannot use the index ({os.strerror(code)}); check the folder"
    else:
        return DamageError(directory, str(error))
    return StoreError(f"{directory}: {cause}")
