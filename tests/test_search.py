"""Verdicts and segments, on synthesised music that is altered in known ways."""

import numpy as np
import pytest

from songkin.engine import search
from songkin.engine.segments import Piece, tidy
from songkin.features import analyse, analyse_windows, analysis
from songkin.indexer.catalogue import MemoryCatalogue
from songkin.results import Segment, Track
from songkin.settings import load_settings
from songkin.synth import RATE, compose, render, resample

SETTINGS = load_settings()
SCORES = [compose(seed, "ABCD") for seed in range(8)]


@pytest.fixture(scope="module")
def songs():
    return [render(score) for score in SCORES]


@pytest.fixture(scope="module")
def catalogue(songs):
    """All the songs but the last two."""
    return catalogue_of(songs[:-2])


def catalogue_of(songs, settings=SETTINGS):
    tracks = [(Track(id, str(id), None, None, len(it) / RATE), analyse([it])) for id, it in enumerate(songs)]
    return MemoryCatalogue(tracks, settings.index)


def find(catalogue, samples, settings=SETTINGS, **options):
    return search(catalogue, analyse_windows([samples.astype(np.float32)]), settings, **options)


def cut(samples, start, end):
    return samples[round(start * RATE) : round(end * RATE)]


def times(match):
    return np.array([[it.query_start, it.query_end, it.track_start, it.track_end] for it in match.segments])


def chords(progression, seconds, each=2.0):
    time = np.arange(round(each * RATE)) / RATE
    bars = [
        sum(np.sin(2 * np.pi * 440 * 2 ** ((note - 69) / 12) * time) for note in chord)
        for chord in progression
    ]
    return np.resize(np.concatenate(bars), round(seconds * RATE)).astype(np.float32) / 4


@pytest.mark.parametrize("speed", [0.75, 1.0, 1.06, 1.35])
def test_a_resampled_clip_has_its_place_tempo_and_pitch(songs, catalogue, speed):
    (match,) = find(catalogue, resample(cut(songs[1], 12, 32), speed))
    (segment,) = match.segments
    assert (match.id, match.verdict) == (1, "recording") and 0.5 < match.score < 1
    assert times(match)[0] == pytest.approx([0, 20 / speed, 12, 32], abs=1)
    assert segment.tempo == pytest.approx(speed, rel=0.01)
    assert segment.pitch == pytest.approx(12 * np.log2(speed), abs=0.2)


def test_a_cover_is_a_cover(catalogue):
    (match,) = find(catalogue, render(SCORES[2], style=1, tempo=0.9, transpose=-3))
    longest = max(match.segments, key=lambda segment: segment.duration)
    assert (match.id, match.verdict) == (2, "cover")
    assert (longest.tempo, longest.pitch) == (pytest.approx(0.9, abs=0.04), pytest.approx(-3, abs=0.3))


def test_both_songs_of_a_mashup(songs, catalogue):
    matches = find(catalogue, cut(songs[0], 5, 30) + resample(songs[3], 1.1)[: 25 * RATE])
    assert {match.id: match.verdict for match in matches} == {0: "recording", 3: "recording"}


def test_reordered_and_repeated_parts_are_separate_segments(songs, catalogue):
    (match,) = find(catalogue, np.concatenate([cut(songs[4], start, start + 10) for start in (40, 3, 40)]))
    assert times(match) == pytest.approx(
        np.array([[0, 10, 40, 50], [10, 20, 3, 13], [20, 30, 40, 50]]), abs=1
    )


def test_a_shared_intro_and_outro_leave_the_middle_out(songs, catalogue):
    (match,) = find(
        catalogue, np.concatenate([cut(songs[0], 0, 12), cut(songs[7], 12, 40), cut(songs[0], 40, 52)])
    )
    assert times(match) == pytest.approx(np.array([[0, 12, 0, 12], [40, 52, 40, 52]]), abs=1.5)


def test_uses_that_cross_windows_are_whole(songs, catalogue, monkeypatch):
    for name, seconds in (("WINDOW", 36), ("OVERLAP", 12), ("LAST_WINDOW", 42)):
        monkeypatch.setattr(analysis, f"{name}_SECONDS", seconds)
    parts = [cut(songs[6], 0, 20), cut(songs[5], 0, 50), cut(songs[7], 0, 15), cut(songs[5], 10, 50)]
    (match,) = find(catalogue, np.concatenate(parts))
    assert times(match) == pytest.approx(np.array([[20, 70, 0, 50], [85, 125, 10, 50]]), abs=1.5)


@pytest.mark.parametrize("trim", [0.01, 0.13, 0.5, 12])
def test_trimming_keeps_the_answer(songs, catalogue, trim):
    (match,) = find(catalogue, cut(songs[2], 5 + trim, 35))
    assert (match.id, match.verdict) == (2, "recording")
    assert match.segments[0].track_start - match.segments[0].query_start == pytest.approx(5 + trim, abs=0.1)


def test_what_is_not_indexed_matches_nothing(songs, catalogue):
    noise = np.random.default_rng(0).standard_normal(30 * RATE)
    for samples in (songs[6], songs[7], noise, 0 * noise, chords([[57]], 30), noise[:RATE]):
        assert find(catalogue, samples) == ()
    assert find(catalogue_of(songs[:1]), songs[7]) == ()


def test_drones_and_loops_attract_nothing():
    four = [[48, 60, 64, 67], [43, 59, 62, 67], [45, 60, 64, 69], [41, 60, 65, 69]]
    lures = catalogue_of([chords(four, 120), chords(four[:1], 120)])
    same_chords = [[note + 14 for note in chord[1:]] + [chord[0] + 2] for chord in four]
    assert find(lures, chords(same_chords, 120, each=1.8)) == ()


def test_near_misses_top_and_strictness(songs, catalogue):
    query = cut(songs[1], 0, 30)
    best, *others = find(catalogue, query, include_all=True)
    assert best.id == 1 and others and all(it.verdict == "none" and it.score < 0.5 for it in others)
    assert find(catalogue, query, include_all=True, top=2) == (best, others[0])
    assert find(catalogue, query, exclude=[1]) == ()
    assert (
        find(catalogue, query, SETTINGS.updated({"search": {"strictness": "strict"}}))[0].score == best.score
    )


def test_the_papers_method_ranks_a_copy_first(songs):
    paper = load_settings("paper").updated({"index": {"words": 100}})
    best = find(catalogue_of(songs, paper), songs[3] * 0.5, paper, include_all=True)[0]
    assert (best.id, best.verdict) == (3, "recording")


def test_tidy_joins_one_use_and_settles_overlaps():
    def piece(start, end, place, evidence):
        return Piece(Segment(start, end, place, place + end - start, 1.0, 0.0), evidence)

    pieces = [piece(0, 30, 0, 3), piece(35, 60, 35, 2), piece(55, 80, 120, 1), piece(10, 20, 90, 1)]
    assert tidy(pieces, 200) == [Segment(0, 60, 0, 60, 1, 0), Segment(60, 80, 125, 145, 1, 0)]
