"""Which tracks a method can compare, which of them it reads in full, and their order."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from songkin.engine.similar.boundary import nearest_at_boundary
from songkin.engine.similar.sequences import CLIP_SECONDS, FEWEST_BEATS, Kind, Likeness, correlate
from songkin.engine.similar.sketches import Sketches, rhythm_nearness, sound_nearness, timbre_nearness
from songkin.features import Features
from songkin.indexer.catalogue import Catalogue
from songkin.results import SimilarBy

BY_SKETCH = {"sound": sound_nearness, "timbre": timbre_nearness, "rhythm": rhythm_nearness}
BY_SEQUENCE: dict[str, tuple[Kind, ...]] = {
    "chroma": ("chroma",),
    "mfcc": ("mfcc",),
    "chroma-mfcc": ("chroma", "mfcc"),
}
TEMPO_LIMIT = 0.05  # share of the query's tempo
SHORTLIST = 400  # tracks whose full features are read, unless more are asked for


class Unsuitable(ValueError):
    """The query lacks what a method needs. The message continues a sentence that starts with its name."""


def excerpt(features: Features, start: float) -> Features:
    """The clip of a track from the frame at `start`. Its rhythm stays that of the whole track."""
    frame = int(start * features.rate)
    start = frame / features.rate
    first, last = np.searchsorted(features.beats, [start, start + CLIP_SECONDS])
    return replace(
        features,
        notes=features.notes[frame : frame + round(CLIP_SECONDS * features.rate)],
        beats=features.beats[first:last] - np.float32(start),
        downbeats=features.downbeats[first:last],
        timbre=features.timbre[first : max(first, last - 1)],
        duration=min(CLIP_SECONDS, features.duration - start),
        start=start,
    )


def rank(
    catalogue: Catalogue,
    query: Features,
    by: SimilarBy | None,
    *,
    top: int,
    same_tempo: bool = False,
    exclude: Collection[int] = (),
) -> tuple[SimilarBy, int, list[Likeness]]:
    """The method used, the number of tracks that it compared, and the `top` of them, best first.

    Without `by` the method is "sound", or "chroma" when the query or all the tracks have no timbre.
    """
    if len(query.beats) <= FEWEST_BEATS or not query.notes.any():  # beats are tracked through silence too
        raise Unsuitable("has too few beats to compare; choose a longer or livelier passage")
    ours = Sketches.split(query.summary()[None])
    if by not in (None, "chroma") and not ours.heard[0]:
        raise Unsuitable("has no timbre or rhythm, as it was added from chroma; compare it by chroma")
    ids, summaries = catalogue.summaries()
    if not len(ids):
        return by or "sound", 0, []
    theirs = Sketches.split(summaries)
    heard, wanted = theirs.heard, ~np.isin(ids, list(exclude))
    by = by or ("sound" if ours.heard[0] and (heard[wanted].any() or not wanted.any()) else "chroma")
    if by != "chroma":
        wanted &= heard
    if same_tempo:
        wanted &= np.abs(theirs.tempos - ours.tempos) <= TEMPO_LIMIT * ours.tempos
    if not wanted.any():
        return by, 0, []

    if by in BY_SKETCH:
        # Measured among all the tracks with timbre, so that leaving one out changes no other's score.
        nearness = BY_SKETCH[by](ours, theirs.take(heard))[wanted[heard]]
        best = np.argsort(-nearness, kind="stable")[:top]
        scores = (1 + np.tanh(nearness[best] / 2)) / 2
        return by, len(nearness), list(map(Likeness, ids[wanted][best].tolist(), scores.tolist()))

    chosen = ids[wanted][shortlist(ours, theirs.take(wanted), max(top, SHORTLIST))].tolist()
    read = ((id, catalogue.features(id)) for id in chosen)
    tracks = ((id, track) for id, track in read if len(track.beats) > FEWEST_BEATS)
    if by == "boundary":
        found = nearest_at_boundary(query, tracks, top)
    else:
        found = correlate(query, tracks, BY_SEQUENCE[by])
    return by, len(chosen), sorted(found, key=lambda likeness: (-likeness.score, likeness.id))[:top]


def shortlist(query: Sketches, tracks: Sketches, size: int) -> NDArray[np.intp]:
    """The rows of the `size` most promising tracks, in order of row.

    Those nearest in sound take turns with those nearest in tempo among the tracks whose sound is unknown.
    """
    if len(tracks.tempos) <= size:
        return np.arange(len(tracks.tempos))
    heard = tracks.heard & query.heard
    distances = np.abs(tracks.tempos - query.tempos)
    if heard.any():
        distances[heard] = -sound_nearness(query, tracks.take(heard))
    turns = np.empty(len(distances), np.intp)
    for rows in np.flatnonzero(heard), np.flatnonzero(~heard):
        turns[rows[np.argsort(distances[rows], kind="stable")]] = np.arange(len(rows))
    return np.sort(np.argsort(turns, kind="stable")[:size])
