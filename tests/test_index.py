"""The Python API, in one process."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from index_tools import assert_all_found, assert_postings_are_exact, chroma_track, finish, start_python

import songkin
from songkin import Index, InputError, SettingsError, StoreError, UsageError
from songkin.indexer import adding, analysis
from songkin.indexer.catalogue import MemoryCatalogue
from songkin.synth import RATE, compose, render
from songkin.workers import InlinePool

INLINE = InlinePool()


@pytest.fixture
def index(index_folder):
    with Index.open(index_folder) as index:
        yield index


@pytest.fixture
def empty(tmp_path):
    with Index.open(tmp_path / "empty") as index:
        yield index


@pytest.fixture
def music(song_files, tmp_path, empty):
    """A folder of three songs that may be changed, indexed in `empty`."""
    (folder := tmp_path / "music").mkdir()
    for name, song in zip("abc", song_files, strict=False):
        shutil.copy(song, folder / f"{name}.wav")
    assert empty.add(folder, pool=INLINE).added == (1, 2, 3)
    return folder


@pytest.fixture
def decoded(monkeypatch):
    """The names of the files that are decoded from now on."""
    names, read_blocks = [], analysis.read_blocks

    def spy(path, **options):
        names.append(os.path.basename(path))
        return read_blocks(path, **options)

    monkeypatch.setattr(analysis, "read_blocks", spy)
    return names


def test_a_file_and_its_samples_find_their_track(index, song_files):
    samples, rate = soundfile.read(song_files[2])
    by_file, by_samples = index.query(song_files[2]), index.query(samples, rate=rate, name="upload")
    assert (by_file.matches[0].id, by_file.matches[0].track) == (3, str(song_files[2]))
    assert (by_samples.query, by_samples.matches[0].id) == ("upload", 3)
    assert by_file.duration == pytest.approx(len(samples) / rate, abs=0.1)
    assert songkin.compare(samples, song_files[2], rate=rate).matches[0].track == str(song_files[2])
    assert 3 not in [match.id for match in index.query_track(3, include_all=True).matches]


def test_query_many_keeps_order_and_records_failures(index, song_files, tmp_path):
    (bad := tmp_path / "bad.mp3").write_text("not audio")
    paths = [song_files[1], bad, tmp_path / "missing.wav", song_files[0]]
    results = list(index.query_many(paths, jobs=1))
    assert [result.query for result in results] == list(map(str, paths))
    assert [result.error is None for result in results] == [True, False, False, True]
    assert results[0] == index.query(song_files[1])
    with pytest.raises(InputError, match=r"bad\.mp3"):
        index.query(bad)


def test_a_query_is_named_as_it_was_given(empty, song_files, monkeypatch):
    monkeypatch.chdir(song_files[0].parent.parent)
    folder = song_files[0].parent.name
    results = empty.query_many([f"./{folder}/song1.wav", "missing", folder], pool=INLINE)
    assert [next(results).query for _ in range(3)] == [
        f"./{folder}/song1.wav",
        "missing",
        f"{folder}/song0.wav",
    ]


def test_an_empty_index_is_small_and_matches_nothing(empty, song_files):
    assert sum(entry.stat().st_size for entry in os.scandir(empty.directory)) < 100_000
    assert (len(empty), empty.query(song_files[0]).matches, empty.check().ok) == (0, (), True)
    assert empty.rebuild().tracks == 0


def test_adding_again_decodes_only_what_changed(empty, music, song_files, decoded):
    revision = empty.info().revision
    os.utime(music / "a.wav", (1, 1))
    assert empty.add(music, pool=INLINE).unchanged == (1, 2, 3)
    assert (decoded, empty.info().revision) == ([], revision)
    shutil.copy(song_files[4], music / "b.wav")
    shutil.copy(song_files[5], music / "d.wav")
    (music / "e.mp3").write_text("not audio")
    report = empty.add(music, pool=INLINE)
    assert (report.unchanged, report.updated, report.added) == ((1, 3), (2,), (4,))
    assert [failure.source for failure in report.failures] == [str(music / "e.mp3")]
    assert decoded == ["b.wav", "d.wav", "e.mp3"]
    assert empty.info().revision != revision
    assert_postings_are_exact(empty)


def test_a_moved_collection_keeps_its_ids_without_decoding(empty, music, decoded):
    deep = music.parent.joinpath(*["long " * 30] * 5, os.fsdecode(b"caf\xe9") + " 音楽 🎵")
    deep.parent.mkdir(parents=True)
    music.rename(deep)
    shutil.copy(deep / "a.wav", deep / "z.wav")
    report = empty.add(deep, pool=INLINE)
    assert (report.moved, report.added, decoded) == ((1, 2, 3), (4,), [])
    assert [track.track for track in empty.tracks()] == [str(deep / f"{name}.wav") for name in "abcz"]
    assert empty.check().ok
    assert empty.remove(deep / "b.wav").removed[0].id == 2


def test_a_link_is_not_a_new_track_and_a_rename_over_another_leaves_one(empty, music, decoded):
    (link := music.parent / "link").symlink_to(music)
    assert empty.add(link, pool=INLINE).unchanged == (1, 2, 3)
    (music / "a.wav").rename(music / "b.wav")
    assert empty.add(music, pool=INLINE).updated == (2,)
    assert ([track.id for track in empty.tracks()], decoded) == ([2, 3], [])
    assert_postings_are_exact(empty)


def test_a_file_that_goes_bad_keeps_its_old_track(empty, music):
    (music / "a.wav").write_bytes(b"")
    assert len(empty.add(music, pool=INLINE).failures) == 1
    assert len(empty) == 3


def test_remove_by_id_path_and_folder_when_the_audio_is_gone(empty, music, song_files):
    empty.add(shutil.copy(song_files[3], music.parent / "music2.wav"))
    shutil.rmtree(music)
    report = empty.remove(["1", music / "b.wav", 99, "", "nothing"])
    assert ([track.id for track in report.removed], len(report.failures)) == ([1, 2], 3)
    assert [track.id for track in empty.remove(music).removed] == [3]
    with pytest.raises(InputError, match="track 3"):
        empty.track(3)
    assert empty.remove(np.uint32(4)).removed
    assert empty.add(song_files[0]).added == (5,)


def test_samples_and_chroma_are_refreshed_by_name(empty):
    samples = render(compose(9, "A"))
    assert empty.add(samples, rate=RATE, name="take", title="T", artist="A").added == (1,)
    assert empty.add(samples, rate=RATE, name="take", title="T", artist="A").unchanged == (1,)
    assert empty.add(np.zeros(RATE * 2), rate=RATE, name="hush").failures[0].source == "hush"
    assert (empty.track(1).title, empty.track(1).artist) == ("T", "A")
    wrong = replace(chroma_track(3), chroma=np.ones((50, 11)))
    report = empty.add_chroma(iter([chroma_track(1, "x"), wrong, chroma_track(2, "x")]))
    assert (report.added, report.updated, report.failures[0].source) == ((2,), (2,), wrong.name)
    assert_postings_are_exact(empty)
    with pytest.raises(UsageError, match="rate"):
        empty.add(samples)


def test_the_vocabulary_depends_on_the_music_and_not_on_order_or_batches(empty, tmp_path, monkeypatch):
    tracks = [chroma_track(seed, seconds=150) for seed in range(24)]
    empty.add_chroma(tracks)
    monkeypatch.setattr(adding, "BATCH_TRACKS", 1)
    with Index.open(tmp_path / "other") as other:
        other.add_chroma(tracks[:1])
        assert max(other.info().words.values()) < min(empty.info().words.values())
        other.add_chroma(tracks[::-1])
        assert other.info().vocabulary == empty.info().vocabulary
        assert_postings_are_exact(other)
    with empty.snapshot() as stored:
        pairs = [(stored.track(id), stored.features(id)) for id in stored.ids()]
        memory = MemoryCatalogue(pairs, empty.settings.index)
        assert memory.vocabulary.to_bytes() == stored.vocabulary.to_bytes()
        assert (memory.count, memory.seconds) == (stored.count, stored.seconds) == (24, 3600)
        np.testing.assert_array_equal(memory.summaries()[1], stored.summaries()[1])
        assert memory.outlines(stored.ids()) == stored.outlines(stored.ids())
        np.testing.assert_array_equal(memory.durations(np.array([2, 5])), stored.durations(np.array([2, 5])))


def test_the_vocabulary_does_not_depend_on_the_number_of_threads():
    code = """
        from threadpoolctl import threadpool_limits
        from songkin.features.analysis import from_chroma
        from songkin.indexer.vocabulary import Vocabulary

        tracks = [from_chroma(it.chroma, it.frame_rate).compact() for it in map(chroma_track, range(24))]
        trained = set()
        for threads in (1, 2):
            with threadpool_limits(threads):
                trained.add(Vocabulary.train(tracks, songkin.load_settings().index, seconds=720).to_bytes())
        print(len(trained))
    """
    kernels = {"OPENBLAS_CORETYPE": "Haswell"}  # unlike those for AVX-512, these round differently on two
    assert finish(start_python(code, env=os.environ | kernels)) == "1\n"


def test_removed_tracks_free_their_space(empty):
    sizes = []
    for turn in range(12):
        empty.add_chroma([chroma_track(10 * turn + n, seconds=200) for n in range(6)])
        empty.remove([track.id for track in empty.tracks()][:-3])
        sizes.append(empty.info().bytes)
    assert sizes[-1] <= 1.25 * sizes[3]
    assert sum(empty.info().postings.values()) == empty.check().postings


def test_a_shard_keeps_the_vocabulary_that_it_borrowed(index, tmp_path, empty):
    with Index.open(tmp_path / "shard", vocabulary_from=index) as shard:
        shard.remove(shard.add_chroma([chroma_track(99)]).added)
        shard.add_chroma([chroma_track(seed, seconds=300) for seed in range(8)])
        shard.rebuild()
        assert (shard.info().vocabulary, shard.info().frozen) == (index.info().vocabulary, True)
        assert_all_found(shard)
    Index.open(tmp_path / "shard", vocabulary_from=index.directory).close()
    with pytest.raises(UsageError, match="another vocabulary"):
        Index.open(empty.directory, vocabulary_from=index)
    with pytest.raises(UsageError, match="no vocabulary"):
        Index.open(tmp_path / "new", vocabulary_from=empty)


def test_settings_are_recorded_and_changed_only_by_a_rebuild(index, tmp_path):
    (strict := tmp_path / "strict.toml").write_text('[search]\nstrictness = "strict"')
    (wider := tmp_path / "wider.toml").write_text("[index]\nbranching = 7")
    with pytest.raises(SettingsError, match="rebuild --config"):
        Index.open(index.directory, settings=wider)
    tracks = list(index.tracks())
    index.rebuild(settings=wider)
    assert (list(index.tracks()), set(index.info().words.values())) == (tracks, {7})
    with Index.open(index.directory, settings=strict) as other:
        assert (other.settings.index.branching, other.settings.search.strictness) == (7, "strict")
        assert other.info().settings.search.strictness == "normal"
    Index.open(tmp_path / "new", settings=strict).close()
    with Index.open(tmp_path / "new") as new:
        assert new.settings.search.strictness == "strict"
    assert_postings_are_exact(index)


def test_another_source_of_bars_analyses_the_files_again(empty, music, decoded, monkeypatch):
    analyse = analysis.analyse
    monkeypatch.setattr(analysis, "analyse", lambda blocks, bars: analyse(blocks))
    monkeypatch.setattr(adding, "INLINE_FILES", 3)
    (music / "c.wav").unlink()
    report = empty.rebuild(settings=empty.settings.updated({"index": {"bars": "madmom"}}))
    assert (decoded, report.tracks) == (["a.wav", "b.wav"], 3)
    assert [failure.source for failure in report.failures] == [str(music / "c.wav")]


def test_an_index_opened_twice_and_a_snapshot_across_writes(index, tmp_path):
    (link := tmp_path / "link").symlink_to(index.directory)
    with Index.open(link, readonly=True) as reader:
        with reader.snapshot() as before:
            index.remove([1, 2, 3])
            index.rebuild()
            assert (before.count, before.track(1).id, len(reader)) == (6, 1, 3)
            assert len(before.postings(0, np.arange(10))[1]) > reader.info().postings["long"]
        with pytest.raises(StoreError, match="closed"):
            before.nearest(0, np.zeros((1, 1), np.int32), np.zeros((1, 2), np.uint64), 1)
        with pytest.raises(StoreError, match="read-only"):
            reader.remove(4)
    assert [track.id for track in index.tracks(offset=1, limit=1)] == [5]
    index.close()
    index.close()
    with pytest.raises(StoreError, match="closed"):
        len(index)


def test_opening_creates_only_when_asked_and_leaves_other_files_alone(tmp_path):
    with pytest.raises(StoreError, match="songkin index"):
        Index.open(tmp_path / "none", create=False)
    assert not (tmp_path / "none").exists()
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(StoreError, match="not a folder"):
        Index.open(notes)
    with Index.open(tmp_path) as index:
        index.remove(index.add_chroma([chroma_track(0)]).added)
        index.rebuild()
    assert notes.read_text() == "mine"
    with Index.open() as index:
        assert index.directory == os.environ["SONGKIN_INDEX"]
