"""Structure, on synthesised songs whose form is known."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import songkin
from songkin.features import analyse, from_chroma
from songkin.structure import choruses, find_chorus
from songkin.structure.methods import describe
from songkin.structure.records import METHODS
from songkin.synth import RATE, compose, render


@cache
def song(seed, form, style=0):
    samples = render(compose(seed, form), style=style)
    return samples, analyse([samples])


def assert_covers(found, duration):
    assert found.sections[0].start == 0
    assert found.sections[-1].end == pytest.approx(duration, abs=0.01)
    assert all(a.start < a.end == b.start for a, b in pairwise(found.sections))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_form(method):
    samples, features = song(0, "ABABCB")
    found, seconds = describe(features, method, samples=samples), compose(0).section_seconds
    assert found.form == "ABABCB"
    assert [it.start for it in found.sections] == pytest.approx(np.arange(6) * seconds, abs=4)
    assert found.chorus.label == "B"
    assert_covers(found, features.duration)


@pytest.mark.parametrize(("seed", "form"), [(1, "AABA"), (3, "AA"), (1, "AABBCCDDAB")])
def test_other_forms_in_a_loose_performance(seed, form):
    assert describe(song(seed, form, 1)[1]).form == form


@pytest.mark.parametrize("change", [{"transpose": 1}, {"transpose": 2}, {"tempo": 1.05}])
def test_a_last_chorus_in_another_key_or_tempo_is_the_chorus(change):
    samples = np.concatenate([song(1, "ABABC")[0], render(compose(1, "B"), **change)])
    found = songkin.find_structure(samples, rate=RATE)
    assert found.form == "ABABCB"
    assert found.sections[-1] in found.choruses


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["through-composed", "noise", "tone", "brief", "short"])
def test_music_with_no_repetition_is_one_section(method, kind):
    samples = {
        "through-composed": lambda: song(2, "ABCDEF")[0],
        "noise": lambda: np.random.default_rng(0).normal(size=40 * RATE),
        "tone": lambda: np.sin(np.arange(40 * RATE) * 2 * np.pi * 440 / RATE),
        "brief": lambda: song(2, "ABCDEF")[0][:RATE],
        "short": lambda: song(2, "ABCDEF")[0][: 10 * RATE],
    }[kind]()
    found = songkin.find_structure(samples, rate=RATE, method=method)
    assert (found.form, found.chorus, found.choruses) == ("A", None, ())
    assert_covers(found, len(samples) / RATE)


def test_long_silences_are_not_a_chorus():
    silence, (first, second) = np.zeros(20 * RATE), np.array_split(song(2, "ABCDEF")[0], 2)
    found = songkin.find_structure(np.concatenate([silence, first, silence, second, silence]), rate=RATE)
    assert found.chorus is None


def test_stored_features_and_bare_chroma_give_the_same_choruses():
    fresh = song(0, "ABABCB")[1]
    chroma = fresh.chroma()
    bare = from_chroma(chroma[:, 1:].sum(axis=1), fresh.rate, bass=chroma[:, 0])
    assert len(choruses(fresh)) == 3
    for features in (fresh.compact(), bare):
        assert np.array(choruses(features)) == pytest.approx(np.array(choruses(fresh)), abs=2)
        assert find_chorus(features) in choruses(features)
    assert find_chorus(song(2, "ABCDEF")[1]) is None


def test_the_key_of_a_song_changes_nothing():
    features = song(0, "ABABCB")[1].compact()
    chroma = features.chroma()
    upper, bass = chroma[:, 1:].sum(axis=1), chroma[:, 0]
    found = [describe(from_chroma(np.roll(upper, k, 1), 4, bass=np.roll(bass, k, 1))) for k in (0, 5)]
    assert found[0].form == found[1].form
    starts = [[section.start for section in it.sections] for it in found]
    assert starts[0] == pytest.approx(starts[1], abs=1)


def test_an_index_describes_a_track_without_its_audio(tmp_path):
    with songkin.Index.open(tmp_path) as index:
        (id,) = index.add(song(0, "ABABCB")[0], rate=RATE, name="tune").added
        found = index.structure(id)
        assert (found.file, found.form) == ("tune", "ABABCB")
        assert index.structure(id, method="chroma").form == "ABABCB"
        with pytest.raises(songkin.UsageError, match="needs the audio"):
            index.structure(id, method="fingerprint")
        with pytest.raises(songkin.InputError):
            index.structure(id + 1)
        strict = replace(index.settings, limits=replace(index.settings.limits, structure_minutes=1))
    with songkin.Index.open(tmp_path, settings=strict) as index:
        assert len(index) == 1
        with pytest.raises(songkin.InputError, match="too long"):
            index.structure(id)


def test_wrong_calls_are_usage_errors():
    with pytest.raises(songkin.UsageError, match="choose from default, histogram"):
        songkin.find_structure("missing.wav", method="best")
    with pytest.raises(songkin.UsageError, match="rate"):
        songkin.find_structure(np.ones(RATE))
