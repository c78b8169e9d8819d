"""Adding the tracks of other indexes, from their stored features.

Which version of a track is taken depends only on the indexes, so a repeated merge changes nothing.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from songkin.errors import InputError, SettingsError
from songkin.indexer import schema
from songkin.indexer.adding import Adder
from songkin.indexer.datafile import DamageError
from songkin.indexer.reports import AddReport
from songkin.indexer.schema import Record, key
from songkin.indexer.snapshot import Snapshot, open_snapshot
from songkin.indexer.writer import Entry, Writer
from songkin.settings import Settings


def check_settings(sources: Sequence[Snapshot], settings: Settings, owner: str) -> None:
    """Refuse a source that stores other things than the index at `owner`, which has these settings."""
    for source in sources:
        ours, theirs = vars(settings.index), vars(source.settings.index)
        if names := ", ".join(name for name in ours if ours[name] != theirs[name]):
            raise SettingsError(
                f"{source.directory}: has other [index] settings than {owner} ({names}); "
                "make them equal with `songkin rebuild --config FILE`"
            )


class Merger:
    """One run of merging. Of tracks with one name, the newest file wins, and then the last source."""

    def __init__(self, writer: Writer, sources: Sequence[Snapshot]) -> None:
        check_settings(sources, writer.settings, writer.store.directory)
        self._writer, self._sources = writer, sources
        self._chosen: dict[str, tuple[int, int, int]] = {}  # by name: the file's time, the source, the id
        self._unchanged: list[int] = []
        self._failures: list[InputError] = []

    def run(self) -> AddReport:
        self._choose()
        report = Adder(self._writer, self._writer.settings).entries(self._entries())
        return replace(report, unchanged=tuple(self._unchanged), failures=tuple(self._failures))

    def _choose(self) -> None:
        for place, source in enumerate(self._sources):
            self._writer.progress("looking", place, len(self._sources))
            for id in source.ids().tolist():
                try:
                    record = source.record(id)
                except DamageError as error:
                    self._failures.append(InputError(f"track {id}", str(error)))
                    continue
                version = (record.modified or 0, place, id)
                self._chosen[record.name] = max(version, self._chosen.get(record.name, version))

    def _entries(self) -> Iterator[Entry]:
        for done, (name, (_, place, id)) in enumerate(self._chosen.items()):
            self._writer.progress("copying", done, len(self._chosen))
            source = self._sources[place]
            record = source.record(id)
            with open_snapshot(self._writer.store) as target:
                if (own := target.named(name)) and _stands(target.record(own), record):
                    self._unchanged.append(own)
                    continue
                displaced = self._moved_from(target, record)
            try:
                features, summary, outline = (
                    source.reader.parse(key(table, id), bytes) for table in schema.TRACK_VALUES
                )
            except DamageError as error:
                self._failures.append(InputError(name, str(error)))
            else:
                yield Entry(record, features, summary, outline, displaced)
        self._writer.progress("copying", len(self._chosen), len(self._chosen))

    def _moved_from(self, target: Snapshot, record: Record) -> int | None:
        """The track that an earlier merge stored under this file's old path."""
        for id in () if record.size is None else target.holding(record.size, record.content):
            twin = target.record(id)
            if twin.name not in self._chosen and twin.gone() and os.path.exists(record.name):
                return id
        return None


def _stands(own: Record, offered: Record) -> bool:
    return own == offered or (own.modified or 0) > (offered.modified or 0)
