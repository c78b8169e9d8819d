"""Verify an index against its tracks' records and features, and repair it from them."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from songkin.errors import InputError
from songkin.features import Features
from songkin.features.outline import alike, outline
from songkin.indexer import schema
from songkin.indexer.analysis import summary_of
from songkin.indexer.blocks import Lists, unpack
from songkin.indexer.catalogue import shuffle_key
from songkin.indexer.datafile import DamageError
from songkin.indexer.encoding import chunks, encode_chunks, stored_features
from songkin.indexer.inverted import NEVER, RunReader
from songkin.indexer.reports import CheckReport
from songkin.indexer.runs import STEP_BLOCKS
from songkin.indexer.schema import Record, key
from songkin.indexer.snapshot import Snapshot, open_snapshot
from songkin.indexer.store import Reader
from songkin.indexer.writer import Writer
from songkin.workers import Progress

# Another processor rounds differently, and so may give a few patches another word or signature bit.
ODD_POSTINGS = 2, 0.01  # allowed in each track and layer: this many, and this share of them
SUMMARY_TOLERANCE = 0.01
BUCKETS = 256
MOST_PROBLEMS = 50
TRACK_TABLES = (schema.RECORD, *schema.TRACK_VALUES, schema.NAME, schema.CONTENT, schema.SLOTS)


@dataclass
class _Audit:
    tracks: int = 0
    lost: list[InputError] = field(default_factory=list)
    """Tracks whose record or features are damaged."""
    fixes: dict[bytes, bytes | None] = field(default_factory=dict)
    """What would put the other tables right."""


def check(snapshot: Snapshot, *, jobs: int, progress: Progress) -> CheckReport:
    """Test every checksum, and compare all that was derived from the features with what they give now."""
    try:
        snapshot.reader.store.verify()
    except DamageError as error:
        return CheckReport(0, 0, (f"the pages of the data file are damaged ({error.cause})",))
    audit = _audit(snapshot, progress)
    problems = list(map(str, audit.lost))
    postings = 0
    if audit.fixes and not audit.lost:
        problems.append(f"{len(audit.fixes)} entries of the track tables disagree with the tracks")
    try:
        for count, found in _check_postings(snapshot, jobs, progress):
            postings += count
            problems += found
    except DamageError as error:
        problems += [] if audit.lost else [error.cause]
    if len(problems) > MOST_PROBLEMS:
        problems[MOST_PROBLEMS:] = [f"and {len(problems) - MOST_PROBLEMS} more"]
    return CheckReport(audit.tracks, postings, tuple(problems))


def repair(writer: Writer) -> list[InputError]:
    """Make good all but the vocabulary and the postings. Returns the tracks that had to be dropped."""
    with open_snapshot(writer.store) as snapshot:
        audit, manifest = _audit(snapshot, writer.progress), snapshot.manifest
        try:
            if manifest.frozen:
                snapshot.reader.view(schema.VOCABULARY)
        except DamageError:
            manifest = replace(manifest, frozen=False)
    if audit.fixes or manifest != writer.manifest:
        writer.publish(audit.fixes, manifest)
    return audit.lost


def _audit(snapshot: Snapshot, progress: Progress) -> _Audit:
    reader, audit, next_id = snapshot.reader, _Audit(), snapshot.manifest.next_id
    stored, slots = schema.empty_slots(next_id), schema.empty_slots(next_id)
    for page, rows in enumerate(stored.reshape(-1, schema.SLOTS_PER_PAGE)):
        with suppress(DamageError):
            rows[:] = schema.read_page(reader, page)
    present = {it for table in TRACK_TABLES for it in reader.keys(table)}
    ids = {schema.number_in(it) for it in present if it[:1] in (schema.RECORD, schema.FEATURES)}
    ids = {id for id in ids if 0 < id < next_id} | set(np.flatnonzero(stored["since"] != NEVER).tolist())

    def expect(entries: dict[bytes, bytes]) -> None:
        audit.fixes |= {it: value for it, value in entries.items() if not _agrees(reader, it, value)}
        present.difference_update(entries)

    for done, id in enumerate(sorted(ids)):
        progress("checking tracks", done, len(ids))
        name = f"track {id}"
        try:
            name = (record := Record.read(reader, id)).name
            features = reader.parse(key(schema.FEATURES, id), Features.from_bytes)
        except DamageError as error:
            audit.lost.append(InputError(name, f"is lost ({error.cause}); index it again after a rebuild"))
            continue
        audit.tracks += 1
        since = 0 if stored["since"][id] == NEVER else stored["since"][id]
        slots[id] = (since, record.duration, shuffle_key(reader.view(key(schema.FEATURES, id), verify=False)))
        present.discard(key(schema.FEATURES, id))
        expect(record.entries(id))
        expect({key(schema.SUMMARY, id): summary_of(features), key(schema.OUTLINE, id): outline(features)})
    expect(schema.page_entries(slots, range(0, len(slots), schema.SLOTS_PER_PAGE)))
    audit.fixes |= dict.fromkeys(present)
    return audit


def _agrees(reader: Reader, wanted: bytes, expected: bytes) -> bool:
    try:
        value = reader.view(wanted)
    except DamageError:
        return False
    if wanted.startswith(schema.OUTLINE):
        return alike(value, expected)
    if value == expected or not wanted.startswith(schema.SUMMARY) or len(value) != len(expected):
        return value == expected
    ours, theirs = (np.frombuffer(it, "<f2").astype(np.float32) for it in (expected, value))
    return np.allclose(ours, theirs, rtol=SUMMARY_TOLERANCE, atol=SUMMARY_TOLERANCE)


def _check_postings(snapshot: Snapshot, jobs: int, progress: Progress) -> Iterator[tuple[int, list[str]]]:
    """Yield counts of postings and problems.

    Each track has a tally a layer: a histogram of its postings' hashes. The stored postings add to it, those
    encoded afresh take from it, and little should be left.
    """
    if snapshot.manifest.vocabulary:
        snapshot.reader.view(schema.VOCABULARY)
    if (vocabulary := snapshot.vocabulary) is None:
        return
    ids = snapshot.ids().tolist()
    rows = np.cumsum(snapshot.since != NEVER) - 1
    tallies = np.zeros((len(vocabulary.words), len(ids), BUCKETS), np.int8)  # sums may wrap and come back
    counts = np.zeros((2, *tallies.shape[:2]), np.int64)

    def tally(layer: int, lists: Lists, sign: int) -> None:
        row = rows[lists[1]["track"]]
        np.add.at(tallies[layer].reshape(-1), row * BUCKETS + _buckets(lists), np.int8(sign))
        np.add.at(counts[int(sign < 0), layer], row, 1)

    for done, run in enumerate(snapshot.manifest.runs):
        progress("checking runs", done, len(snapshot.manifest.runs))
        for lists in _run_lists(snapshot.run(run), snapshot.since):
            tally(run.layer, lists, 1)
            yield len(lists[0]), []
    stored = (stored_features(snapshot.reader, chunk) for chunk in chunks(ids))
    with closing(encode_chunks(vocabulary, stored, len(ids), jobs)) as encoded:
        for layers, chunk in zip(encoded, chunks(ids), strict=True):
            for layer, lists in enumerate(layers):
                tally(layer, lists, -1)
            progress("checking postings", int(rows[chunk[-1]]) + 1, len(ids))
    odd = np.abs(tallies).view(np.uint8).sum(axis=2) / 2
    wrong = (counts[0] != counts[1]) | (odd > ODD_POSTINGS[0] + ODD_POSTINGS[1] * counts[1])
    for row in np.flatnonzero(wrong.any(axis=0)):
        yield 0, [f"{snapshot.track(ids[row]).track}: its postings do not match its features"]


def _run_lists(run: RunReader, since: NDArray[np.uint32]) -> Iterator[Lists]:
    """A run's live postings, having made sure that a search would find them."""
    blocks = np.flatnonzero(run.spans["last"] >= run.floor).tolist()
    if (run.spans["first"][1:] < run.spans["last"][:-1]).any():
        raise run.damage(f"the blocks of run {run.number} are out of order")
    for start in range(0, len(blocks), STEP_BLOCKS):
        yield run.read(blocks[start : start + STEP_BLOCKS], since)
        for block in blocks[start : start + STEP_BLOCKS]:
            words = unpack(run.fetch(block, False))[0]
            if (words[0], words[-1]) != run.spans[block].item() or (words[1:] < words[:-1]).any():
                raise run.damage(f"the words of run {run.number} are out of order")


def _buckets(lists: Lists) -> NDArray[np.int64]:
    words, postings = lists
    mixed = words.astype(np.uint64)
    for part in (postings["location"], postings["rotation"], *postings["signature"].T):
        mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15) + part
    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return ((mixed >> np.uint64(32)) % np.uint64(BUCKETS)).astype(np.int64)
