"""`Index.similar` and `songkin similar`, on synthesised songs."""

import csv
import json
from typing import get_args

import numpy as np
import pytest
import soundfile

import songkin
from songkin.cli import main
from songkin.results import SimilarBy
from songkin.synth import RATE, compose, render


@pytest.fixture
def index(index_folder):
    with songkin.Index.open(index_folder) as index:
        yield index


def ids(tracks):
    return [track.id for track in tracks]


@pytest.mark.parametrize("by", get_args(SimilarBy))
def test_a_file_and_its_track_give_the_same_other_songs(index, song_files, by):
    result = index.similar(song_files[0], by=by)
    assert sorted(ids(result.tracks)) == [2, 3, 4, 5, 6]
    scores = [track.score for track in result.tracks]
    assert scores == sorted(scores, reverse=True)
    assert (result.by, result.compared, result.versions) == (by, 5, ())
    assert index.similar(1, by=by, top=3).tracks == result.tracks[:3]


def test_versions_are_left_out_unless_they_are_wanted(index, song_files):
    (copy,) = index.add(render(compose(0, "AB"), tempo=1.02), rate=RATE, name="copy").added
    for source in (1, song_files[0]):
        result = index.similar(source)
        assert ids(result.versions) == [copy]
        assert sorted(ids(result.tracks)) == [2, 3, 4, 5, 6]
        kept = index.similar(source, keep_versions=True)
        assert (kept.tracks[0].id, kept.compared, kept.versions) == (copy, 6, ())
        assert 1 not in ids(kept.tracks)


@pytest.mark.parametrize("by", ["sound", "rhythm", "chroma-mfcc"])
def test_start_chooses_the_passage(index, song_files, by):
    first, second = (soundfile.read(song_files[number])[0][: 15 * RATE] for number in (1, 4))
    medley = np.concatenate([first, second])
    for start, id in ((2, 2), (17, 5), (29, 5)):
        result = index.similar(medley, rate=RATE, by=by, start=start, keep_versions=True)
        assert result.tracks[0].id == id
        assert by != "chroma-mfcc" or 0 <= result.tracks[0].query_start - result.start < 10
    assert result.start == pytest.approx(20)


def test_an_empty_index_and_one_of_chroma(tmp_path, song_files):
    with songkin.Index.open(tmp_path / "new") as index:
        assert index.similar(song_files[0]).tracks == ()
        chromas = np.random.default_rng(0).random((3, 120, 12)) ** 4
        beats = np.arange(0, 30, 0.5)
        index.add_chroma(songkin.ChromaTrack(f"c{n}", it, 4, beats=beats) for n, it in enumerate(chromas))
        result = index.similar(1)
        assert (result.by, sorted(ids(result.tracks))) == ("chroma", [2, 3])
        assert index.similar(song_files[0]).by == "chroma"
        with pytest.raises(songkin.InputError, match="c0: has no timbre"):
            index.similar(1, by="sound")


@pytest.mark.parametrize(
    "options", [{"by": "mood"}, {"top": 0}, {"top": None}, {"start": -1}, {"start": np.nan}, {"start": "1"}]
)
def test_wrong_options(index, options):
    with pytest.raises(songkin.UsageError):
        index.similar(1, **options)


def test_command(index_folder, song_files, capsys):
    def run(*arguments, status=0):
        assert main(["similar", *map(str, arguments), "--index", str(index_folder)]) == status
        return capsys.readouterr()

    printed = run(song_files[0], "--top", 2)
    assert len(printed.out.splitlines()) == 3
    assert "by sound with 5 of 6 tracks" in printed.err
    record = json.loads(run("--track", 1, "--by", "chroma", "--start", "0:05", "--format", "json").out)
    assert (record["query"], record["by"], record["start"]) == (str(song_files[0]), "chroma", 5)
    assert all(5 <= track["query_start"] < 15 for track in record["tracks"])
    rows = list(csv.DictReader(run("--track", 1, "--format", "csv").out.splitlines()))
    assert sorted(row["track"] for row in rows) == list(map(str, song_files[1:]))

    assert "either a FILE or --track" in run(status=2).err
    assert "either a FILE or --track" in run(song_files[0], "--track", 1, status=2).err
    assert "such as 75 or 1:15" in run(song_files[0], "--start", "soon", status=2).err
    assert "choose an earlier start" in run(song_files[0], "--start", "9:00", status=1).err
    assert "99" in run("--track", 99, status=1).err
    assert "missing.mp3" in run("missing.mp3", status=1).err


def test_a_silent_passage_is_refused(index, song_files):
    samples = np.pad(soundfile.read(song_files[0])[0][: 10 * RATE], (0, 15 * RATE))
    with pytest.raises(songkin.InputError, match="too few beats"):
        index.similar(samples, rate=RATE, start=12, keep_versions=True)
