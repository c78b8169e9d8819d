"""`songkin structure`, run as a user would run it."""

import csv
import io
import json
import shutil

import mir_eval
import numpy as np
import pytest
import soundfile

import songkin
from songkin.cli import main
from songkin.synth import RATE, compose, render
from songkin.workers import LocalPool


@pytest.fixture(scope="module")
def music(tmp_path_factory):
    folder = tmp_path_factory.mktemp("structure")
    soundfile.write(folder / "song.wav", render(compose(0, "ABABCB")), RATE)
    soundfile.write(folder / "plain.wav", render(compose(2, "ABC")), RATE)
    (folder / "broken.mp3").write_text("not audio")
    return folder


@pytest.fixture
def run(music, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(shutil.copytree(music, tmp_path / "music"))

    def run(*arguments, status=0):
        actual, printed = main(["structure", *arguments]), capsys.readouterr()
        assert actual == status, printed
        return printed

    return run


def test_the_table_gives_form_sections_and_chorus(run):
    text = run("song.wav", "plain.wav").out
    assert "form ABABCB, chorus " in text
    assert text.count("  B  chorus\n") == 3
    assert "form A, no chorus" in text


def test_a_bad_file_fails_alone_and_keeps_its_place(run):
    printed = run("song.wav", "broken.mp3", "gone.wav", "plain.wav", "--format", "jsonl", status=1)
    records = [json.loads(line) for line in printed.out.splitlines()]
    assert [(it["file"], it["form"], bool(it["error"]), bool(it["chorus"])) for it in records] == [
        ("song.wav", "ABABCB", False, True),
        ("broken.mp3", "", True, False),
        ("gone.wav", "", True, False),
        ("plain.wav", "A", False, False),
    ]
    assert records[0]["chorus"] in records[0]["sections"]
    assert "broken.mp3" in printed.err


def test_csv_has_a_row_a_section(run):
    rows = list(csv.DictReader(io.StringIO(run("song.wav", "broken.mp3", "--format", "csv", status=1).out)))
    assert [(row["label"], row["chorus"]) for row in rows[:2]] == [("A", "False"), ("B", "True")]
    assert len(rows) == 7
    assert rows[-1]["error"]


def test_lab_clip_and_plot_agree_with_the_record(run):
    name = shutil.copy("song.wav", "$x^$ \u66f2.wav")
    found = json.loads(
        run(name, "--lab", "a.lab", "--clip", "a.wav", "--plot", "a.svg", "--format", "jsonl").out
    )
    intervals, labels = mir_eval.io.load_labeled_intervals("a.lab")
    assert intervals.tolist() == [[it["start"], it["end"]] for it in found["sections"]]
    assert "".join(labels) == found["form"]
    chorus = found["chorus"]
    heard = soundfile.read(name, start=round(chorus["start"] * RATE), stop=round(chorus["end"] * RATE))[0]
    clip = soundfile.read("a.wav")[0]
    assert (
        np.corrcoef(heard, np.interp(np.arange(len(heard)) * 32000 / RATE, np.arange(len(clip)), clip))[0, 1]
        > 0.9
    )
    with open("a.svg", encoding="utf-8") as plot:
        assert "ABABCB" in plot.read()


def test_a_folder_gets_a_file_a_song_even_when_names_clash(run, tmp_path):
    shutil.copy("song.wav", tmp_path / "song.wav")
    printed = run("song.wav", "../song.wav", "plain.wav", "--lab", "../out/", "--clip", "../out/")
    written = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert written == ["plain.lab", "song-2.lab", "song-2.mp3", "song.lab", "song.mp3"]
    assert "plain.wav: has no chorus" in printed.err
    assert "already exists" in run("song.wav", "--clip", "../out", status=1).err


@pytest.mark.parametrize(
    "arguments",
    [
        ("--clip", "plain.wav", "song.wav"),
        ("--lab", "plain.wav", "song.wav"),
        ("--plot", "a.gif", "song.wav"),
        ("--lab", "a.lab", "song.wav", "plain.wav"),
        ("--method", "best", "song.wav"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(run, music, tmp_path, arguments):
    assert run(*arguments, status=2).out == ""
    assert (tmp_path / "music" / "plain.wav").read_bytes() == (music / "plain.wav").read_bytes()


def test_an_unwritable_target_still_prints_the_result(run):
    printed = run("song.wav", "--lab", "nowhere/a.lab", status=1)
    assert "ABABCB" in printed.out
    assert "nowhere/a.lab: cannot be written" in printed.err


def test_a_long_file_is_refused_before_it_is_analysed(run, tmp_path, monkeypatch):
    (tmp_path / "short.toml").write_text("[limits]\nstructure_minutes = 1\n")
    monkeypatch.setattr("songkin.features.analysis.fine_notes", None)
    assert "too long (the limit is 1 min)" in run("song.wav", "--config", "../short.toml", status=1).err


def test_workers_give_the_same_results(music):
    assert list(songkin.find_structures(music, pool=LocalPool(1))) == list(songkin.find_structures(music))
