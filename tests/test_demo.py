"""The demo, and the synthesiser behind it."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

from songkin.cli import main
from songkin.synth import RATE, compose, render, resample


def test_demo_finds_every_source_and_leaves_nothing_behind(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SONGKIN_INDEX", str(tmp_path / "mine"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert main(["demo", "--format", "json", "--jobs", "1"]) == 0
    found = {
        Path(record["query"]).stem: {
            Path(match["track"]).stem: match["verdict"] for match in record["matches"]
        }
        for record in json.loads(capsys.readouterr().out)
    }
    assert found == {
        "cover": {"copper-sky": "cover"},
        "sped-up": {"glass-river": "recording"},
        "mashup": {"amber-road": "recording", "juniper": "recording"},
        "stranger": {},
    }
    assert list(tmp_path.iterdir()) == []


def test_demo_refuses_a_folder_in_use(tmp_path, capsys):
    (tmp_path / "mine.txt").write_text("mine")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "empty folder" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def test_a_seed_decides_a_song():
    assert np.array_equal(render(compose(1, "A"), style=2), render(compose(1, "A"), style=2))
    assert compose(1, "AB").sections["B"] == compose(1, "B").sections["B"] != compose(2, "B").sections["B"]


def test_tempo_and_speed_set_the_length():
    score = compose(3, "AB")
    assert len(render(score, tempo=1.25, rate=8000)) / 8000 == pytest.approx(score.duration / 1.25, abs=0.01)
    assert len(resample(render(score), 0.8)) / RATE == pytest.approx(score.duration / 0.8, abs=0.01)


def test_a_transposed_cover_keeps_the_pitch_classes_and_not_the_sound():
    def pitch_classes(samples):
        hertz = np.fft.rfftfreq(len(samples), 1 / RATE)
        heard = (hertz > 130) & (hertz < 2000)
        classes = np.round(12 * np.log2(hertz[heard] / 440)).astype(int) % 12
        return np.bincount(classes, np.abs(np.fft.rfft(samples))[heard] ** 2)

    score = compose(4, "AB")
    original, cover = pitch_classes(render(score)), pitch_classes(render(score, style=1, transpose=3))
    assert np.argmax([np.roll(original, shift) @ cover for shift in range(12)]) == 3
    assert abs(np.corrcoef(render(score), render(score, style=1))[0, 1]) < 0.2
