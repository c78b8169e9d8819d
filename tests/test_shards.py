"""Shards answer as one index would, and merge into one."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from index_tools import assert_postings_are_exact, chroma_track, start_python

import songkin
from songkin import Index, SettingsError, StoreError, UsageError
from songkin.cli import main
from songkin.indexer.shards import ID_STRIDE
from songkin.workers import InlinePool


def build(folder, seeds, **options):
    with Index.open(folder, **options) as index:
        index.add_chroma([chroma_track(seed) for seed in seeds])
    return folder


def names(folder):
    with Index.open(folder, readonly=True) as index:
        return [track.track for track in index.tracks()]


def without_ids(result):
    return [replace(match, id=0) for match in result.matches]


@pytest.fixture(scope="module")
def shards(tmp_path_factory, _song_index, song_files):
    """The songs of `index_folder` in its vocabulary: two, none and four."""
    folders = [tmp_path_factory.mktemp("shard") for _ in range(3)]
    for folder, files in zip(folders, (song_files[:2], [], song_files[2:]), strict=True):
        with Index.open(folder, vocabulary_from=_song_index) as index:
            index.add(files, pool=InlinePool())
    return folders


def test_the_catalogue_is_that_of_one_index(shards, index_folder):
    ids = np.array([0, 1, 2, *range(2 * ID_STRIDE + 1, 2 * ID_STRIDE + 5)])  # by the id in one index
    with (
        Index.open(index_folder) as one,
        Index.open(shards) as many,
        one.snapshot() as whole,
        many.snapshot() as parts,
    ):
        assert (parts.count, parts.seconds) == (whole.count, pytest.approx(whole.seconds))
        assert parts.ids().tolist() == parts.summaries()[0].tolist() == ids[1:].tolist()
        assert np.array_equal(parts.summaries()[1], whole.summaries()[1])
        assert np.array_equal(parts.durations(ids[[5, 1, 3]]), whole.durations([5, 1, 3]))
        assert parts.outlines(ids[[5, 1, 3, 1]]) == whole.outlines(np.array([5, 1, 3, 1]))
        for layer, (words, postings) in enumerate(whole.vocabulary.encode(whole.features(3), 0)):
            for keep in (1, 7, 500):  # the last leaves slots empty
                question = (layer, words.astype(np.int32)[:, None], postings["signature"], keep)
                expected = whole.nearest(*question)
                assert np.array_equal(parts.nearest(*question), expected._replace(track=ids[expected.track]))
            offsets, expected = whole.postings(layer, np.unique(words))
            expected["track"] = ids[expected["track"]]
            found = parts.postings(layer, np.unique(words))
            assert (found[0].tolist(), found[1].tobytes()) == (offsets.tolist(), expected.tobytes())


def test_answers_are_those_of_one_index(shards, index_folder, song_files):
    with Index.open(index_folder) as one, Index.open(shards) as many:
        found = many.query(song_files[4], include_all=True)
        assert without_ids(found) == without_ids(one.query(song_files[4], include_all=True))
        best = found.matches[0]
        assert (best.id, many.track(best.id).track) == (2 * ID_STRIDE + 3, str(song_files[4]))
        assert without_ids(many.query_track(best.id, include_all=True)) == without_ids(
            one.query_track(5, include_all=True)
        )
        assert (many.info().tracks, many.info().postings) == (6, one.info().postings)
        assert many.check().ok
        for unknown in (-1, 3, ID_STRIDE + 1, 3 * ID_STRIDE + 1):
            with pytest.raises(songkin.InputError):
                many.track(unknown)


def test_a_track_in_two_shards_is_reported_once(shards, index_folder, song_files):
    with Index.open([shards[0], index_folder]) as many:
        assert [match.track for match in many.query(song_files[0]).matches] == [str(song_files[0])]


def test_the_verbs_take_several_indexes(shards, song_files, tmp_path, capsys):
    options = [f"--index={folder}" for folder in shards]
    assert main(["list", *options, "--format", "json"]) == 0
    assert [row["track"] for row in json.loads(capsys.readouterr().out)] == list(map(str, song_files))
    assert main(["monitor", str(song_files[3]), "--out", str(tmp_path), "--no-excerpts", *options]) == 0
    assert json.loads((tmp_path / "results.jsonl").read_text())["matches"][0]["track"] == str(song_files[3])
    for verb in (["remove", "1"], ["rebuild"], ["index", str(song_files[0])], ["merge", str(tmp_path)]):
        assert main([*verb, *options]) == 2
        assert "one at a time" in capsys.readouterr().err
    assert len(names(shards)) == 6


def test_shards_that_do_not_fit_are_refused(shards, tmp_path):
    with pytest.raises(UsageError, match="another vocabulary"):
        Index.open([shards[0], build(tmp_path / "other", [1])])
    with pytest.raises(UsageError, match="same index"):
        Index.open([shards[0], shards[0]])
    with pytest.raises(StoreError, match="no index here"):
        Index.open([shards[0], tmp_path / "missing"])
    assert not (tmp_path / "missing").exists()


def test_a_merged_index_is_the_one_that_indexing_builds(shards, index_folder, tmp_path, capsys):
    command = ["merge", *map(str, shards), "--index", str(tmp_path / "all"), "--format", "json"]
    for counts in ((6, 0), (0, 6)):
        assert main(command) == 0
        report = json.loads(capsys.readouterr().out)
        assert (report["added"], report["unchanged"], report["tracks"]) == (*counts, 6)
    with Index.open(tmp_path / "all") as merged, Index.open(index_folder) as built:
        assert list(merged.tracks()) == list(built.tracks())
        assert merged.info().vocabulary == built.info().vocabulary
        assert_postings_are_exact(merged)


def test_merging_doubles_no_track_whatever_the_vocabularies(tmp_path):
    first, second = build(tmp_path / "a", [1, 2]), build(tmp_path / "b", [2, 3])
    with Index.open(second) as index:
        index.add_chroma([chroma_track(9, name="chords 1", seconds=20)])
    for added in (3, 0):
        report = songkin.merge([first, second], tmp_path / "all")
        assert (len(report.added), report.updated) == (added, ())
    with Index.open(tmp_path / "all") as merged:
        assert [round(track.duration) for track in merged.tracks()] == [20, 30, 30]
    assert songkin.merge([first, second], first).added == (3,)


def test_a_later_merge_follows_a_moved_file(song_files, tmp_path):
    path = shutil.copy(song_files[0], tmp_path / "old.wav")
    with Index.open(tmp_path / "shard") as shard:
        shard.add(path)
        songkin.merge(shard.directory, tmp_path / "all")
        os.rename(path, tmp_path / "new.wav")
        shard.add(tmp_path / "new.wav")
        songkin.merge(shard.directory, tmp_path / "all")
    assert names(tmp_path / "all") == [str(tmp_path / "new.wav")]


def test_other_settings_are_refused_before_anything_is_written(tmp_path):
    settings = songkin.load_settings().updated({"index": {"branching": 7}})
    first, other = build(tmp_path / "a", [1]), build(tmp_path / "b", [2], settings=settings)
    for sources, target in (([first, other], tmp_path / "all"), ([other], first)):
        with pytest.raises(SettingsError, match=r"b: has other \[index\] settings .*branching"):
            songkin.merge(sources, target)
    assert (names(first), (tmp_path / "all").exists()) == (["chords 1"], False)


def test_a_killed_merge_is_finished_by_the_next(tmp_path):
    sources = [build(tmp_path / "a", range(3)), build(tmp_path / "b", range(2, 6))]
    code = """
        import os, signal
        from songkin.indexer import adding
        adding.BATCH_TRACKS = 2
        def progress(stage, done, total):
            if (stage, done) == ("copying", 3):
                os.kill(os.getpid(), signal.SIGKILL)
        songkin.merge(sys.argv[2:], sys.argv[1], progress=progress)
    """
    start_python(code, tmp_path / "all", *sources).communicate()
    assert 0 < len(names(tmp_path / "all")) < 6
    songkin.merge(sources, tmp_path / "all")
    songkin.merge(sources, tmp_path / "undisturbed")
    with Index.open(tmp_path / "all") as resumed, Index.open(tmp_path / "undisturbed") as undisturbed:
        assert list(resumed.tracks()) == list(undisturbed.tracks())
        assert (len(resumed), resumed.info().vocabulary) == (6, undisturbed.info().vocabulary)
        assert resumed.check().ok
