"""What is stored under which key. Any change here is a change of format; `docs/format.md` describes it."""

import hashlib
import json
import os
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from songkin.errors import SettingsError, StoreError
from songkin.indexer.datafile import DamageError, beyond_repair
from songkin.indexer.inverted import NEVER
from songkin.indexer.store import Reader
from songkin.results import Track
from songkin.settings import Settings, load_settings

MANIFEST, VOCABULARY = b"manifest", b"vocabulary"
RECORD, FEATURES = b"T", b"F"  # by track id; everything else can be made again from these
SUMMARY, OUTLINE, NAME, CONTENT, SLOTS = b"S", b"O", b"N", b"C", b"L"
TRACK_VALUES = (FEATURES, SUMMARY, OUTLINE)  # what a track has beside its record
RUN, BLOCK = b"R", b"B"

SLOT = np.dtype([("since", "<u4"), ("duration", "<f4"), ("shuffle", "<u4")])
SLOTS_PER_PAGE = 1000
Slots = NDArray[np.void]
"""A `SLOT` for every id that was ever given out, in whole pages."""


def key(table: bytes, *numbers: int) -> bytes:
    """Numbers are big-endian, so that keys sort by them."""
    return table + b"".join([int(number).to_bytes(4, "big") for number in numbers])


def number_in(key: bytes) -> int:
    """The number that ends a key."""
    return int.from_bytes(key[-4:], "big")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def name_key(name: str) -> bytes:
    """A path can be longer than a key, so its digest stands for it."""
    return NAME + bytes.fromhex(digest(name.encode("utf-8", "surrogatepass")))


def content_prefix(size: int, content: str = "") -> bytes:
    """The size comes first, so that a file needs no hashing to be known as new."""
    return CONTENT + size.to_bytes(8, "big") + bytes.fromhex(content)


@dataclass(frozen=True)
class Record:
    """Where a track came from."""

    name: str
    title: str | None
    artist: str | None
    duration: float
    content: str
    """A digest of the file, or of the features when there is no file."""
    size: int | None = None
    """The file's bytes; None when there is no file."""
    modified: int | None = None
    """The file's time, in nanoseconds."""
    bars: str | None = None
    """The setting `index.bars` that the file was analysed with."""

    def track(self, id: int) -> Track:
        return Track(id, self.name, self.title, self.artist, self.duration)

    def gone(self) -> bool:
        """Whether the file is no longer where it was."""
        return self.size is not None and not os.path.exists(self.name)

    def entries(self, id: int) -> dict[bytes, bytes]:
        """The record itself, and the entries that find it by name and by content."""
        entries = {key(RECORD, id): _to_json(self), name_key(self.name): key(b"", id)}
        if self.size is not None:
            entries[key(content_prefix(self.size, self.content), id)] = b""
        return entries

    @staticmethod
    def read(reader: Reader, id: int) -> "Record":
        return reader.parse(key(RECORD, id), lambda data: Record(**json.loads(data)))


@dataclass(frozen=True)
class Run:
    """A run as the manifest lists it. See `inverted.RunReader`."""

    number: int
    layer: int
    postings: int = 0
    floor: int = 0


@dataclass(frozen=True)
class Manifest:
    """The root of the index: a commit that changes it switches readers to a new state."""

    settings: dict[str, Any]
    """See `recorded_form`."""
    revision: str = field(default_factory=lambda: uuid.uuid4().hex)
    vocabulary: str | None = None
    """Its digest."""
    frozen: bool = False
    provisional: bool = False
    """The vocabulary was trained part of the way through adding, and is to be trained again at the end."""
    trained_at: float = 0.0
    """Seconds of music in the index when it was trained."""
    dead_seconds: float = 0.0
    """Music removed or refreshed since the last compaction."""
    next_id: int = 1
    next_run: int = 1
    runs: tuple[Run, ...] = ()

    def to_bytes(self) -> bytes:
        return _to_json(self)

    @staticmethod
    def read(reader: Reader) -> "Manifest":
        def parse(data: bytes) -> Manifest:
            fields = json.loads(data)
            return Manifest(**{**fields, "runs": tuple(Run(**run) for run in fields["runs"])})

        try:
            return reader.parse(MANIFEST, parse)
        except DamageError as error:
            raise beyond_repair(error.directory, error.cause) from error

    def load_settings(self, directory: str) -> Settings:
        try:
            return Settings.from_dict(self.settings)
        except SettingsError as error:
            raise StoreError(f"{directory}: cannot use its settings ({error}); upgrade songkin") from error


def recorded_form(settings: Settings) -> dict[str, Any]:
    """All of `index`, and what differs from the defaults elsewhere, so that better defaults still apply."""

    def changed(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
        return {
            name: changed(value, defaults.get(name, {})) if isinstance(value, dict) else value
            for name, value in values.items()
            if value != defaults.get(name)
        }

    return {**changed(settings.to_dict(), load_settings().to_dict()), "index": asdict(settings.index)}


def empty_slots(next_id: int) -> Slots:
    slots = np.zeros(-(-next_id // SLOTS_PER_PAGE) * SLOTS_PER_PAGE if next_id > 1 else 0, SLOT)
    slots["since"] = NEVER
    return slots


def read_page(reader: Reader, page: int) -> Slots:
    return reader.parse(key(SLOTS, page), lambda data: np.frombuffer(data, SLOT).reshape(SLOTS_PER_PAGE))


def read_slots(reader: Reader, next_id: int) -> Slots:
    slots = empty_slots(next_id)
    for page, rows in enumerate(slots.reshape(-1, SLOTS_PER_PAGE)):
        rows[:] = read_page(reader, page)
    return slots


def page_entries(slots: Slots, ids: Any) -> dict[bytes, bytes]:
    """The pages that hold these ids."""
    pages = slots.reshape(-1, SLOTS_PER_PAGE)
    return {key(SLOTS, page): pages[page].tobytes() for page in {int(id) // SLOTS_PER_PAGE for id in ids}}


def _to_json(value: Any) -> bytes:
    return json.dumps(asdict(value), separators=(",", ":")).encode("ascii")
