"""Outlines, the rough alignment that screens them, and the bar that the crowd of rivals sets."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from songkin import Track
from songkin.audio import RATE
from songkin.engine import screening, search
from songkin.engine.alignment import BIAS, GAP
from songkin.engine.verdicts import COVER_BAR, cover_bar
from songkin.features import analyse, from_chroma
from songkin.features.harmony import Harmony
from songkin.features.outline import GRID, HEADER, alike, meanings, outline, outlined_frames
from songkin.features.timbre import CEPSTRA
from songkin.indexer.catalogue import MemoryCatalogue
from songkin.settings import load_settings


def playing(work, seed=0, *, seconds=150, key=0, tempo=1.0, noise=0.3, timbre=False):
    """A chord a second, under noise of its own. Its timbre, if any, follows the work too."""
    written, played = np.random.default_rng(work), np.random.default_rng([work, seed])
    chords = np.roll(written.random((seconds, 12)) ** 4, key, axis=1).repeat(4, axis=0)
    beats = np.arange(2 * seconds + 1) / 2 / tempo
    features = from_chroma(chords + noise * played.random(chords.shape), 4 * tempo, beats=beats)
    if timbre:
        features = replace(features, timbre=written.normal(size=(len(features.beats) - 1, CEPSTRA)))
    return features.compact()


def screen(query, tracks, pairs):
    catalogue = SimpleNamespace(outlines=lambda ids: [outline(tracks[id]) for id in ids])
    return screening.screen(catalogue, Harmony(query), *np.array(pairs).T)


def naive_score(query, track, key):
    """The same alignment, cell by cell in floating point."""
    harmony, data = Harmony(query), outline(track)
    codes = np.frombuffer(data, np.uint8, offset=HEADER.size).reshape(-1, 8).astype(int)
    frames = meanings()[codes[:, :7]].sum(axis=1)
    chance = harmony.chance * Harmony(track).chance
    if len(query.timbre) and len(track.timbre):
        frames, chance = frames + meanings()[256 + codes[:, 7]], chance * screening.PHRASED_CHANCE
    frames[:, :36] = np.roll(frames[:, :36].reshape(-1, 3, 12), key, axis=2).reshape(-1, 36)
    alikeness = frames @ outlined_frames(harmony).T
    gains = alikeness - screening.SPREADS * np.sqrt(np.mean(alikeness[:: screening.SAMPLING] ** 2)) - BIAS
    totals = np.zeros(np.add(gains.shape, 2))
    for i, j in np.ndindex(gains.shape):
        before = max(totals[i + 1, j + 1], totals[i + 1, j] - GAP, totals[i, j + 1] - GAP)
        totals[i + 2, j + 2] = max(0, before + gains[i, j])
    return totals.max() * GRID.step / chance


@pytest.mark.parametrize("seconds", [20, 48, 49, 130])  # 48 s fill one vector exactly
@pytest.mark.parametrize("timbres", [(False, False), (True, False), (False, True), (True, True)])
def test_the_compiled_alignment_agrees_with_a_naive_one(seconds, timbres):
    query = playing(1, 1, seconds=seconds, key=3, timbre=timbres[0])
    for work in (1, 2):
        track = playing(work, seconds=seconds, tempo=0.9, timbre=timbres[1])
        expected = naive_score(query, track, 3)
        assert screen(query, [track], [(0, 3)]).scores[0] == pytest.approx(expected, rel=0.03, abs=0.15)


def test_each_track_comes_once_in_its_best_key_and_the_cover_first(monkeypatch):
    monkeypatch.setattr(screening, "BATCH", 4)
    tracks = [playing(work) for work in range(10)]
    pairs = [(track, key) for track in range(10) for key in (0, 5, 7)]
    screened = screen(playing(6, 1, key=5, tempo=1.2, noise=1.5), tracks, pairs)
    assert sorted(screened.tracks) == list(range(10))
    assert (screened.tracks[0], screened.keys[0]) == (6, 5)
    assert screened.scores[0] > 2 * screened.scores[1]
    assert (np.diff(screened.scores) <= 0).all()


def test_a_long_exact_copy_does_not_overflow():
    song = playing(1, seconds=480, timbre=True)
    assert screen(song, [song], [(0, 0)]).scores[0] > 8 * screen(song, [playing(2)], [(0, 0)]).scores[0]


@pytest.mark.parametrize("data", [b"", b"\1", bytes(HEADER.size), bytes(range(256)) * 3])
def test_any_bytes_are_safe_to_screen(data):
    catalogue = SimpleNamespace(outlines=lambda ids: [data])
    [score] = screening.screen(catalogue, Harmony(playing(1)), np.array([1]), np.array([0])).scores
    assert 0 <= score < np.inf


def test_outlines_are_alike_only_within_rounding():
    own = outline(playing(1))
    assert alike(own, own[:-3] + b"\1\2\3")
    assert not alike(own, own[:-8])
    assert not alike(own, outline(playing(1, seed=1)))


def test_screening_finds_a_cover_that_votes_rank_too_low():
    """Short, exact quotations of other tracks take the votes."""
    tracks = [(Track(id, str(id), None, None, 300), playing(id, seconds=300)) for id in range(1, 21)]
    settings = load_settings().updated({"search": {"alignments": 2, "deepening": 1, "correlation": False}})
    cover = playing(1, 1, seconds=300, key=2, noise=2.8).notes
    notes = np.concatenate([cover, *(features.notes[:100] for _, features in tracks[1:7])])
    query = from_chroma(notes[:, 36:48], 4.0)

    def found(pairs):
        chosen = settings.updated({"search": {"screening": pairs}})
        return {match.id for match in search(MemoryCatalogue(tracks, settings.index), [query], chosen)}

    assert 1 not in found(0)
    assert 1 in found(240)


def test_the_bar_for_covers_follows_the_crowd_within_limits():
    crowd = np.linspace(1, 0.5, 500)
    usual = cover_bar(100_000, crowd[:50])
    assert cover_bar(100_000, crowd) == COVER_BAR[0] < cover_bar(100_000, 2.5 * crowd) < usual
    assert usual < cover_bar(100_000, 5 * crowd) < cover_bar(100_000, 8 * crowd) < 2 * usual
    assert cover_bar(300, crowd) == cover_bar(1, crowd[:0]) == COVER_BAR[0] < cover_bar(300, 2.5 * crowd)


def test_many_true_versions_do_not_raise_the_bar():
    crowd = np.linspace(2.5, 1, 500)
    assert cover_bar(100_000, np.r_[np.linspace(60, 8, 200), crowd]) == cover_bar(100_000, crowd)


@pytest.mark.parametrize("seconds", [0.3, 1, 2.5])
def test_the_shortest_and_the_silent_have_outlines(seconds):
    samples = np.random.default_rng(0).normal(size=round(seconds * RATE)).astype(np.float32)
    tracks = [analyse([it]).compact() for it in (samples, 0 * samples)]
    assert (screen(playing(1, timbre=True), tracks, [(0, 0), (1, 0)]).scores < 1).all()
