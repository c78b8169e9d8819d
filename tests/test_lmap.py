"""The L-map, against the paper's worked example and against a naive version."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from songkin.engine.hits import HIT
from songkin.engine.lmap import location_map, surviving, verify


def floats(values):
    return np.array(values, np.float32)


def unpacked(locations):
    rows = location_map(floats(locations))
    return np.unpackbits(rows.view(np.uint8), axis=1, bitorder="little")[:, : len(locations)]


def naive_map(locations):
    return np.array([[0 if other < own else 1 for other in locations] for own in locations])


def naive_verify(query, track, weights):
    alive = list(range(len(query)))
    while alive:
        sums = (naive_map(query[alive]) ^ naive_map(track[alive])).sum(axis=1)
        if not sums.any():
            break
        alive.pop(int(np.argmax(sums / weights[alive])))
    return alive


def test_the_papers_map():
    """Figure 4: the features come in the order 2, 1, 3, 4."""
    assert unpacked([20, 10, 30, 40]).tolist() == [[1, 0, 1, 1], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]


def test_two_false_matches_of_four_are_removed():
    """As in figure 5: the outer two cross all the others."""
    kept = verify(floats([1, 2, 3, 4]), floats([9, 5, 6, 0]), floats([1, 1, 1, 1]))
    assert kept.tolist() == [False, True, True, False]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 150), st.integers(2, 200), st.integers(0, 2**32))
def test_agrees_with_the_naive_version(count, places, seed):
    random = np.random.default_rng(seed)
    query, track = floats(random.integers(places, size=(2, count)))
    weights = floats(random.integers(1, 4, count))
    assert np.array_equal(unpacked(query), naive_map(query))
    assert np.flatnonzero(verify(query, track, weights)).tolist() == naive_verify(query, track, weights)


def test_each_pass_keeps_one_part_of_a_reordered_song():
    hits = np.zeros(30, HIT)
    hits["query_time"], hits["weight"] = np.arange(30), 1
    hits["track_time"] = np.r_[100:115, 50:60, 0:5]
    assert [int(surviving(hits, passes, 100).sum()) for passes in (0, 1, 2, 3)] == [30, 15, 25, 30]


def test_only_the_heaviest_hits_are_verified():
    hits = np.zeros(10, HIT)
    hits["query_time"] = hits["track_time"] = hits["weight"] = np.arange(1, 11)
    assert np.flatnonzero(surviving(hits, 1, 3)).tolist() == [7, 8, 9]
