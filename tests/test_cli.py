"""The verbs, run as a user would run them."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
import soundfile

from songkin.cli import main
from songkin.cli.app import VERBS
from songkin.synth import RATE, compose, render, resample

COMMAND = [sys.executable, "-m", "songkin"]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    (folder / "music").mkdir()
    songs = [render(compose(seed, "ABC")) for seed in range(4)]
    for seed, samples in enumerate(songs):
        with soundfile.SoundFile(folder / "music" / f"{seed}.flac", "w", RATE, 1) as file:
            file.title, file.artist = f"Song {seed}", "=Band"
            file.write(samples)
    soundfile.write(folder / "fast.wav", resample(songs[2][10 * RATE : 35 * RATE], 1.2), RATE)
    soundfile.write(folder / "stranger.wav", render(compose(99, "AB")), RATE)
    (folder / "broken.mp3").write_text("not audio")
    assert main(["index", str(folder / "music"), "--index", str(folder / "index"), "--jobs", "1"]) == 0
    return folder


@pytest.fixture
def run(library, tmp_path, capsys, monkeypatch):
    """Run a command inside the library, on a copy of its index, and check its exit status."""
    monkeypatch.setenv("SONGKIN_INDEX", str(shutil.copytree(library / "index", tmp_path / "index")))
    monkeypatch.chdir(library)

    def run(*arguments, status=0):
        capsys.readouterr()
        actual = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert actual == status, printed
        return printed

    return run


def records(printed):
    return [json.loads(line) for line in printed.out.splitlines()]


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_has_help(verb, capsys):
    assert main([verb, "--help"]) == 0
    assert f"songkin {verb}" in capsys.readouterr().out


def test_version(run):
    assert run("--version").out.startswith("songkin 0.")


def test_query_names_the_source_and_says_no_match(run):
    lines = run("query", "fast.wav", "stranger.wav", "--jobs", 1).out.splitlines()
    assert lines[1].startswith("  recording") and lines[1].endswith("Song 2 - =Band")
    assert lines[-1] == "  no match"
    assert max(map(len, lines)) <= 80


def test_a_bad_query_gets_a_line_and_the_rest_carry_on(run):
    printed = run("query", "broken.mp3", "gone.mp3", "fast.wav", "--format", "jsonl", "--jobs", 1, status=1)
    broken, gone, fast = records(printed)
    assert broken["error"] and gone["error"] and fast["matches"][0]["title"] == "Song 2"
    errors = [line for line in printed.err.splitlines() if line.startswith("songkin: ")]
    assert [line.count(name) for line, name in zip(errors, ["broken.mp3", "gone.mp3"], strict=True)] == [1, 1]


def test_all_and_top(run):
    (record,) = records(run("query", "fast.wav", "--all", "--top", 2, "--format", "jsonl"))
    assert [match["verdict"] for match in record["matches"]] == ["recording", "none"]


def test_strictness_lasts_for_one_command(run):
    assert "Song 2" in run("query", "fast.wav", "--strictness", "strict").out
    assert json.loads(run("info", "--format", "json").out)["settings"]["search"]["strictness"] == "normal"


def test_compare_needs_no_index(run, tmp_path, monkeypatch):
    monkeypatch.setenv("SONGKIN_INDEX", str(tmp_path / "none"))
    (record,) = records(run("compare", "fast.wav", "music/2.flac", "--format", "jsonl"))
    assert record["matches"][0]["segments"][0]["tempo"] == pytest.approx(1.2, rel=0.02)
    assert "no match" in run("compare", "fast.wav", "music/1.flac").out
    (record,) = records(run("compare", "fast.wav", "broken.mp3", "--format", "jsonl", status=1))
    assert record["query"].endswith("fast.wav") and "broken.mp3" in record["error"]
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize("command", [["query", "fast.wav"], ["compare", "fast.wav", "music/2.flac"]])
def test_plot(run, tmp_path, command):
    run(*command, "--plot", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_index_again_adds_only_what_is_new(run):
    printed = run("index", "music", "broken.mp3", "stranger.wav", "--format", "json", "--jobs", 1, status=1)
    report = json.loads(printed.out)
    assert [report[key] for key in ("added", "unchanged", "failed", "tracks")] == [1, 4, 1, 5]
    assert report["failures"][0]["file"].endswith("broken.mp3") and "broken.mp3" in printed.err
    assert run("index", "music", "--quiet") == ("4 unchanged. The index holds 5 tracks.\n", "")


def test_list_and_remove(run):
    ids = {track["title"]: track["id"] for track in records(run("list", "--format", "jsonl"))}
    assert len(ids) == 4
    printed = run("remove", ids["Song 0"], "music/2.flac", "unknown.mp3", status=1)
    assert "Song 0" in printed.out and "Song 2" in printed.out and "unknown.mp3" in printed.err
    rows = list(csv.DictReader(io.StringIO(run("list", "--format", "csv").out)))
    assert sorted((row["title"], row["artist"]) for row in rows) == [
        ("Song 1", "'=Band"),
        ("Song 3", "'=Band"),
    ]
    assert "no match" in run("query", "fast.wav").out
    run("remove", "music")
    assert "empty" in run("list").err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf8(run, tmp_path):
    odd = shutil.copy("stranger.wav", tmp_path / "caf\udce9.wav")
    run("index", odd)
    assert r"caf\xe9.wav" in run("list").out
    (record,) = records(run("query", odd, "--format", "jsonl"))
    assert record["query"] == record["matches"][0]["track"] == str(odd)
    run("remove", odd)


@pytest.mark.parametrize("verb", ["info", "check", "rebuild"])
def test_summaries_in_every_format(run, verb):
    assert "4" in run(verb).out
    assert json.loads(run(verb, "--format", "json").out)["tracks"] == 4
    assert [record["tracks"] for record in records(run(verb, "--format", "jsonl"))] == [4]
    assert [row["tracks"] for row in csv.DictReader(io.StringIO(run(verb, "--format", "csv").out))] == ["4"]


def test_other_index_settings_take_a_rebuild(run):
    assert "rebuild" in run("query", "fast.wav", "--config", "paper", status=2).err
    run("rebuild", "--config", "paper", "--jobs", 1)
    assert len(json.loads(run("info", "--format", "json").out)["words"]) == 1


def test_evaluate(run, tmp_path):
    truth = tmp_path / "truth.csv"
    truth.write_text("query,track\nfast.wav,music/2.flac\nstranger.wav,\n")
    command = ["evaluate", truth, "--root", ".", "--at", 3, "--jobs", 1]
    assert "AP@3       1.000" in run(*command).out
    assert json.loads(run(*command, "--format", "json").out)["map"] == 1
    rows = csv.DictReader(io.StringIO(run(*command, "--format", "csv").out))
    assert [(row["query"], row["ranks"]) for row in rows] == [("fast.wav", "1"), ("stranger.wav", "")]


@pytest.mark.parametrize(
    "command", ["query fast.wav", "list", "remove 1", "info", "check", "rebuild", "evaluate truth.csv"]
)
def test_only_index_creates_an_index(run, tmp_path, command):
    printed = run(*command.split(), "--index", tmp_path / "none", status=1)
    assert "songkin index" in printed.err and printed.err.count("\n") == 1
    assert printed.out == "" and not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    "command",
    ["frobnicate", "query", "query fast.wav --top 0", "list --format xml", "query music --plot a.png"],
)
def test_wrong_usage(run, command):
    printed = run(*command.split(), status=2)
    assert printed.err and not printed.out


def test_an_unknown_setting_is_named(run, tmp_path):
    (tmp_path / "mine.toml").write_text("[search]\nstrictnes = 'strict'\n")
    assert "search.strictnes" in run("query", "fast.wav", "--config", tmp_path / "mine.toml", status=2).err


def test_a_closed_pipe_ends_quietly(run):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "list"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_legacy_terminal_prints_any_name(run):
    environment = os.environ | {"PYTHONIOENCODING": "latin-1"}
    done = subprocess.run([*COMMAND, "remove", "東京.mp3"], capture_output=True, env=environment)
    assert done.returncode == 1 and rb"\u6771\u4eac.mp3" in done.stderr


def test_ctrl_c_exits_130(run, tmp_path):
    for number in range(60):
        shutil.copy("fast.wav", tmp_path / f"{number}.wav")
    with subprocess.Popen(
        [*COMMAND, "query", *map(str, tmp_path.glob("*.wav")), "--jobs", "1"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate()
    assert process.returncode == 130 and b"Traceback" not in errors
