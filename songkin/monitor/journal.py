"""The journal: a line for each finished file, on disk before anything else tells of it.

Every output is made from the journal. A path's last line counts, and a line cut short by a kill does not.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from songkin.errors import StoreError
from songkin.formats import json_line
from songkin.monitor.folder import JOURNAL, Folder
from songkin.settings import Settings

FORMAT = 1
Record = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """What is known of one file. `path` is its real path, and `record` is as `query` prints it."""

    path: str
    record: Record
    evidence: list[Record] = field(default_factory=list)
    """For each match; see `songkin.monitor.evidence`."""
    status: tuple[int, int] | None = None
    """The size and time of the file. None after a failure that may not be the file's fault."""
    content: str | None = None
    basis: str | None = None
    excerpts: bool = True
    """False when excerpts were not asked for."""

    @property
    def error(self) -> str | None:
        return self.record["error"]

    def output(self, min_duration: float) -> Record:
        """The line of `results.jsonl`, without the matches that last under `min_duration` seconds."""
        kept = [
            (match, evidence)
            for match, evidence in zip(self.record["matches"], self.evidence, strict=True)
            if seconds_of(match["segments"]) >= min_duration
        ]
        matches, evidence = [pair[0] for pair in kept], [pair[1] for pair in kept]
        return {**self.record, "matches": matches, "path": self.path, "evidence": evidence}

    def excerpt_names(self) -> list[str]:
        uses = (use for evidence in self.evidence for use in evidence["segments"])
        return [name for use in uses for name in (use["query_excerpt"], use["track_excerpt"]) if name]


def seconds_of(segments: Iterable[Record]) -> float:
    """How much of the query one track's segments cover. They never overlap."""
    return round(sum(segment["query_end"] - segment["query_start"] for segment in segments), 2)


def basis_of(revision: str, settings: Settings) -> str:
    """A digest of everything but the file that an answer depends on."""
    parts = [revision, settings.to_dict()["search"], version("songkin")]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def line_of(record: Record) -> bytes:
    return f"{json_line(record)}\n".encode()


def read_journal(folder: Folder) -> dict[str, Entry]:
    """The entries by path. A file whose line is damaged is simply searched again."""
    entries = {}
    with suppress(FileNotFoundError), open(folder.path(JOURNAL), "rb") as file:
        for line in file:
            with suppress(ValueError, TypeError, KeyError, AttributeError):
                fields = json.loads(line)
                if fields.pop("format") > FORMAT:
                    raise StoreError(f"{folder.directory}: a newer songkin wrote this job; upgrade songkin")
                entry = Entry(**{**fields, "status": fields["status"] and tuple(fields["status"])})
                entry.output(0)
                entries[entry.path] = entry
    return entries


def write_journal(folder: Folder, entries: Iterable[Entry]) -> None:
    folder.replace(JOURNAL, map(_line, entries))


def append_entry(folder: Folder, entry: Entry) -> None:
    folder.append(JOURNAL, _line(entry))


def _line(entry: Entry) -> bytes:
    return line_of({"format": FORMAT, **vars(entry)})
