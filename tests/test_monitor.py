"""Monitoring jobs: what they write, what they search again, and what they survive."""

import csv
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from index_tools import PATIENCE, wait_until

import songkin
from songkin import Segment
from songkin.audio import read_audio
from songkin.cli import main
from songkin.monitor import meter
from songkin.monitor.evidence import chorus_part, excerpt_span
from songkin.monitor.folder import JOURNAL, claim
from songkin.synth import RATE, compose, render, resample
from songkin.workers import InlinePool


def clip(path, start, end):
    return soundfile.read(path, start=start * RATE, stop=end * RATE, dtype="float32")[0]


def records(folder):
    lines = [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]
    by_name = {os.path.basename(record["query"]): record for record in lines}
    assert len(by_name) == len(lines)
    return by_name


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def uploads(tmp_path, song_files):
    folder = tmp_path / "uploads"
    folder.mkdir()
    soundfile.write(folder / "a.wav", clip(song_files[0], 5, 17), RATE)
    soundfile.write(folder / "b.wav", resample(clip(song_files[1], 0, 24), 1.2), RATE)
    return folder


@pytest.fixture
def index(index_folder):
    with songkin.Index.open(index_folder) as index:
        yield index


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def monitor(index, uploads, out):
    def monitor(paths=uploads, folder=out, *, index=index, **options):
        return index.monitor(paths, folder, **{"pool": InlinePool(), **options})

    return monitor


def test_records_are_those_of_query_with_no_limit_on_length(monitor, index, uploads, out):
    limited = index.settings.updated({"limits": {"query_minutes": 0.1}})
    with songkin.Index.open(index.directory, settings=limited) as other:
        with pytest.raises(songkin.InputError, match="too long"):
            other.query(uploads / "a.wav")
        report = monitor(index=other)
    assert (report.files, report.searched, report.matched, report.failures) == (2, 2, 2, ())
    for name, record in records(out).items():
        assert record.items() >= index.query(uploads / name).record().items()


def test_a_cue_for_each_use_and_totals_for_each_track(monitor, index, song_files, tmp_path, out):
    song = render(compose(40, "AB"))
    index.add(song, rate=RATE, name="array", title="=1+1", artist="Zoë, 歌")
    radio = np.concatenate([song[: 20 * RATE], clip(song_files[2], 0, 15), song[: 20 * RATE]])
    soundfile.write(path := tmp_path / "radio.wav", radio, RATE)
    monitor(path)
    cues = rows(out / "cues.csv")
    assert (out / "cues.csv").read_bytes().startswith(b"\xef\xbb\xbfquery,")
    assert [cue["title"] for cue in cues] == ["'=1+1", "", "'=1+1"]
    assert [float(cue["query_start"]) for cue in cues] == pytest.approx([0, 20, 35], abs=2)
    assert cues[2]["start"].startswith("00:00:3")
    first, second = rows(out / "totals.csv")
    assert (first["artist"], first["files"], first["uses"], second["uses"]) == ("Zoë, 歌", "1", "2", "1")
    assert float(first["seconds"]) == float(first["recording_seconds"]) == pytest.approx(40, abs=3)
    (evidence,) = (it for it in records(out)["radio.wav"]["evidence"] if it["id"] == int(first["id"]))
    assert all(use["query_excerpt"] and not use["track_excerpt"] for use in evidence["segments"])


def test_both_excerpts_hold_the_same_moment(monitor, out):
    monitor()
    use = records(out)["b.wav"]["evidence"][0]["segments"][0]
    query, track = read_audio(out / use["query_excerpt"]), read_audio(out / use["track_excerpt"])
    assert len(track) / len(query) == pytest.approx(1.2, abs=0.03)
    likeness = np.correlate(resample(track[: 3 * RATE], 1.2), query[RATE // 2 : RATE * 3 // 2])
    assert likeness.argmax() / RATE == pytest.approx(0.5, abs=0.2)


def test_which_uses_include_the_chorus():
    spans = [(30, 50), (90, 110)]
    assert chorus_part(Segment(0, 33, 0, 33, 1, 0), spans) is None
    assert chorus_part(Segment(0, 5, 95, 100, 1, 0), spans) == (95, 100)
    segment = Segment(100, 130, 60, 120, 2, 0)
    assert excerpt_span(segment, chorus_part(segment, spans)) == (115, 125)


def test_only_new_and_changed_files_are_searched(monitor, uploads, song_files, out):
    monitor()
    before = records(out)
    os.utime(uploads / "a.wav", (1, 1))
    (uploads / "b.wav").rename(uploads / "moved.wav")
    assert monitor().searched == 0
    assert {name: it["matches"] for name, it in records(out).items()} == {
        "a.wav": before["a.wav"]["matches"],
        "moved.wav": before["b.wav"]["matches"],
    }
    soundfile.write(uploads / "a.wav", clip(song_files[3], 5, 17), RATE)
    shutil.copy(uploads / "moved.wav", uploads / "copy.wav")
    assert monitor().searched == 2
    ids = {name: record["matches"][0]["id"] for name, record in records(out).items()}
    assert ids == {"a.wav": 4, "moved.wav": 2, "copy.wav": 2}
    assert len(os.listdir(out / "excerpts")) == 5  # the copies share that of the track


def test_a_change_of_index_or_settings_is_noticed(monitor, index, uploads, out):
    monitor()
    index.remove(1)
    assert monitor(uploads / "a.wav").outdated == 1
    assert records(out)["a.wav"]["matches"] == []
    assert "For 1 file, the index or the settings differed" in (out / "report.html").read_text()
    strict = index.settings.updated({"search": {"strictness": "strict"}})
    with songkin.Index.open(index.directory, settings=strict) as other:
        assert [monitor(index=other).outdated, monitor(index=other).searched] == [2, 0]


def test_min_duration_needs_no_new_search_and_excerpts_do(monitor, out):
    assert monitor(min_duration=16, excerpts=False).matched == 1
    assert len(rows(out / "cues.csv")) == 1 and not (out / "excerpts").exists()
    report = monitor(excerpts=False)
    assert (report.searched, report.matched) == (0, 2)
    assert monitor().searched == 2 and len(os.listdir(out / "excerpts")) == 4


def test_results_outlive_their_files_until_pruned(monitor, uploads, out):
    monitor()
    (uploads / "a.wav").unlink()
    assert monitor().kept == 1
    assert len(monitor([uploads / "a.wav"], prune=True).failures) == 1
    assert all(records(out)[name]["matches"] for name in ("a.wav", "b.wav"))
    monitor(prune=True)
    assert list(records(out)) == ["b.wav"] and len(os.listdir(out / "excerpts")) == 2


def test_a_bad_file_is_recorded_and_only_a_passing_failure_is_retried(monitor, uploads, out):
    class Dying(InlinePool):
        def map(self, function, items, **options):
            for item, result in super().map(function, items):
                yield item, songkin.SongkinError("its worker died") if item.endswith("a.wav") else result

    (uploads / os.fsdecode(b"caf\xe9.mp3")).write_text("not audio")
    assert len(monitor([uploads, uploads / "missing.wav"], pool=Dying()).failures) == 3
    errors = {name: (record["error"] or "")[:12] for name, record in records(out).items()}
    assert errors == {
        "a.wav": "its worker d",
        "b.wav": "",
        "caf\udce9.mp3": "is not audio",
        "missing.wav": "no such file",
    }
    report = monitor()
    assert (report.searched, report.matched, len(report.failures), len(records(out))) == (1, 2, 1, 3)


def test_its_own_excerpts_are_not_searched_and_foreign_files_stay(monitor, uploads):
    out = uploads / "out"
    monitor(folder=out)
    for name in ("notes.txt", "excerpts/notes.txt"):
        (out / name).write_text("mine")
    assert monitor(folder=out).files == 2
    assert (out / "notes.txt").read_text() == (out / "excerpts/notes.txt").read_text() == "mine"
    (uploads / "report.html").write_text("mine")
    with pytest.raises(songkin.UsageError, match="not from a job"):
        monitor(folder=uploads)
    assert (uploads / "report.html").read_text() == "mine"


def test_a_torn_journal_costs_only_its_last_file(monitor, out):
    monitor()
    before = records(out)
    for name in (JOURNAL, "results.jsonl"):
        (out / name).write_bytes((out / name).read_bytes()[:-40])
    assert [monitor().searched, monitor().searched] == [1, 0]
    assert records(out) == before


def test_an_interrupted_job_reports_what_it_has(monitor, out):
    class Interrupted(InlinePool):
        def map(self, function, items, **options):
            yield next(super().map(function, items))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        monitor(pool=Interrupted())
    assert len(rows(out / "cues.csv")) == 1 and "1 file to go" in (out / "report.html").read_text()
    assert monitor().searched == 1


def test_progress_moves_inside_a_file(tmp_path, song_files, monkeypatch):
    monkeypatch.setattr(meter, "NOTE_SECONDS", 0.001)
    path, seen = str(song_files[0]), []
    half = np.zeros(soundfile.info(path).frames // 2)

    def blocks():
        count = len(seen)
        wait_until(lambda: len(seen) > count + 2)
        yield half

    with meter.Meter({path: 999_000}, str(tmp_path), lambda *call: seen.append(call[1:])) as progress:
        list(meter.noted(blocks(), path, str(tmp_path)))
        wait_until(lambda: (499, 1000) in seen)
        progress.finish(path)
    assert seen == sorted(seen) and seen[-1] == (1000, 1000)


def test_killed_jobs_resume_with_nothing_lost_or_doubled(monitor, index, uploads, song_files, out, tmp_path):
    for number, song in enumerate(song_files):
        soundfile.write(uploads / f"{number}.wav", clip(song, 2, 14), RATE)
    command = [sys.executable, "-m", "songkin", "monitor", uploads, "--out", out, "--index", index.directory]
    results, seen = out / "results.jsonl", set()

    def finished():
        return results.read_text().count("\n") if results.exists() else -1

    for lines in (0, 1, 3):
        with subprocess.Popen([*command, "-j", "2"], stdout=subprocess.DEVNULL) as job:
            wait_until(lambda job=job, lines=lines: job.poll() is not None or finished() >= lines)
            job.kill()
        assert job.returncode <= 0
        assert seen <= set(records(out))
        seen = set(records(out))
    last = subprocess.run([*command, "-j1", "--format", "json"], capture_output=True, timeout=PATIENCE)
    assert last.returncode == 0 and json.loads(last.stdout)["searched"] <= 8 - len(seen)
    monitor(folder=tmp_path / "undisturbed")
    for name in ("results.jsonl", "cues.csv", "totals.csv"):
        assert (out / name).read_bytes() == (tmp_path / "undisturbed" / name).read_bytes()
    assert sorted(os.listdir(out / "excerpts")) == sorted(os.listdir(tmp_path / "undisturbed" / "excerpts"))


def test_exit_statuses_and_a_second_job(monitor, index, uploads, out, capsys):
    (uploads / "bad.mp3").write_text("not audio")
    monitor()
    command = ["monitor", str(uploads), "--out", str(out), "--index", index.directory]
    assert main(command) == 1
    assert "3 files, 0 searched now: 2 with a match, 1 failed" in capsys.readouterr().out
    assert main([*command, "--exit-on-match"]) == 3
    (uploads / "bad.mp3").unlink()
    assert main([*command, "--exit-on-match", "--min-duration", "60"]) == 0
    assert main([*command, "--min-duration", "nan"]) == 2
    with claim(str(out)):
        second = subprocess.run([sys.executable, "-m", "songkin", *command], capture_output=True, text=True)
    assert second.returncode == 1 and "another monitoring job is running" in second.stderr
