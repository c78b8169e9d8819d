"""The benchmarks' scorers, on answers whose score is known."""

import numpy as np
import pytest
import soundfile

from benchmarks import altered_scores, audfprint, broadcast_scores, sound, synthetic


def segment(start, end, place=0.0, *, tempo=1.0, pitch=0.0):
    ends = {"track_start": place, "track_end": place + (end - start) * tempo}
    return {"query_start": start, "query_end": end, **ends, "tempo": tempo, "pitch": pitch}


def source(track, *segments, relatives=(), indexed=True):
    return {"track": track, "relatives": relatives, "segments": segments, "indexed": indexed}


def query(file, *sources, kind="clip10", role="positive"):
    return {"file": file, "kind": kind, "role": role, "sources": sources}


def match(track, *segments, verdict="recording"):
    return {"track": track, "verdict": verdict, "segments": segments}


def record(file, *matches, error=None):
    return {"query": file, "error": error, "matches": matches}


@pytest.fixture(scope="module")
def track(tmp_path_factory):
    """Four parts of 5 s: A, B, a copy of A, and A's notes again with other loudness and timing."""
    rng = np.random.default_rng(0)

    def play(notes):
        tones = [synthetic.tone(rng.uniform(0.1, 0.25), note) * rng.uniform(0.3, 1) for note in notes]
        return np.concatenate([sound.fit(tone, 0.25) for tone in tones])

    a, b = rng.integers(50, 80, (2, 20))
    first = play(a)
    path = tmp_path_factory.mktemp("scores") / "track.wav"
    soundfile.write(path, sound.normalise(np.concatenate([first, play(b), first, play(a)])), sound.RATE)
    return str(path)


def details(true, *found, track, verdict="recording"):
    answer = record("q", match(track, *found, verdict=verdict))
    scores = altered_scores.score([query("q", source(track, *true))], [answer])
    return {name for name in altered_scores.DETAILS if scores.right(name) == (0, 1)}


def test_a_mashup_needs_both_songs_above_the_threshold():
    part = segment(0, 30)
    manifest = [query(file, source("a", part), source("b", part), kind="mashup") for file in "xy"]
    records = [
        record("y", match("a", part), match("b", part, verdict="none")),
        record("x", match("b", part), match("a", part)),
    ]
    scores = altered_scores.score(manifest, records)
    assert scores.found("mashup") == (1, 2)
    assert scores.right("all") == (2, 2)
    assert scores.misses() == [("y", "only one song found")]


def test_a_relative_is_neither_found_nor_wrong():
    part = segment(0, 10)
    manifest = [query(file, source("a", part, relatives=["cover"])) for file in "xy"]
    manifest += [query("n", source("held out", part), role="negative")]
    manifest += [query("s", kind="only_silence", role="non-music")]
    records = [
        record("x", match("cover", part)),
        record("y", match("a", part), match("other", part)),
        record("n", match("a", part, verdict="cover")),
        record("s", error="silent"),
    ]
    scores = altered_scores.score(manifest, records)
    assert scores.found() == (1, 2)
    assert [scores.wrong(role) for role in ("positive", "negative", "non-music")] == [(1, 2), (1, 1), (0, 1)]
    assert scores.precision() == (1, 3)
    assert [file for file, _ in scores.misses()] == ["x", "y", "n"]


def test_a_query_without_a_result_is_refused():
    with pytest.raises(ValueError, match="lost: no result"):
        altered_scores.score([query("lost", role="negative")], [])


@pytest.mark.parametrize(
    ("found", "wrong"),
    [
        (segment(1, 4, 1.9, tempo=1.015, pitch=0.25), set()),
        (segment(0, 5, 10.4), set()),  # the copy
        (segment(0, 5, 1.5), {"place", "all"}),
        (segment(0, 5, 5.0), {"place", "all"}),
        (segment(0, 5, 15.0), {"place", "all"}),  # the same notes, played again
        (segment(0, 5, 99.0), {"place", "all"}),
        (segment(0, 5, tempo=1.03), {"tempo", "all"}),
        (segment(0, 5, pitch=-0.4), {"pitch", "all"}),
        (segment(6, 9, 6.0), {"place", "tempo", "pitch", "all"}),
    ],
)
def test_details_are_held_to_their_tolerances(track, found, wrong):
    assert details([segment(0, 5)], found, track=track) == wrong


def test_the_verdict_must_be_recording(track):
    assert details([segment(0, 5)], segment(0, 5), track=track, verdict="cover") == {"verdict", "all"}


def test_reordered_parts_each_need_their_own_place(track):
    true = [segment(0, 5, 5.0), segment(5, 10, 0.0)]
    assert details(true, segment(0, 5.5, 5.0), segment(5.5, 10, 0.5), track=track) == set()
    assert details(true, segment(0, 10, 5.0), track=track) == set()  # B runs on into the copy of A
    assert details(true, segment(0, 10, 10.0), track=track) == {"place", "all"}


def test_broadcast_measures():
    truth = [
        source("a", segment(0, 100), relatives=["cover"]),
        source("b", segment(96, 196)),
        source("held out", segment(200, 300), indexed=False),
        source("a", segment(400, 500), relatives=["cover"]),
    ]
    answer = record(
        "radio",
        match("a", segment(2, 40), segment(50, 104)),
        match("b", segment(97, 190), segment(250, 260)),
        match("cover", segment(400, 500), segment(600, 605)),
    )
    scores = broadcast_scores.score(truth, answer, 1800)
    right, claimed = 38 + 50 + 93, 38 + 54 + 93 + 10 + 5
    assert (scores.precision, scores.recall) == (right / claimed, right / 300)
    assert scores.f1 == pytest.approx(2 * right / (claimed + 300))
    assert scores.boundary_error == np.median([2, 4, 1, 6])
    assert (scores.segments_per_use, scores.false_per_hour) == (1.5, 4)
    assert scores.missed == (("a", segment(400, 500)),)


def test_an_empty_answer_to_a_broadcast_scores_nothing():
    scores = broadcast_scores.score([source("a", segment(0, 100))], record("radio"), 3600)
    assert (scores.f1, scores.false_per_hour, len(scores.missed)) == (0, 0, 1)
    assert np.isnan(scores.boundary_error)


def test_audfprint_windows_join_into_one_segment_for_each_play():
    line = (
        "DEBUG:audfprint2:Matched {:6.1f} s starting at {:6.1f} s in {} to time {:6.1f} s in /m/A Song.ogg"
        " with {:5d} of   300 common hashes at rank  0"
    )
    rows = [
        (14, 5, "0.wav", 60, 90),
        (9, 7, "0.wav", 150, 20),
        (17, 1, "1.wav", 76, 80),
        (9, 2, "4.wav", 0, 40),
    ]
    windows = audfprint.parse("\n".join(line.format(*row) for row in rows), [f"{n}.wav" for n in range(5)])
    assert [len(window.matches) for window in windows] == [1, 1, 0, 0, 1]
    [found] = audfprint.join_windows("radio", windows).matches
    assert found.track == "/m/A Song.ogg"
    spans = [(each.query_start, each.query_end, each.track_start, each.track_end) for each in found.segments]
    assert spans == [(5, 38, 60, 93), (82, 91, 0, 9)]
