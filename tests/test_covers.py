"""What measures a cover beside its chroma: phrasing, and the effort that a whole song gets."""

from dataclasses import replace

import numpy as np
import pytest

from songkin.engine.candidates import Candidate
from songkin.engine.covers import Cover
from songkin.engine.effort import fitted, hop_and_probes
from songkin.features import from_chroma
from songkin.features.harmony import Harmony
from songkin.features.timbre import CEPSTRA
from songkin.settings import load_settings

BEATS = 240


def performance(seed, words):
    """A noisy playing of one chord sequence. Its timbre follows `words`, around a voice of its own."""
    random = np.random.default_rng(seed)
    chords = np.repeat(np.random.default_rng(0).random((BEATS // 4, 12)) ** 4, 4, axis=0)
    features = from_chroma(chords + random.random(chords.shape), 2.0, beats=np.arange(BEATS + 1) / 2)
    if words is None:
        return features
    timbre = np.random.default_rng(words).normal(size=(BEATS, CEPSTRA)) + 5 * random.normal(size=CEPSTRA)
    return replace(features, timbre=(timbre + random.normal(0, 0.5, timbre.shape)).astype(np.float32))


def score(query, track):
    return Cover(Harmony(query), track, Candidate.unvoted(1), (), 0.0).score


def test_the_same_words_in_another_voice_beat_the_same_chords_alone():
    query = performance(1, words=10)
    assert score(query, performance(2, words=10)) > 1.5 * score(query, performance(2, words=11))


def test_timbre_on_one_side_only_is_left_out():
    plain = score(performance(1, None), performance(2, None))
    assert plain > 0
    assert score(performance(1, 10), performance(2, None)) == pytest.approx(plain)
    assert score(performance(1, None), performance(2, 10)) == pytest.approx(plain)


def test_a_steady_timbre_adds_nothing():
    plain = [performance(seed, None) for seed in (1, 2)]
    steady = [replace(side, timbre=np.ones((BEATS, CEPSTRA), np.float32)) for side in plain]
    assert 0 < score(*steady) <= score(*plain)


@pytest.mark.parametrize(
    ("seconds", "tracks", "screening", "alignments"),
    [
        (240, 1, 0, 96),
        (240, 300, 1500, 96),
        (240, 100_000, 1500, 32),
        (240, 10**6, 1500, 32),
        (30, 300, 0, 32),
    ],
)
def test_a_long_query_is_screened_and_a_small_index_deepened(seconds, tracks, screening, alignments):
    settings = load_settings().search
    effort = fitted(settings, seconds, tracks)
    assert (effort.screening, effort.alignments) == (screening, alignments)
    assert fitted(replace(settings, alignment=False), seconds, tracks).screening == 0


def test_only_a_long_query_of_a_large_index_is_thinned_and_never_into_step():
    settings = load_settings()
    layer, probing = settings.index.layers["tenor"], settings.search.probing("tenor")

    def hop(seconds, tracks):
        return hop_and_probes(layer, probing, seconds, tracks)[0]

    assert hop(30, 100_000) == hop(30, 1) == probing.hop
    assert hop(400, 100_000) > 1.5 * hop(400, 10_000) == 1.5 * hop(400, 1)
    hops = np.array([hop(seconds, tracks) for seconds in range(60, 480, 7) for tracks in (1, 40_000, 10**6)])
    assert np.abs(hops - np.round(hops)).min() > 0.14
