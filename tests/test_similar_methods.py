"""The measures of similarity, on features whose answer is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from songkin.engine.similar import ranking
from songkin.engine.similar.boundary import bic_boundary
from songkin.engine.similar.ranking import Unsuitable, excerpt, rank
from songkin.engine.similar.sequences import harmonic_mean, slide, templates
from songkin.features import Features

BEATS = 120


def made(seed, *, bpm=120.0):
    """Features with a frame for each beat, and a change of timbre in the middle."""
    random = np.random.default_rng(seed)
    timbre = random.normal(random.normal(0, 2, 12), random.uniform(0.5, 2, 12), (BEATS, 12))
    timbre[BEATS // 2 :] += 6
    return Features(
        notes=random.random((BEATS, 84), np.float32) ** 8,
        rate=bpm / 60,
        tuning=0.0,
        beats=np.arange(BEATS + 1, dtype=np.float32) * 60 / bpm,
        downbeats=np.zeros(BEATS + 1, bool),
        timbre=timbre.astype(np.float32),
        rhythm=random.random(40, np.float32),
        duration=BEATS * 60 / bpm,
    )


def chroma_only(features):
    return replace(features, timbre=features.timbre[:0], rhythm=0 * features.rhythm)


def catalogue(*tracks):
    """These tracks with the ids 0, 1, ..., then ten strangers."""
    tracks = [*tracks, *map(made, range(100, 110))]
    summaries = np.arange(len(tracks), dtype=np.uint32), np.array([track.summary() for track in tracks])
    return SimpleNamespace(summaries=lambda: summaries, features=tracks.__getitem__)


def best(tracks, query, by, top=1, **options):
    return [likeness.id for likeness in rank(tracks, query, by, top=top, **options)[2]]


QUERY = made(0)
TRANSPOSED = np.roll(QUERY.notes, 3, axis=1)


def test_each_method_hears_its_own_side_of_the_music():
    shuffled = np.random.default_rng(0).permutation(QUERY.timbre)
    tracks = catalogue(
        replace(made(1), timbre=shuffled),
        replace(made(2), rhythm=QUERY.rhythm),
        replace(made(3), timbre=1.1 * shuffled, rhythm=QUERY.rhythm + 0.02),
        replace(made(4, bpm=90), notes=TRANSPOSED),
        replace(made(5), timbre=3 * QUERY.timbre + 5),
    )
    for id, by in enumerate(["timbre", "rhythm", "sound", "chroma", "mfcc"]):
        assert best(tracks, QUERY, by) == [id], by


@pytest.mark.parametrize("by", ["chroma-mfcc", "boundary"])
def test_the_combinations_want_both_in_any_key_and_tempo(by):
    both = replace(made(3, bpm=100), notes=TRANSPOSED, timbre=QUERY.timbre + made(3).timbre / 4)
    tracks = catalogue(replace(made(1), notes=QUERY.notes), replace(made(2), timbre=QUERY.timbre), both)
    first, second = rank(tracks, QUERY, by, top=2)[2]
    assert first.id == 2
    assert first.score > 0.8 > second.score
    assert first.track_start == pytest.approx(first.query_start * 120 / 100, abs=0.01)


def test_a_clip_is_found_where_it_lies():
    host = made(1)
    host.notes[80:100] = TRANSPOSED[20:40]
    (found,) = rank(catalogue(host), excerpt(QUERY, 10), "chroma", top=1)[2]
    assert (found.id, found.query_start, found.track_start) == (0, 10, 40)


def test_sliding_is_the_cosine_at_every_skew_and_key():
    random = np.random.default_rng(0)
    clip, matrix = random.normal(size=(5, 12)), random.normal(size=(20, 12))
    expected = [
        max(np.vdot(np.roll(clip, key, axis=1), window) for key in range(12))
        / (np.linalg.norm(clip) * np.linalg.norm(window))
        for window in (matrix[skew : skew + 5] for skew in range(16))
    ]
    assert slide(templates(clip[None], "chroma"), matrix)[:, 0] == pytest.approx(expected)
    assert slide(templates(clip[None], "chroma"), matrix[:3]).shape == (1, 1)


def test_harmonic_mean():
    scores = [np.array([0.5, 0.9, 1.0]), np.array([0.25, -0.5, 1.0])]
    assert harmonic_mean(scores) == pytest.approx([1 / 3, 0, 1], abs=1e-6)


@pytest.mark.parametrize(("shift", "scale"), [(2, 1), (0, 4)])
def test_the_boundary_is_where_the_mean_or_the_spread_changes(shift, scale):
    matrix = np.random.default_rng(0).normal(size=(100, 24))
    matrix[37:] = matrix[37:] * scale + shift
    assert bic_boundary(matrix) == 37


@pytest.mark.parametrize("by", ["sound", "chroma-mfcc", "boundary"])
def test_the_tempo_limit(by):
    tracks = catalogue(*(made(1, bpm=bpm) for bpm in (94, 96, 104, 106)))
    assert sorted(best(tracks, made(0, bpm=100), by, top=10, same_tempo=True)) == [1, 2]
    assert rank(tracks, made(0, bpm=60), by, top=10, same_tempo=True) == (by, 0, [])


def test_leaving_a_track_out_changes_no_other_score():
    everything = rank(catalogue(), QUERY, "sound", top=10)[2]
    assert rank(catalogue(), QUERY, "sound", top=10, exclude=[everything[0].id])[2] == everything[1:]


def test_a_shortlist_holds_the_nearest_in_sound_and_in_tempo(monkeypatch):
    monkeypatch.setattr(ranking, "SHORTLIST", 2)
    tracks = catalogue(chroma_only(made(1, bpm=80)), chroma_only(made(2, bpm=118)), QUERY)
    _, compared, found = rank(tracks, QUERY, "chroma", top=2)
    assert (compared, [likeness.id for likeness in found]) == (2, [2, 1])
    assert len(best(tracks, QUERY, "chroma", top=7)) == 7


def test_tracks_from_chroma_take_part_only_by_chroma():
    tracks = catalogue(chroma_only(QUERY))
    assert best(tracks, QUERY, "chroma") == [0]
    for by in ("sound", "timbre", "rhythm", "mfcc", "chroma-mfcc", "boundary"):
        assert sorted(best(tracks, QUERY, by, top=20)) == list(range(1, 11))
        with pytest.raises(Unsuitable, match="no timbre"):
            best(tracks, chroma_only(QUERY), by)
    assert rank(tracks, QUERY, None, top=1)[0] == "sound"
    assert rank(tracks, chroma_only(QUERY), None, top=1)[0] == "chroma"
    assert rank(tracks, QUERY, None, top=1, exclude=range(1, 11))[0] == "chroma"


@pytest.mark.parametrize("by", ["sound", "chroma-mfcc", "boundary"])
def test_steady_and_very_short_music_gives_scores_in_range(by):
    steady = replace(QUERY, notes=np.ones_like(QUERY.notes), timbre=np.ones_like(QUERY.timbre))
    tracks = catalogue(steady, excerpt(QUERY, 57.5), excerpt(QUERY, 59.5), excerpt(QUERY, 99))
    for query in (steady, excerpt(QUERY, 57.5)):
        assert all(0 <= likeness.score <= 1 for likeness in rank(tracks, query, by, top=20)[2])
    with pytest.raises(Unsuitable, match="too few beats"):
        best(tracks, excerpt(QUERY, 59), by)
