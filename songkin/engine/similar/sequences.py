"""Similarity in time: the cross-correlation of beat-synchronous chroma and MFCCs.

The paper compares one 10 s clip of each song. Here a clip of the query slides along the whole of a track, and
a whole song is several clips, whose peaks are averaged.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from songkin.features import Features
from songkin.features.frames import Floats, average, detrend, normalise
from songkin.features.timbre import CEPSTRA

Kind = Literal["chroma", "mfcc"]

CLIP_SECONDS = 10.0
MOST_CLIPS = 8  # that stand for a whole song
FEWEST_BEATS = 4  # a query or a track with fewer cannot be correlated
HIGH_PASS_BEATS = 9  # the moving mean that is taken away
USUAL_BEATS = 400  # scores are evened out to a track of this length
SHORT_BEATS = 100  # a track with fewer counts as this long
SPREAD_FLOOR = {"chroma": 0.02, "mfcc": 0.1}  # a row that varies less than this is mostly rounding


class Likeness(NamedTuple):
    """A track's score from 0 to 1, and the seconds at which the query and the track are most alike."""

    id: int
    score: float
    query_start: float | None = None
    track_start: float | None = None


def beat_matrix(features: Features, kind: Kind) -> Floats:
    """(beat, 12) features with zero mean and unit variance in each dimension. Zeros if there are none."""
    if kind == "chroma":
        rows = average(features.chroma(bands=("full",))[:, 0], features.rate, features.beats)
    elif len(features.timbre):
        rows = features.timbre
    else:
        return np.zeros((len(features.beats) - 1, CEPSTRA), np.float32)
    return (rows - rows.mean(axis=0)) / (rows.std(axis=0) + np.float32(SPREAD_FLOOR[kind]))


def changes(matrix: Floats) -> Floats:
    """High-pass a beat matrix along time."""
    return detrend(matrix, HIGH_PASS_BEATS)


def templates(clips: Floats, kind: Kind) -> Floats:
    """(clip, beat, 12) as unit vectors (clip, key, beat * 12): chroma in all 12 keys, MFCCs as they are."""
    keys = [np.roll(clips, shift, axis=2) for shift in range(12 if kind == "chroma" else 1)]
    return normalise(np.stack(keys, axis=1).reshape(len(clips), len(keys), -1))


def harmonic_mean(scores: Sequence[Floats]) -> Floats:
    """Zero wherever one of the scores is not positive."""
    return len(scores) / np.sum(1 / np.clip(scores, 1e-9, 1), axis=0)


def correlate(
    query: Features, tracks: Iterable[tuple[int, Features]], kinds: Sequence[Kind]
) -> list[Likeness]:
    """Score each track by its peak correlation with the query; for two `kinds`, by their harmonic mean."""
    length, firsts = _clips(query)
    rows = firsts[:, None] + np.arange(length)
    clips = {kind: templates(changes(beat_matrix(query, kind))[rows], kind) for kind in kinds}
    found = []
    for id, track in tracks:
        curves = [slide(clips[kind], changes(beat_matrix(track, kind))) for kind in kinds]
        score = harmonic_mean([curve.max(axis=0).mean(keepdims=True) for curve in curves])
        beat, clip = np.unravel_index(np.sum(curves, axis=0).argmax(), curves[0].shape)
        starts = query.start + float(query.beats[firsts[clip]]), float(track.beats[beat])
        found.append(Likeness(id, _evened(score.item(), len(track.beats)), *starts))
    return found


def slide(clips: Floats, matrix: Floats) -> Floats:
    """The (beat, clip) cosine of `templates` with a (beat, 12) matrix at every skew, in the best key."""
    count, keys, size = clips.shape
    flat = np.pad(matrix.ravel(), (0, max(0, size - matrix.size)))
    windows = normalise(np.ascontiguousarray(sliding_window_view(flat, size)[::12]))
    products = clips.reshape(count * keys, size) @ windows.T
    return products.reshape(count, keys, -1).max(axis=1).T


def _evened(score: float, beats: int) -> float:
    """Stop long tracks from heading every list: the best of n chance peaks grows as the root of log n.

    A power does that at the level of chance, about 0.35, and leaves a perfect score as it is.
    """
    return score ** math.sqrt(math.log(max(beats, SHORT_BEATS), USUAL_BEATS))


def _clips(query: Features) -> tuple[int, NDArray[np.intp]]:
    """The beats in a clip, and the first beat of each clip: the middles of equal parts of the query."""
    beats = len(query.beats) - 1
    period = max(float(np.median(np.diff(query.beats))), 0.01)
    length = min(beats, max(FEWEST_BEATS, round(CLIP_SECONDS / period)))
    count = min(MOST_CLIPS, beats // length)
    return length, ((np.arange(count) + 0.5) * beats / count - length / 2).astype(np.intp)
