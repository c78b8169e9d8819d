"""Synthesised songs and an index of them, made once a session."""

import shutil

import pytest
import soundfile

import songkin
from songkin.synth import RATE, compose, render

SONGS = 6


@pytest.fixture(autouse=True)
def _spare_the_users_index(monkeypatch, tmp_path):
    monkeypatch.setenv("SONGKIN_INDEX", str(tmp_path / "default-index"))


@pytest.fixture(scope="session")
def song_files(tmp_path_factory):
    """WAV files of 26 to 42 s, alone in their folder. Copy them before changing them."""
    folder = tmp_path_factory.mktemp("songs")
    for seed in range(SONGS):
        soundfile.write(folder / f"song{seed}.wav", render(compose(seed, "AB")), RATE)
    return sorted(folder.iterdir())


@pytest.fixture(scope="session")
def _song_index(tmp_path_factory, song_files):
    from songkin.workers import InlinePool

    folder = tmp_path_factory.mktemp("index")
    with songkin.Index.open(folder) as index:
        assert len(index.add(song_files, pool=InlinePool()).added) == SONGS
    return folder


@pytest.fixture
def index_folder(_song_index, tmp_path):
    """This test's own copy of an index of `song_files`, whose ids are 1, 2, ..."""
    return shutil.copytree(_song_index, tmp_path / "index")
