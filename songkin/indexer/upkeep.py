"""Removing tracks, rebuilding, and describing an index."""

import os
from collections.abc import Iterable
from numbers import Integral

from songkin.errors import InputError
from songkin.indexer.adding import Adder
from songkin.indexer.check import repair
from songkin.indexer.datafile import DamageError
from songkin.indexer.reports import IndexInfo, RebuildReport, RemoveReport
from songkin.indexer.runs import sweep
from songkin.indexer.salvage import salvaging
from songkin.indexer.schema import Record
from songkin.indexer.snapshot import Snapshot, open_snapshot
from songkin.indexer.store import FORMAT
from songkin.indexer.writer import Writer
from songkin.settings import Settings

Target = int | str | os.PathLike[str]
ID_DIGITS = 10


def remove(writer: Writer, targets: Iterable[Target]) -> RemoveReport:
    """Remove, in one commit, the tracks that ids, names, paths and folders stand for. No file need exist."""
    records: dict[int, Record] = {}
    failures = []
    with open_snapshot(writer.store) as snapshot:
        names: dict[str, int] = {}
        for target in targets:
            if not (ids := _find(snapshot, target, names)):
                failures.append(unknown_track(target))
            records |= {id: snapshot.record(id) for id in ids}
    writer.remove(records)
    writer.tidy()
    return RemoveReport(tuple(record.track(id) for id, record in records.items()), tuple(failures))


def unknown_track(target: Target) -> InputError:
    name = f"track {target}" if isinstance(target, Integral) else str(target)
    return InputError(name, "is not in the index; see `songkin list`")


def _find(snapshot: Snapshot, target: Target, names: dict[str, int]) -> list[int]:
    """A name comes first, then an id, a file and a folder. `names` is filled when a folder needs it."""
    if isinstance(target, Integral | int):
        return [int(target)] if int(target) in snapshot else []
    if not (text := os.fspath(target)) or "\0" in text:
        return []
    if id := snapshot.named(text):
        return [id]
    if isinstance(target, str) and text.isdecimal() and len(text) <= ID_DIGITS:
        return _find(snapshot, int(text), names)  # never a folder of that name: a stale id must not empty one
    for path in (os.path.abspath(text), os.path.realpath(text)):
        if id := snapshot.named(path):
            return [id]
        if not names:
            names |= {snapshot.record(id).name: id for id in snapshot.ids().tolist()}
        folder = os.path.join(path, "")
        if ids := [id for name, id in names.items() if name.startswith(folder)]:
            return ids
    return []


def rebuild(writer: Writer, settings: Settings) -> RebuildReport:
    """Make everything again from the stored features. Only a change of `index.bars` needs the audio."""
    try:
        writer.store.verify()
    except DamageError:
        with salvaging(writer) as copy:
            return rebuild(copy, settings)
    sweep(writer.store, writer.manifest.runs)
    failures = repair(writer)
    writer.retrain(settings)
    with open_snapshot(writer.store) as snapshot:
        records = map(snapshot.record, snapshot.ids().tolist())
        stale = [record.name for record in records if record.bars not in (None, settings.index.bars)]
        count = snapshot.count
    if stale:
        failures += Adder(writer, settings).files(stale).failures
        writer.retrain()
    return RebuildReport(count, tuple(failures))


def describe(snapshot: Snapshot, directory: str) -> IndexInfo:
    manifest, layers = snapshot.manifest, list(snapshot.settings.index.layers)
    vocabulary = snapshot.stored_vocabulary()
    postings = [sum(run.postings for run in manifest.runs if run.layer == n) for n in range(len(layers))]
    return IndexInfo(
        directory=directory,
        format=FORMAT,
        tracks=snapshot.count,
        seconds=snapshot.seconds,
        bytes=snapshot.reader.store.size,
        words=dict(zip(layers, vocabulary.words if vocabulary else [0] * len(layers), strict=True)),
        postings=dict(zip(layers, postings, strict=True)),
        vocabulary=manifest.vocabulary,
        frozen=manifest.frozen,
        revision=manifest.revision,
        settings=snapshot.settings,
    )
