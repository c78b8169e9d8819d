"""The analysis, on signals whose answer is known."""

import numpy as np
import pytest

from songkin.features import Features, analyse, analyse_windows, analysis, from_chroma
from songkin.features.beats import estimate_downbeats
from songkin.features.patches import patches
from songkin.settings import load_settings
from songkin.synth import RATE, compose, render


@pytest.fixture(scope="module")
def song():
    return render(compose(3, "AB"))


def tone(note, seconds=3):
    return np.sin(2 * np.pi * 440 * 2 ** ((note - 69) / 12) * np.arange(seconds * RATE) / RATE).astype(
        np.float32
    )


@pytest.mark.parametrize(("note", "band"), [(40, 0), (60, 1), (69.3, 1), (86.7, 2)])
def test_a_tone_has_its_pitch_class_band_and_tuning(note, band):
    features = analyse([tone(note)])
    chroma = features.chroma().sum(axis=0)
    assert np.unravel_index(chroma.argmax(), chroma.shape) == (band, round(note) % 12)
    if band:
        assert features.tuning == pytest.approx(note - round(note), abs=0.1)


def test_level_and_block_size_change_nothing(song):
    whole = analyse([song])
    assert np.array_equal(analyse(np.array_split(song, 37)).notes, whole.notes)
    assert np.abs(analyse([song * 1e-4]).notes - whole.notes).mean() < 1e-3
    assert whole.duration == pytest.approx(len(song) / RATE)


@pytest.mark.parametrize("seed", range(4))
def test_beats_follow_the_tempo(seed):
    score = compose(seed, "AB")
    beats = analyse([render(score)]).beats
    assert np.median(np.diff(beats)) == pytest.approx(60 / score.bpm, rel=0.04)


@pytest.mark.parametrize(("metre", "phase"), [(4, 0), (4, 3), (3, 1)])
def test_bars_start_where_chords_change(metre, phase):
    chords = np.random.default_rng(0).random((30, 12)).astype(np.float32)
    chroma = np.repeat(chords, metre, axis=0)[metre - phase :]
    downbeats = estimate_downbeats(chroma, 2.0, np.arange(len(chroma), dtype=np.float32) / 2)
    assert np.array_equal(np.flatnonzero(downbeats), np.arange(phase, len(chroma), metre))


def test_stored_features_round_trip_and_notice_damage(song):
    compact = analyse([song]).compact()
    data = compact.to_bytes()
    assert Features.from_bytes(data).to_bytes() == data == compact.compact().to_bytes()
    assert np.array_equal(Features.from_bytes(data).notes, compact.notes)
    with pytest.raises(ValueError, match="damaged"):
        Features.from_bytes(data[:-9])


def test_windows_overlap_and_keep_time(song, monkeypatch):
    for name, seconds in (("WINDOW", 18), ("OVERLAP", 6), ("LAST_WINDOW", 24)):
        monkeypatch.setattr(analysis, f"{name}_SECONDS", seconds)
    long = np.tile(song, 2)
    whole, windows = analyse([long]), list(analyse_windows([long]))
    assert len(windows) > 2 and windows[-1].start + windows[-1].duration == pytest.approx(whole.duration)
    for window in windows:
        first = round(window.start * window.rate)
        assert np.array_equal(window.notes, whole.notes[first : first + len(window.notes)])


def test_transposed_music_gives_the_same_patches():
    chroma = np.repeat(np.random.default_rng(1).random((40, 12)) ** 4, 4, axis=0)
    layer = load_settings().index.layers["long"]
    own, moved = (patches(from_chroma(np.roll(chroma, by, axis=1), 4), layer, hop=1) for by in (0, 5))
    assert np.median((own.vectors * moved.vectors).sum(axis=1)) > 0.98
    assert np.mean((moved.rotations.astype(int) - own.rotations) % 12 == 5) > 0.7


def test_silence_has_no_patches():
    features = analyse([np.zeros(20 * RATE, np.float32)])
    assert not any(
        len(patches(features, layer, hop=1).times) for layer in load_settings().index.layers.values()
    )


@pytest.mark.parametrize(
    ("chroma", "rate", "message"),
    [
        (np.ones((12, 40)), 4, "shape"),
        (np.full((40, 12), np.nan), 4, "finite"),
        (-np.ones((40, 12)), 4, "negative"),
        (np.ones((40, 12)), 0, "frame rate"),
        (np.ones((2, 12)), 4, "at least 1 s"),
    ],
)
def test_bad_chroma_is_explained(chroma, rate, message):
    with pytest.raises(ValueError, match=message):
        from_chroma(chroma, rate)
