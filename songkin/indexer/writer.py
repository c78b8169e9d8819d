"""`Writer`: every change to an index. After each of its commits, every listed track can be found."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from songkin.features import Features
from songkin.indexer import runs, schema
from songkin.indexer.blocks import Lists, join
from songkin.indexer.catalogue import shuffle_key
from songkin.indexer.encoding import chunks, encode, encode_chunks, stored_features
from songkin.indexer.folder import writer_lock
from songkin.indexer.inverted import NEVER
from songkin.indexer.schema import Manifest, Record, Run, key
from songkin.indexer.snapshot import open_snapshot
from songkin.indexer.store import Changes, Store
from songkin.indexer.vocabulary import Vocabulary
from songkin.settings import Settings
from songkin.workers import Progress

BUSY_RATIO = 1 / 8  # while tracks arrive, runs merge nine at a time; see `runs.to_merge`
RESTING_RATIO = 4.0  # afterwards, each is to be this many times all the smaller ones together
RESTING_POSTINGS = 1_000_000, 8  # but that may move only so many postings, and so many for each new one
RUN_POSTINGS = 4_000_000  # of all layers, gathered in memory when retraining
VERIFIED_BYTES = 50_000_000  # the pages of a file this small are quick to verify before each change
DEAD_SHARE = 0.2  # masked postings are dropped when they amount to this share of the live ones
PROVISIONAL_GROWTH = 32.0  # between retrainings while tracks are still arriving


@dataclass(frozen=True)
class Entry:
    """A track to store. It takes over the id of any track with the same name."""

    record: Record
    features: bytes
    summary: bytes
    outline: bytes
    displaces: int | None = None
    """Another track, whose file has moved over this one's."""


@contextmanager
def open_writer(
    store: Store, *, jobs: int, progress: Progress, repairing: bool = False
) -> Iterator["Writer"]:
    """Wait for any other writer, then clear away what a killed one left, unless damage is expected."""
    from threadpoolctl import threadpool_limits

    store.retain()
    try:
        with writer_lock(store.directory, progress), threadpool_limits(1):
            writer = Writer(store, jobs, progress)
            if not repairing:
                if store.size <= VERIFIED_BYTES:
                    store.verify()
                runs.sweep(store, writer.manifest.runs)
            yield writer
    finally:
        store.close()


class Writer:
    def __init__(self, store: Store, jobs: int, progress: Progress) -> None:
        self.store, self.jobs, self.progress = store, jobs, progress
        with open_snapshot(store) as snapshot:
            self.manifest, self.settings = snapshot.manifest, snapshot.settings
        self._new_postings = 0

    def put(self, entries: Sequence[Entry], *, more: bool) -> list[int]:
        """Commit tracks of distinct names with their postings, and return their ids.

        `more` says that others will follow, so that a vocabulary trained now would have seen too little.
        """
        manifest, ids = self.manifest, []
        changes: dict[bytes, bytes | None] = {}
        with open_snapshot(self.store) as snapshot:
            vocabulary = snapshot.stored_vocabulary()
            slots = np.concatenate([snapshot.slots, schema.empty_slots(len(entries) + 2)])
            known = [snapshot.named(entry.record.name) for entry in entries]
            old = {id for id in (*known, *(it.displaces for it in entries)) if id and id in snapshot}
            for id in old:
                changes |= _forget(snapshot.record(id), id)
        dead_seconds = manifest.dead_seconds + _vacate(slots, list(old))
        next_id = manifest.next_id
        for entry, known_id in zip(entries, known, strict=True):
            id, next_id = (known_id, next_id) if known_id else (next_id, next_id + 1)
            ids.append(id)
            slots[id] = (manifest.next_run, entry.record.duration, shuffle_key(entry.features))
            changes |= entry.record.entries(id)
            values = entry.features, entry.summary, entry.outline
            changes |= {key(table, id): it for table, it in zip(schema.TRACK_VALUES, values, strict=True)}
        changes |= schema.page_entries(slots, [*ids, *old])
        if vocabulary is None:
            sample = map(Features.from_bytes, sorted((entry.features for entry in entries), key=shuffle_key))
            seconds = float(slots["duration"].sum(dtype=np.float64))
            vocabulary = Vocabulary.train(sample, self.settings.index, seconds=seconds)
            changes[schema.VOCABULARY] = packed = vocabulary.to_bytes()
            manifest = replace(
                manifest, vocabulary=schema.digest(packed), provisional=more, trained_at=seconds
            )
        layers = encode(
            vocabulary, [(id, it.features) for id, it in zip(ids, entries, strict=True)], self.jobs
        )
        manifest, blocks = _with_runs(manifest, layers)
        self.publish({**changes, **blocks}, manifest, next_id=next_id, dead_seconds=dead_seconds)
        self._new_postings += sum(len(words) for words, _ in layers)
        if more and self._outgrown(growth=PROVISIONAL_GROWTH):
            self.retrain(provisional=True)
        self._merge_where(BUSY_RATIO)
        return ids

    def amend(self, records: dict[int, Record]) -> None:
        """Change where tracks came from, and nothing about their music."""
        if not records:
            return
        changes: dict[bytes, bytes | None] = {}
        renamed = False
        with open_snapshot(self.store) as snapshot:
            for id, record in records.items():
                old = snapshot.record(id)
                changes |= dict.fromkeys(old.entries(id))
                renamed |= old.track(id) != record.track(id)
        for id, record in records.items():
            changes |= record.entries(id)
        if renamed:
            self.publish(changes, self.manifest)
        else:
            self.store.commit(changes)

    def remove(self, records: dict[int, Record]) -> None:
        """Remove tracks in one commit. With the last of them goes a vocabulary that is not frozen."""
        if not records:
            return
        with open_snapshot(self.store) as snapshot:
            slots = snapshot.slots.copy()
        changes: dict[bytes, bytes | None] = {}
        for id, record in records.items():
            changes |= _forget(record, id)
        dead_seconds = self.manifest.dead_seconds + _vacate(slots, list(records))
        changes |= schema.page_entries(slots, records)
        if (slots["since"] != NEVER).any():
            self.publish(changes, self.manifest, dead_seconds=dead_seconds)
        else:
            self._publish_empty(changes, self.manifest)

    def finish_adding(self) -> None:
        """Leave the vocabulary as if all the tracks had come in one commit, and the runs tidy."""
        if self.manifest.provisional or self._outgrown():
            self.retrain()
        self.tidy()

    def tidy(self) -> None:
        """Drop masked postings if there are many, and merge runs if that is cheap."""
        with open_snapshot(self.store) as snapshot:
            seconds = snapshot.seconds
        if self.manifest.dead_seconds > DEAD_SHARE * seconds:
            for layer in self._layers():
                self._merge(layer)
            self._commit({}, replace(self.manifest, dead_seconds=0.0))
        least, for_each = RESTING_POSTINGS
        self._merge_where(RESTING_RATIO, least + for_each * self._new_postings)

    def retrain(self, settings: Settings | None = None, *, provisional: bool = False) -> None:
        """Remake the vocabulary, unless it is frozen, and all the postings. One commit switches to them."""
        settings = settings or self.settings
        with open_snapshot(self.store) as snapshot:
            ids, seconds, since = snapshot.ids(), snapshot.seconds, snapshot.since
            shuffled = ids[np.argsort(snapshot.slots["shuffle"][ids], kind="stable")].tolist()
            keep = self.manifest.frozen and settings.index == self.settings.index
            vocabulary = snapshot.stored_vocabulary() if keep else None
        staged = replace(self.manifest, settings=schema.recorded_form(settings), frozen=keep, runs=())
        self.settings = settings
        if not shuffled:
            self._publish_empty({}, staged)
            return
        changes = {}
        if vocabulary is None:
            stored = (data for chunk in self._read("training", shuffled, 0) for _, data in chunk)
            vocabulary = Vocabulary.train(map(Features.from_bytes, stored), settings.index, seconds=seconds)
            changes[schema.VOCABULARY] = packed = vocabulary.to_bytes()
            staged = replace(staged, vocabulary=schema.digest(packed), trained_at=seconds)
        staged = self._stage(staged, vocabulary, ids.tolist())
        for layer in range(len(vocabulary.words)):
            if len(inputs := [run for run in staged.runs if run.layer == layer]) > 1:
                for step, merged in self._merge_steps(staged, inputs, since):
                    self.store.commit(step)
                    staged = merged
        self.publish(changes, staged, provisional=provisional, dead_seconds=0.0)
        runs.sweep(self.store, self.manifest.runs)

    def publish(self, changes: Changes, manifest: Manifest, **fields: Any) -> None:
        """Commit a change that queries can notice."""
        self._commit(changes, replace(manifest, revision=uuid.uuid4().hex, **fields))

    def _publish_empty(self, changes: Changes, manifest: Manifest) -> None:
        if not manifest.frozen:
            changes, manifest = {**changes, schema.VOCABULARY: None}, replace(manifest, vocabulary=None)
        self.publish(changes, manifest, runs=(), provisional=False, dead_seconds=0.0)
        runs.sweep(self.store, ())

    def _commit(self, changes: Changes, manifest: Manifest) -> None:
        self.store.commit({**changes, schema.MANIFEST: manifest.to_bytes()})
        self.manifest = manifest

    def _outgrown(self, growth: float = 0.0) -> bool:
        with open_snapshot(self.store) as snapshot:
            if self.manifest.frozen or snapshot.seconds < growth * self.manifest.trained_at:
                return False
            return snapshot.vocabulary is not None and snapshot.vocabulary.outgrown(snapshot.seconds)

    def _read(self, stage: str, ids: list[int], total: int) -> Iterator[list[tuple[int, bytes]]]:
        done = 0
        for chunk in chunks(ids):
            self.progress(stage, done, total)
            with self.store.read() as reader:
                tracks = stored_features(reader, chunk)
            yield tracks
            done += len(chunk)
        self.progress(stage, done, total)

    def _stage(self, staged: Manifest, vocabulary: Vocabulary, ids: list[int]) -> Manifest:
        """Write the postings of all tracks to runs that only the returned manifest lists."""
        held: list[list[Lists]] = []
        postings, stored = 0, self._read("encoding", ids, len(ids))
        with closing(encode_chunks(vocabulary, stored, len(ids), self.jobs)) as encoded:
            for layers, chunk in zip(encoded, chunks(ids), strict=True):
                held.append(layers)
                postings += sum(len(words) for words, _ in layers)
                if postings >= RUN_POSTINGS or chunk[-1] == ids[-1]:
                    staged, blocks = _with_runs(staged, [join(parts) for parts in zip(*held, strict=True)])
                    self.store.commit(blocks)
                    held, postings = [], 0
        return staged

    def _layers(self) -> list[list[Run]]:
        layers = {run.layer for run in self.manifest.runs}
        return [[run for run in self.manifest.runs if run.layer == layer] for layer in sorted(layers)]

    def _merge_where(self, ratio: float, most: float = np.inf) -> None:
        for layer in self._layers():
            if inputs := runs.to_merge(layer, ratio, most):
                self._merge(inputs)

    def _merge(self, inputs: list[Run]) -> None:
        with open_snapshot(self.store) as snapshot:
            since = snapshot.since
        for changes, manifest in self._merge_steps(self.manifest, inputs, since):
            self._commit(changes, manifest)

    def _merge_steps(
        self, manifest: Manifest, inputs: list[Run], since: np.ndarray
    ) -> Iterator[tuple[Changes, Manifest]]:
        """The changes of each step, which the caller commits, and the manifest after them."""
        others = [run for run in manifest.runs if run not in inputs]
        output, total = Run(manifest.next_run, inputs[0].layer), sum(run.postings for run in inputs)
        for changes, now in runs.merge(self.store, inputs, output, since):
            yield changes, replace(manifest, runs=(*others, *now), next_run=output.number + 1)
            if total > RESTING_POSTINGS[0]:
                left = sum(run.postings for run in now if run.number != output.number)
                self.progress("merging", total - left, total)


def _with_runs(manifest: Manifest, layers: list[Lists]) -> tuple[Manifest, dict[bytes, bytes]]:
    """List a new run for each layer. Returns the manifest and the entries that hold the runs."""
    listed = list(manifest.runs)
    entries: dict[bytes, bytes] = {}
    for layer, lists in enumerate(layers):
        run, _, blocks = runs.extend(Run(manifest.next_run + layer, layer), runs.NO_SPANS, lists)
        listed += [run] if run.postings else []
        entries |= blocks
    return replace(manifest, runs=tuple(listed), next_run=manifest.next_run + len(layers)), entries


def _forget(record: Record, id: int) -> dict[bytes, None]:
    return dict.fromkeys([*record.entries(id), *(key(table, id) for table in schema.TRACK_VALUES)])


def _vacate(slots: schema.Slots, ids: list[int]) -> float:
    """Mask the postings of these tracks, and return their seconds."""
    seconds = float(slots["duration"][ids].sum(dtype=np.float64))
    slots[ids] = (NEVER, 0, 0)
    return seconds
