"""What lies behind a match, for plots: both chromagrams, and the hits that the L-map kept and dropped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from songkin.engine.candidates import KEYS_PER_TRACK
from songkin.engine.hits import HIT, Hits, find_hits, joined
from songkin.engine.lmap import surviving
from songkin.engine.votes import vote
from songkin.features import Features
from songkin.features.frames import Floats, average, grid
from songkin.indexer.catalogue import Catalogue
from songkin.results import Match
from songkin.settings import SearchSettings

CHROMAGRAM_FRAMES = 1500  # at most


@dataclass(frozen=True, eq=False)
class Explanation:
    """Chromagrams are (frame, 12), spread evenly over their duration."""

    match: Match
    query_chroma: Floats
    query_duration: float
    track_chroma: Floats
    track_duration: float
    kept: Hits
    dropped: Hits


def explain(
    catalogue: Catalogue, windows: Sequence[Features], matches: Sequence[Match], settings: SearchSettings
) -> list[Explanation]:
    """Retrace the votes and the L-map for each match."""
    kept: dict[int, list[Hits]] = {match.id: [np.empty(0, HIT)] for match in matches}
    dropped: dict[int, list[Hits]] = {match.id: [np.empty(0, HIT)] for match in matches}
    for window in windows:
        hits = find_hits(catalogue, window, settings)
        for track in kept:
            poll = vote(catalogue, hits.compress(hits["track"] == track), settings)
            for ballot in poll.ballots[:KEYS_PER_TRACK]:
                mapped = ballot.hits.take(np.sort(np.argsort(-ballot.hits["weight"])[: settings.lmap_hits]))
                survives = surviving(mapped, settings.lmap_passes, settings.lmap_hits)
                mapped["query_time"] += window.start
                kept[track].append(mapped.compress(survives))
                dropped[track].append(mapped.compress(~survives))
    query = chromagram(windows)
    return [
        Explanation(
            match,
            *query,
            *chromagram([catalogue.features(match.id)]),
            joined(kept[match.id]),
            joined(dropped[match.id]),
        )
        for match in matches
    ]


def chromagram(windows: Sequence[Features]) -> tuple[Floats, float]:
    """One (frame, 12) picture of overlapping windows, and its duration."""
    duration = windows[-1].start + windows[-1].duration
    edges = grid(duration, max(0.25, duration / CHROMAGRAM_FRAMES))
    parts = [
        average(window.chroma(bands=("full",))[:, 0], window.rate, edges - window.start) for window in windows
    ]
    return np.max(parts, axis=0), duration
