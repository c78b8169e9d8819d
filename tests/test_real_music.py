"""The main job on real music: Debian's drascula-music, from the folder that SONGKIN_TEST_MUSIC names."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from songkin.audio import RATE, read_audio
from songkin.synth import resample

MUSIC = os.environ.get("SONGKIN_TEST_MUSIC")
INDEXED = (2, 3, 5, 6, 9, 11, 14, 15, 16, 18)
STRANGER = 23

pytestmark = pytest.mark.skipif(not MUSIC, reason="SONGKIN_TEST_MUSIC is not set; see data/README.md")


def track(number):
    return Path(MUSIC, f"track{number}.ogg")


def clip(number):
    samples = read_audio(track(number), start=20, end=50)
    return samples * (0.1 / samples.std())


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")

    def songkin(*arguments):
        command = [
            sys.executable,
            "-m",
            "songkin",
            *arguments,
            "--index",
            folder / "index",
            "--format",
            "json",
        ]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

    queries = {
        "fast": resample(clip(2), 1.25),
        "slow": resample(clip(11), 0.85),
        "noisy": clip(14) + np.random.default_rng(0).normal(0, 0.1, len(clip(14))),
        "medley": np.concatenate([clip(5), clip(16)]),
        "stranger": clip(STRANGER),
    }
    for name, samples in queries.items():
        soundfile.write(folder / f"{name}.mp3", samples.clip(-1, 1), RATE)
    assert songkin("index", *map(track, INDEXED))["added"] == len(INDEXED)
    records = songkin("query", *folder.glob("*.mp3"))
    return {Path(record["query"]).stem: record["matches"] for record in records}


@pytest.mark.parametrize(
    ("query", "source", "speed"), [("fast", 2, 1.25), ("slow", 11, 0.85), ("noisy", 14, 1)]
)
def test_an_altered_clip_is_named_and_measured(answers, query, source, speed):
    best = answers[query][0]
    assert (Path(best["track"]).name, best["verdict"]) == (track(source).name, "recording")
    segment = max(best["segments"], key=lambda segment: segment["query_end"] - segment["query_start"])
    assert segment["tempo"] == pytest.approx(speed, rel=0.02)
    assert segment["pitch"] == pytest.approx(12 * np.log2(speed), abs=0.3)


def test_both_songs_of_a_medley_are_named(answers):
    assert {Path(match["track"]).name for match in answers["medley"][:2]} == {track(5).name, track(16).name}


def test_a_song_that_is_not_indexed_has_no_match(answers):
    assert answers["stranger"] == []
