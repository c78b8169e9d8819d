"""Damaged, foreign and newer indexes: what is refused, what `check` finds and what `rebuild` repairs."""

import os
from dataclasses import replace

import lmdb
import numpy as np
import pytest
from index_tools import assert_all_found, assert_postings_are_exact, finish, start_python

from songkin import Index, StoreError
from songkin.indexer import blocks, schema
from songkin.indexer.store import Store


def flip_first(folder, prefix):
    """Change one bit of the first value of a table, behind songkin's back."""
    with lmdb.open(str(folder)) as environment, environment.begin(write=True) as transaction:
        cursor = transaction.cursor()
        assert cursor.set_range(prefix) and cursor.key().startswith(prefix)
        value = bytearray(cursor.value())
        value[len(value) // 2] ^= 1
        transaction.put(cursor.key(), bytes(value))


def commit(folder, changes):
    """Store values with good checksums."""
    store = Store.open(str(folder))
    store.commit(changes)
    store.close()


@pytest.mark.parametrize("table", [b"B", b"R", b"L", b"S", b"N", b"C", b"vocabulary"])
def test_rebuild_repairs_all_that_is_derived(index_folder, table):
    with Index.open(index_folder) as index:
        tracks, vocabulary = list(index.tracks()), index.info().vocabulary
    flip_first(index_folder, table)
    with Index.open(index_folder) as index:
        assert not index.check().ok
        if table in (b"B", b"R", b"L", b"vocabulary"):
            with pytest.raises(StoreError, match=r"damaged.*songkin rebuild"):
                index.query_track(2)
        assert index.rebuild().failures == ()
        assert index.check().problems == ()
        assert (list(index.tracks()), index.info().vocabulary) == (tracks, vocabulary)
        assert_postings_are_exact(index)


@pytest.mark.parametrize("table", [b"F", b"T"])
def test_a_damaged_track_is_named_dropped_and_indexed_again(index_folder, song_files, table):
    flip_first(index_folder, table)
    name = str(song_files[0]) if table == b"F" else "track 1"
    with Index.open(index_folder) as index:
        assert [problem.partition(":")[0] for problem in index.check().problems] == [name]
        assert [failure.source for failure in index.rebuild().failures] == [name]
        assert index.add(song_files).added == (7,)
        assert index.check().ok
        assert_all_found(index)


@pytest.mark.parametrize("fault", ["other signatures", "one missing", "rounding"])
def test_check_compares_postings_with_features(index_folder, song_files, fault):
    with Index.open(index_folder) as index:
        with index.snapshot() as snapshot:
            run = snapshot.manifest.runs[0]
            words, postings = snapshot.run(run).read([0], snapshot.since)
        own = np.flatnonzero(postings["track"] == 2)
        if fault == "one missing":
            words, postings = np.delete(words, own[0]), np.delete(postings, own[0])
        else:
            postings["signature"][own[: 1 if fault == "rounding" else None], 0] ^= 1
        (block,), spans = blocks.pack((words, postings))
        keys = schema.key(schema.BLOCK, run.number, 0), schema.key(schema.RUN, run.number)
        commit(index_folder, dict(zip(keys, (block, spans.tobytes()), strict=True)))
        expected = (
            () if fault == "rounding" else (f"{song_files[1]}: its postings do not match its features",)
        )
        assert index.check().problems == expected


@pytest.mark.parametrize("table", [schema.SUMMARY, schema.OUTLINE])
def test_check_compares_what_is_derived_with_the_features_and_rebuild_repairs_it(index_folder, table):
    with Index.open(index_folder) as index:
        with index.snapshot() as snapshot:
            other = snapshot.reader.parse(schema.key(table, 2), bytes)
        commit(index_folder, {schema.key(table, 1): other})
        assert not index.check().ok
        index.rebuild()
        assert index.check().ok


def test_a_newer_format_a_newer_setting_and_a_lost_manifest_are_refused(index_folder):
    with Index.open(index_folder) as index, index.snapshot() as snapshot:
        manifest = replace(snapshot.manifest, settings={"index": {"novelty": 1}})
    commit(index_folder, {schema.MANIFEST: manifest.to_bytes()})
    with pytest.raises(StoreError, match=r"novelty.*upgrade"):
        Index.open(index_folder)
    flip_first(index_folder, b"manifest")
    with pytest.raises(StoreError, match=r"damaged.*backup"):
        Index.open(index_folder)
    with lmdb.open(str(index_folder)) as environment, environment.begin(write=True) as transaction:
        transaction.put(b"format", b"songkin 99")
    with pytest.raises(StoreError, match=r"format 99.*upgrade"):
        Index.open(index_folder)


@pytest.mark.parametrize("kind", ["lmdb", "text"])
def test_a_foreign_database_is_refused_and_untouched(tmp_path, kind):
    data = tmp_path / "data.mdb"
    if kind == "lmdb":
        with (
            lmdb.open(str(tmp_path), lock=False) as environment,
            environment.begin(write=True) as transaction,
        ):
            transaction.put(b"mine", b"precious")
    else:
        data.write_text("precious\n" * 5000)
    before = data.read_bytes()
    with pytest.raises(StoreError, match="not a songkin index"):
        Index.open(tmp_path)
    assert (data.read_bytes(), os.listdir(tmp_path)) == (before, ["data.mdb"])


def test_no_truncation_or_ruined_page_crashes_the_process(index_folder):
    code = """
        folder = Path(sys.argv[1])
        whole, rng = (folder / "data.mdb").read_bytes(), np.random.default_rng(0)
        cut = [whole[:size] for size in (0, 100, 4096, 8192, len(whole) // 2, len(whole) - 4096)]
        first_words = np.frombuffer(whole, "<u8")[::512]
        nodes = 4096 * np.flatnonzero(first_words == np.arange(len(first_words)))  # pages with a header
        junks = bytes(4096), rng.bytes(4096)
        ruined = [whole[:at] + junk + whole[at + 4096 :] for at in nodes for junk in junks]
        for number, data in enumerate(cut + ruined):
            (folder / "data.mdb").write_bytes(data)
            try:
                with songkin.Index.open(folder) as index:
                    assert number >= len(cut) - 1
                    if index.check().ok:
                        assert_all_found(index)
                    else:
                        index.rebuild()
                        assert index.check().ok
                        print("repaired", len(index))
            except songkin.StoreError as error:
                print(error)
    """
    messages = finish(start_python(code, index_folder)).splitlines()
    assert all("truncated" in line or "not a songkin index" in line for line in messages[:5])
    assert "repaired 6" in messages
    assert not any("songkin rebuild" in line for line in messages)
    assert sorted(os.listdir(index_folder)) == ["data.mdb", "lock.mdb", "songkin.lock"]


def test_an_open_index_follows_a_data_file_that_was_salvaged(index_folder):
    with Index.open(index_folder) as first, Index.open(index_folder) as second:
        with first.snapshot() as snapshot:
            features = bytes(snapshot.reader.view(schema.key(schema.FEATURES, 1)))
        with open(index_folder / "data.mdb", "r+b") as file:
            file.seek(file.read().index(features) // 4096 * 4096)
            file.write(bytes(4096))
        with pytest.raises(StoreError, match="songkin rebuild"):
            first.remove(2)
        assert len(first.rebuild().failures) == 1
        assert second.remove(2).removed
        assert (len(first), first.check().problems) == (4, ())
