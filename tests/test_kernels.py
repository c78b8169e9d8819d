"""Each compiled loop of the analysis and the engine, against a plain NumPy twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from songkin.engine import alignment, detail, hits, lines, votes
from songkin.features import beats, harmony, patches, phrasing, record, spectrum
from songkin.features.chroma import centred
from songkin.features.frames import average, detrend, normalise
from songkin.indexer.tree import Tree


def seeded(test):
    return settings(max_examples=15, deadline=None, derandomize=True)(
        given(st.randoms().map(_generator))(test)
    )


def _generator(random):
    return np.random.default_rng(random.getrandbits(32))


def noise(random, *shape):
    return random.standard_normal(shape).astype(np.float32)


def plain_average(frames, edges):
    cells = np.arange(len(frames))
    shares = np.clip(np.minimum(edges[1:, None], cells + 1) - np.maximum(edges[:-1, None], cells), 0, None)
    return shares @ frames / np.diff(edges)[:, None]


@seeded
def test_average(random):
    frames, edges = noise(random, 20, 3), np.cumsum(random.uniform(0.1, 4, 15)) - 3
    assert average(frames, 2.0, edges / 2) == pytest.approx(plain_average(frames, edges), abs=1e-5)


@seeded
def test_detrend(random):
    frames, radius = noise(random, random.integers(1, 30), 4), int(random.integers(1, 20))
    means = np.array([frames[max(0, i - radius) : i + radius + 1].mean(axis=0) for i in range(len(frames))])
    assert detrend(frames, 2 * radius + 1, 0.7) == pytest.approx(frames - 0.7 * means, abs=1e-5)


@seeded
def test_filters(random):
    filters, samples = spectrum._mel_filters(), noise(random, 512)
    expected = filters.weights @ np.abs(np.fft.rfft(samples * filters.window))
    assert filters(samples, 256)[0] == pytest.approx(expected, abs=1e-5)


@seeded
def test_cut_and_rotate(random):
    chroma, edges = noise(random, 30, 24), np.cumsum(random.uniform(0.2, 5, (4, 5)), axis=1)
    cut = patches._cut(chroma, edges)
    assert cut == pytest.approx(np.array([plain_average(chroma, row) for row in edges]), abs=1e-4)
    rows, which, keys = cut.reshape(4, -1, 12), random.integers(4, size=6), random.integers(12, size=6)
    expected = normalise(
        np.array([np.roll(rows[i], -key, axis=1).ravel() for i, key in zip(which, keys, strict=True)])
    )
    assert patches._rotate(rows, which, keys.astype(np.uint8)) == pytest.approx(expected, abs=1e-5)


@seeded
def test_best_beats(random):
    onsets, period = noise(random, 60), 6.0
    totals, paths = [], []
    for i, onset in enumerate(onsets):
        options = [(0.0, [])] if i < period else []
        options += [
            (totals[i - gap] - 5 * np.log(gap / period) ** 2, paths[i - gap])
            for gap in range(3, min(i, 12) + 1)
        ]
        total, path = max(options)
        totals.append(total + onset)
        paths.append([*path, i])
    assert beats._best_beats(onsets, period, 5.0).tolist() == paths[54 + np.argmax(totals[54:])]


@seeded
def test_a_beam_as_wide_as_the_tree_finds_the_nearest_words(random):
    vectors, branching = normalise(noise(random, 2000, random.choice([48, 64]))), int(random.choice([3, 10]))
    tree = Tree.train(vectors, branching, 2)
    scores = np.rint(vectors * 127) @ tree.centroids[branching:].T.astype(float)
    found = np.take_along_axis(scores, tree.quantise(vectors, branching), axis=1)
    assert np.array_equal(found, -np.sort(-scores)[:, :branching])


def test_a_tree_gives_no_word_that_it_never_learned():
    vectors = np.eye(3, 64, dtype=np.float32)
    words = Tree.train(vectors, 10, 2).quantise(vectors, 5)
    assert (words[:, 3:] == -1).all() and all(set(row[:3]) == set(words[:, 0]) for row in words)


def test_strengths():
    levels = np.arange(256, dtype=np.uint8)
    assert record._strengths(levels) == pytest.approx(np.square(levels / record.NOTE_LEVELS), rel=1e-6)


@seeded
def test_kmeans_finds_separate_clusters(random):
    labels = np.arange(200) % 5
    vectors = normalise(noise(random, 5, 64)[labels] + 0.01 * noise(random, 200, 64))
    words = Tree.train(vectors, 5, 1).quantise(vectors)[:, 0]
    assert len(set(words)) == len(set(zip(words, labels, strict=True))) == 5


@seeded
def test_margins(random):
    tracks = random.integers(3, size=(10, 8)).astype(np.uint32)
    distances = np.sort(random.integers(0, 70, (10, 8))).astype(np.uint8)
    signed = distances.astype(int)
    expected = (
        np.maximum(0, np.minimum(signed[:, -1:], hits.FAR) - signed) + np.maximum(0, hits.NEAR - signed) / 4
    )
    earlier = np.tril(tracks[:, :, None] == tracks[:, None], -1).sum(axis=2)
    assert hits._margins(tracks, distances) == pytest.approx(expected * (earlier < hits.HITS_PER_TRACK))


@seeded
def test_support_and_tally(random):
    found = np.zeros(60, hits.HIT)
    found["query_time"], found["track_time"] = (
        np.sort(random.integers(30, size=60)),
        random.integers(30, size=60),
    )
    found["weight"], found["tempo"], found["reach"] = random.uniform(1, 9, 60), 1, 2
    times, weights, expected = found["query_time"], found["weight"], []
    for hit in found:
        gaps = times - hit["query_time"]
        agree = abs(
            found["track_time"] - hit["track_time"] - gaps
        ) <= votes.TIMING_SLACK + votes.TEMPO_SLACK * abs(gaps)
        offered = weights * np.minimum(1, abs(gaps) / 2) * (agree & (abs(gaps) <= votes.SUPPORT_SECONDS))
        support = votes.LONE_SUPPORT + sum(offered[times == time].max() for time in set(times))
        expected.append(
            np.sqrt(hit["weight"] * support) * (hit["weight"] == weights[agree & (gaps == 0)].max())
        )
    bounds = np.array([0, 60])
    assert votes._supported(found, bounds) == pytest.approx(expected, rel=1e-4)
    assert votes._tally(found, bounds) == pytest.approx(
        [sum(weights[times == time].max() for time in set(times))]
    )


def plain_detail(changes, positions, pitch):
    split = changes.shape[1] // 84
    rows = np.array([np.interp(positions, np.arange(len(changes)), column) for column in changes.T]).T
    bins = np.arange(-1, changes.shape[1] + 1)
    taps = {0: 1.0} if split == 1 else {0: 0.5, 1: 1.0, 2: 0.5}
    wanted = (np.arange(84) + pitch) * split
    notes = np.array(
        [sum(w * np.interp(wanted + tap, bins, np.pad(row, 1)) for tap, w in taps.items()) for row in rows]
    )
    octaves = notes.reshape(-1, 7, 12)
    octaves = normalise(octaves - octaves.mean(axis=2, keepdims=True), detail.OCTAVE_FLOOR)
    return octaves.reshape(-1, 84) / np.sqrt(7)


@seeded
def test_read_detail(random):
    changes = noise(random, 9, random.choice([84, 252]))
    positions, pitch = random.uniform(0, 8, 5), random.uniform(-8, 8)
    assert detail.read_detail(changes, positions, pitch) == pytest.approx(
        plain_detail(changes, positions, pitch), abs=1e-4
    )


@seeded
def test_best_line_finds_a_planted_line(random):
    changes, (early, late) = noise(random, 80, 84), random.integers(-3, 4, 2) + np.array([10, 60])
    track = plain_detail(changes, np.linspace(early, late, 20), 2.0).astype(np.float32)
    total, *ends = detail.best_line(changes, track, 10.0, 60.0, 2.0, 1.0, 3)
    products = track @ plain_detail(changes, np.arange(80), 2.0).T
    lanes = np.arange(-3, 4)
    band = [
        np.interp(at + lanes, np.arange(80), row)
        for at, row in zip(np.linspace(10, 60, 20), products, strict=True)
    ]
    along = [
        np.interp(at, lanes, row)
        for at, row in zip(np.linspace(early - 10, late - 60, 20), band, strict=True)
    ]
    assert ends == [early, late] and total == pytest.approx(sum(along), rel=1e-3)


@seeded
def test_reach(random):
    gains = noise(random, 40)
    totals = np.concatenate([[0], np.cumsum(gains)])
    given_up = np.append(totals < np.maximum.accumulate(totals) - 2, True).argmax()
    assert lines._reach(gains, 2.0) == totals[:given_up].argmax()


@seeded
def test_extent(random):
    track, start = normalise(noise(random, 60, 84)), int(random.integers(10, 30))
    query = normalise(noise(random, 60, 84)) * np.float32(0.1)
    query[start : start + 20] = track[start : start + 20]
    assert lines._extent(query, track, start - 3, start + 12) == (start, start + 20)


@seeded
def test_harmony(random):
    chroma = np.abs(noise(random, 25, 3, 12))
    bands = centred(chroma, harmony.BAND_FLOOR)
    spectra = np.fft.fft(harmony.BAND_WEIGHTS * (bands - harmony.KEY_DISCOUNT * bands.mean(axis=0)))
    power = np.square(abs(spectra)).sum(axis=0)
    gains = (power / power.mean(axis=1, keepdims=True) + harmony.LEAST_POWER) ** -harmony.WHITENING
    expected = normalise(np.fft.ifft(spectra * gains).real.reshape(25, 36), harmony.FRAME_FLOOR)
    assert harmony._harmony(chroma) == pytest.approx(expected, abs=1e-4)


@seeded
def test_phrasing_patterns(random):
    frames, span = noise(random, random.integers(1, 20), 5), int(random.integers(2, 9))
    around = np.clip(np.arange(len(frames))[:, None] + np.arange(span) - span // 2, 0, len(frames) - 1)
    blocks = normalise(
        frames[around] - frames[around].mean(axis=1, keepdims=True), phrasing.LEAST_SQUARE**0.5
    )
    expected = (blocks @ blocks.transpose(0, 2, 1))[:, *np.triu_indices(span, 1)]
    assert phrasing._patterns(frames, span) == pytest.approx(expected, abs=1e-3)


@seeded
def test_alignment(random):
    similarity = noise(random, 14, 17)
    smooth = (similarity[:-1, :-1] + similarity[1:, 1:]) / 2
    bars = [
        smooth.mean(axis, keepdims=True) + alignment.SPREADS * smooth.std(axis, keepdims=True)
        for axis in (0, 1)
    ]
    gains = alignment._gains(similarity, 2)
    assert gains == pytest.approx(smooth - (bars[0] + bars[1]) / 2 - alignment.BIAS, abs=1e-4)
    expected = np.zeros((15, 18))
    for i, j in np.ndindex(gains.shape):
        skipping = max(expected[i, j + 1], expected[i + 1, j]) - alignment.GAP
        expected[i + 2, j + 2] = max(0, gains[i, j] + max(expected[i + 1, j + 1], skipping))
    totals = np.zeros((15, 18), np.float32)
    for buffer in (np.zeros((3, 18), np.float32), totals):
        assert alignment._fill(gains, buffer) == pytest.approx(expected.max(), abs=1e-4)
    path = alignment._trace(totals, *np.unravel_index(totals.argmax(), totals.shape))
    skips = (np.diff(path, axis=0).sum(axis=1) == 3).sum()
    assert gains[*path.T].sum() - alignment.GAP * skips == pytest.approx(expected.max(), abs=1e-4)
