"""Blocks and the compiled scan, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from index_tools import canonical

from songkin.compiled import kernel, popcount
from songkin.indexer import blocks, inverted
from songkin.indexer.runs import to_merge
from songkin.indexer.schema import Run
from songkin.indexer.vocabulary import POSTING

TRACKS = 20


def random_lists(rng, count, words):
    postings = np.zeros(count, POSTING)
    postings["track"], postings["rotation"] = rng.integers(0, TRACKS, count), rng.integers(0, 12, count)
    postings["location"] = rng.integers(0, 2**16, count)
    postings["signature"] = rng.integers(0, 2**64, (count, 2), np.uint64)
    return (words * rng.random(count) ** 3).astype(np.uint32), postings


def as_run(number, floor, packed, spans):
    places = np.zeros((len(packed), 2), np.int64)
    return inverted.RunReader(number, floor, spans, places, lambda block, _: memoryview(packed[block]))


def plain_nearest(words, postings, probes, signature, keep):
    chosen = postings[np.isin(words, probes)]
    distance = np.unpackbits((chosen["signature"] ^ signature).view(np.uint8), axis=1).sum(axis=1)
    rows = sorted(zip(distance, chosen["track"], chosen["location"], chosen["rotation"], strict=True))
    return (rows + [(255, 0, 0, 0)] * keep)[:keep]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    sizes=st.lists(st.sampled_from([0, 1, 30, 1500, 5000]), max_size=3),
    words=st.sampled_from([1, 10, 5000]),
    keep=st.integers(0, 25),
    bits=st.sampled_from([1, 64]),
)
def test_scan_and_whole_lists_agree_with_numpy(seed, sizes, words, keep, bits):
    rng = np.random.default_rng(seed)
    since = rng.choice([0, 0, 1, 2, inverted.NEVER], TRACKS).astype(np.uint32)
    runs, live = [], []
    for number, size in enumerate(sizes):
        lists, floor = random_lists(rng, size, words), int(rng.choice([0, words // 4]))
        lists[1]["signature"] >>= 64 - bits  # with one bit, nearly all distances tie
        runs.append(as_run(number, floor, *blocks.pack(lists)))
        live.append(blocks.select(lists, (since[lists[1]["track"]] <= number) & (lists[0] >= floor)))
    all_words, postings = blocks.join(live)
    probes = ((words + 2) * rng.random((6, 3)) ** 3).astype(np.int32) - rng.integers(0, 2, (6, 3), np.int32)
    signatures = rng.integers(0, 2**64, (6, 2), np.uint64)

    found = inverted.nearest(runs, since, probes, signatures, keep)
    for n in range(len(probes)):
        rows = list(zip(found.distance[n], found.track[n], found.location[n], found.rotation[n], strict=True))
        assert rows == plain_nearest(all_words, postings, probes[n], signatures[n], keep)

    asked = np.unique(probes[probes >= 0])
    offsets, whole = inverted.whole_lists(runs, since, asked)
    expected = blocks.select((all_words, postings), np.isin(all_words, asked))
    assert canonical(np.repeat(asked, np.diff(offsets)), whole) == canonical(*expected)


@pytest.mark.parametrize("words", [1, 100, 10**6])
def test_blocks_are_full_but_never_overfull(words):
    lists = random_lists(np.random.default_rng(0), 50_000, words)
    packed, _ = blocks.pack(lists)
    assert all(0.99 * blocks.BLOCK_BYTES < len(block) <= blocks.BLOCK_BYTES for block in packed[:-1])
    assert canonical(*blocks.join([blocks.unpack(block) for block in packed])) == canonical(*lists)


def test_scan_stays_inside_damaged_blocks():
    rng = np.random.default_rng(0)
    (block,), spans = blocks.pack(random_lists(rng, 200, 50))
    probes, signatures = np.arange(50, dtype=np.int32)[:, None], np.zeros((50, 2), np.uint64)
    refused = 0
    for _ in range(500):
        damaged = np.frombuffer(block, np.uint8).copy()
        damaged[rng.integers(0, 600, 5)] = rng.integers(0, 256, 5)
        run = as_run(0, 0, [damaged[: rng.choice([2, 100, len(block), len(block)])].tobytes()], spans)
        try:
            found = inverted.nearest([run], np.zeros(TRACKS, np.uint32), probes, signatures, 5)
        except ValueError:
            refused += 1
        else:
            assert found.track.max() < TRACKS
    assert 0 < refused < 500


def test_merging_keeps_runs_few_and_moves_each_posting_seldom():
    runs, moved, most = [], 0, 0
    for number in range(2000):
        runs.append(Run(number, 0, 1))
        if chosen := to_merge(runs, 1 / 8):
            size = sum(run.postings for run in chosen)
            runs, moved = [*(run for run in runs if run not in chosen), Run(-number, 0, size)], moved + size
        most = max(most, len(runs))
    assert most <= 32
    assert moved <= 4 * 2000


def test_popcount_in_a_kernel_that_has_nowhere_to_cache():
    space = {"popcount": popcount}
    exec("def count(word): return popcount(word)", space)
    count = kernel(fastmath=True)(space["count"])
    assert [count(np.uint64(word)) for word in (0, 5, 2**63, 2**64 - 1)] == [0, 2, 1, 64]
