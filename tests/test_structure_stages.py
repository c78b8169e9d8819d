"""The stages of structure analysis, on inputs small enough to work out, and kernels against plain twins."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import structure_scores
from benchmarks.structure_data import Part
from benchmarks.structure_fitting import fit
from songkin.features import analyse, from_chroma
from songkin.structure import boundaries, chords, chroma, fingerprint, histogram, likeness, melody, repeats
from songkin.structure.clusters import Pair, Span, label_sections
from songkin.structure.lines import likeliest_states, mend
from songkin.structure.network import probability
from songkin.structure.records import Section, Structure
from songkin.structure.similarity import diagonal_sums, follow
from songkin.synth import RATE

randomly = given(st.integers(0, 2**32).map(np.random.default_rng))
briefly = settings(max_examples=8, deadline=None, derandomize=True, database=None)


def pair(a, b, c, d, weight=1.0):
    return Pair(Span(a, b), Span(c, d), weight)


def form(pairs, duration, cuts=None):
    return "".join(section.label for section in label_sections(pairs, duration, cuts))


def test_clusters_are_the_transitive_closure_of_approximate_matches():
    assert form([pair(0, 20, 20, 40), pair(21, 39, 61, 80)], 80) == "AABA"


def test_a_pair_is_split_where_part_of_it_is_heard_alone():
    sections = label_sections([pair(0, 40, 40, 80, 2), pair(60, 80, 100, 120)], 120)
    assert [(it.start, it.label) for it in sections] == list(zip(range(0, 120, 20), "ABABCB", strict=True))


def test_a_pair_that_overlaps_itself_is_a_loop():
    assert form([pair(0, 45, 15, 60)], 60) == "AAAA"


def test_given_cuts_are_kept_unless_nothing_repeats():
    assert form([pair(0, 10, 30, 50)], 50, [0, 10, 20, 30, 50]) == "ABCA"
    assert label_sections([], 50, [0, 10, 50]) == (Section(0, 50, "A"),)


def test_labels_go_on_after_z():
    assert form([pair(0, 10, 10, 20)], 290, range(0, 291, 10)).endswith("YZA2B2")


def test_one_wrong_pair_does_not_join_two_groups():
    chances = np.array([0.9 if (a - b) % 2 == 0 else 0.1 for a, b in combinations(range(4), 2)])
    chances[0] = 0.7
    assert sorted(likeness.agreed_pairs(chances, np.ones(4))) == [(0, 2), (1, 3)]


def test_fragments_are_mended_only_at_one_lag():
    assert mend([pair(0, 6, 30, 36), pair(8, 14, 38, 44), pair(8, 14, 50, 56)]) == [pair(0, 14, 30, 44, 2)]


def test_the_cross_keeps_lines_and_removes_blocks():
    enhanced = histogram.enhance(np.ones((20, 20), np.float32) + np.eye(20, k=8, dtype=np.float32))
    assert (enhanced[5, 13], enhanced[15, 3]) == pytest.approx((1, 0))


def test_the_pitch_tracker_hears_a_tune():
    tune, time = [60, 64, 67, 65, 72], np.arange(RATE) / RATE
    notes = [
        sum(np.sin(2 * np.pi * 440 * 2 ** ((it - 69) / 12) * k * time) / k for k in (1, 2, 3)) for it in tune
    ]
    pitches, times = melody.track_notes(analyse([np.concatenate(notes).astype(np.float32)]))
    assert pitches.tolist() == tune
    assert times == pytest.approx(range(6), abs=0.25)


def test_a_run_of_notes_survives_a_slip():
    pitches = np.array([0, 2, 4, 5, 7, 9, 11, 1, 0, 2, 4, 3, 5, 7, 9, 11])
    times = np.cumsum([0, *[1.0] * 7, 5, 1, 1, 0.8, 0.2, 1, 1, 1, 1])
    assert melody.similar_runs(pitches, times) == [(0, 7, 8, 16, 7)]


def test_chords_are_recognised_and_aligned_across_a_held_frame():
    played = np.repeat(np.random.default_rng(0).permutation(24)[:10], 3)
    assert chords.recognise(from_chroma(chords.TRIADS[played], chords.FRAME_RATE)).tolist() == played.tolist()
    twice = np.concatenate([played, np.insert(played, 15, played[15])])
    (path,) = chords.alignments(twice, np.where(np.eye(24), 3, -6).astype(np.float32))
    assert path == (0, 30, 30, 61, 30 * 3 - chords.GAP_COST + 3)


def test_a_low_path_ends_where_the_repeat_does():
    frames = np.random.default_rng(0).normal(size=(160, 12)).astype(np.float32)
    frames[100:130] = frames[10:40]
    frames /= np.linalg.norm(frames, axis=1, keepdims=True)
    assert [path[:4] for path in chroma.low_paths(frames, 0.3)] == [(10, 40, 100, 130)]


@briefly
@randomly
def test_nearest_is_the_exhaustive_search(rng):
    codes, span = rng.integers(2**24, size=rng.integers(600, 700), dtype=np.uint32), 480
    bits = np.unpackbits(codes.view(np.uint8)).reshape(-1, 32)
    for query, (offset, distance) in enumerate(zip(*fingerprint.nearest(codes, 30), strict=True)):
        start = query * fingerprint.STEP_FRAMES
        places = (it for it in range(len(codes) - span + 1) if abs(it - start) >= 30)
        errors = [((bits[start : start + span] != bits[it : it + span]).sum(), it - start) for it in places]
        assert (distance, offset) == min(errors)


@briefly
@randomly
def test_viterbi_is_the_best_of_all_sequences(rng):
    scores, costs = rng.random((5, 3), np.float32), rng.random((3, 3), np.float32)
    best = max(
        product(range(3), repeat=5), key=lambda it: scores[range(5), it].sum() - costs[it[1:], it[:-1]].sum()
    )
    assert tuple(likeliest_states(scores, costs)) == best


@briefly
@randomly
def test_section_chances_sum_over_every_way_to_cut(rng):
    sections = list(combinations(range(6), 2))
    scores, weights = rng.normal(size=len(sections)).astype(np.float32), np.zeros(len(sections))
    for inner in (it for count in range(5) for it in combinations(range(1, 5), count)):
        used = [sections.index(it) for it in pairwise((0, *inner, 5))]
        weights[used] += np.exp(scores[used].sum())
    expected = weights / weights[:5].sum()
    assert boundaries.section_chances(scores, np.array(sections)) == pytest.approx(expected, abs=1e-5)


@briefly
@randomly
def test_follow_is_its_recurrence(rng):
    matrix, keep = rng.normal(size=(9, 12)).astype(np.float32), np.exp(-1 / 4)
    twin = matrix * (1 - keep)
    for i in range(2, 9):
        twin[i, 2:] += keep * np.max(
            [twin[i - 1, 1:-1], twin[i - 1, :-2] - 0.1, twin[i - 2, 1:-1] - 0.1], axis=0
        )
    assert follow(matrix, 4, 0.1) == pytest.approx(twin, abs=1e-5)


@briefly
@randomly
def test_repeats_and_side_by_side_read_the_means_of_diagonals(rng):
    matrix = rng.random((30, 30), np.float32)
    sums, lines = diagonal_sums(matrix), [matrix[:5, at : at + 5].trace() / 5 for at in range(26)]
    best, _, places, levels = repeats._find_repeats(sums, np.array([0]), np.array([5]))
    assert best[0] == pytest.approx(max(lines[5:]), abs=1e-5)
    assert levels == pytest.approx(np.take(lines, places), abs=1e-5)
    expected = [max(lines[9:]), max(lines[9:12]), max(lines[24:])]
    assert likeness._side_by_side(sums, np.array([0, 5, 10, 30]), 1)[:, 0, 2] == pytest.approx(
        expected, abs=1e-5
    )


def test_a_network_learns_what_no_line_can_separate():
    songs = list(np.random.default_rng(0).normal(size=(16, 50, 2)).astype(np.float32))
    targets = [song.prod(axis=1) > 0 for song in songs]
    network = fit(songs, lambda song, odds: probability(odds) - targets[song], units=16, epochs=100, decay=0)
    assert np.mean((network(np.concatenate(songs)) > 0) == np.concatenate(targets)) > 0.9


def test_the_benchmark_scores():
    truth = [
        Part(0, 20, "A", "verse"),
        Part(20, 40, "B", "chorus"),
        Part(40, 60, "A"),
        Part(60, 80, "B", "chorus"),
    ]

    def scores(labels, chorus):
        sections = tuple(Section(it.start, it.end, label) for it, label in zip(truth, labels, strict=True))
        return structure_scores.score(Structure("", None, "default", sections, sections[chorus]), truth)

    assert set(scores("XYXY", 3).values()) == {1}
    half = scores("XYXZ", 0)
    assert (half["chorus"], half["Tian precision"], half["Tian recall"]) == (0, 1, 0.5)
    assert half["repeated time F"] == pytest.approx(2 / 3)
    assert half["pairwise F"] == pytest.approx(6 / 7, abs=0.01)
