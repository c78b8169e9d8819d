"""Votes: which tracks, in which keys, deserve a closer look."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel, popcount
from songkin.engine.hits import Hits
from songkin.indexer.catalogue import Catalogue
from songkin.indexer.machine import LANES, at_most
from songkin.settings import SearchSettings

SUPPORT_SECONDS = 30.0  # hits this close in the query can support each other
TIMING_SLACK = 0.6  # seconds that a supporting hit may lie off the other's line,
TEMPO_SLACK = 0.08  # plus this share of the time between them
LONE_SUPPORT = 4.0  # what a hit that nothing supports has
PEAKS = 8  # ballots that are shortlisted for their heaviest hit, as a short sample gets few votes in all
USUAL_SECONDS = 240.0
LENGTH_EXPONENT = 0.25  # longer tracks collect more chance votes


class Ballot(NamedTuple):
    """The hits on one track in one key, in query order, and their worth."""

    track: int
    key: int
    hits: Hits
    votes: float
    handicap: float
    """What `votes` was divided by, for the track's length."""


class Poll(NamedTuple):
    """The shortlist, and the longer list of tracks and keys to screen. Both have the best first."""

    ballots: list[Ballot]
    tracks: NDArray[np.int64]
    keys: NDArray[np.int64]


def vote(catalogue: Catalogue, hits: Hits, settings: SearchSettings) -> Poll:
    """Each moment of the query votes once for a track in a key.

    With `support`, a hit weighs more when its neighbours in time agree with it, long tracks are handicapped,
    and the heaviest hits join the shortlist. Without, votes are plain counts.
    """
    if not len(hits):
        return Poll([], np.empty(0, np.int64), np.empty(0, np.int64))
    groups = hits["track"].astype(np.int64) * 12 + hits["key"]
    order = _order((hits["query_time"] * 100).astype(np.int64))
    order = order[_order(groups[order])]
    hits, groups = hits.take(order), groups[order]
    bounds = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
    handicaps, peaked = np.ones(len(bounds) - 1), []
    if settings.support:
        hits["weight"] = _supported(hits, bounds)
        durations = catalogue.durations(hits["track"][bounds[:-1]])
        handicaps = np.maximum(durations / USUAL_SECONDS, 0.5) ** LENGTH_EXPONENT
        peaked = _greatest(np.maximum.reduceat(hits["weight"], bounds[:-1]), PEAKS)
    votes = _tally(hits, bounds) / handicaps
    ballots, ranked = [], _greatest(votes, max(settings.shortlist, settings.screening))
    for group in dict.fromkeys(ranked[: settings.shortlist] + peaked):
        own = hits[bounds[group] : bounds[group + 1]]
        track, key = divmod(int(groups[bounds[group]]), 12)
        ballots.append(
            Ballot(track, key, own.compress(own["weight"] > 0), float(votes[group]), float(handicaps[group]))
        )
    return Poll(ballots, *np.divmod(groups[bounds[ranked[: settings.screening]]], 12))


def _greatest(values: NDArray[np.floating], count: int) -> list[int]:
    """The places of the greatest values, in order. The first of equal values wins."""
    cut = max(0, len(values) - count)
    leading = np.flatnonzero(values >= np.partition(values, cut)[cut])
    return leading[np.argsort(-values[leading], kind="stable")][:count].tolist()


def _order(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """A stable argsort. Sorting the keys with their places packed in is several times quicker."""
    bits = len(keys).bit_length()
    return np.sort(keys << bits | np.arange(len(keys))) & ((1 << bits) - 1)


@kernel
def _supported(hits: Hits, bounds: NDArray[np.int64]) -> NDArray[np.float32]:
    """The geometric mean of each hit's weight and its support. Of equal hits only the heaviest counts."""
    times, places, weights = hits["query_time"].copy(), hits["track_time"].copy(), hits["weight"].copy()
    supported, astray = np.zeros(len(hits), np.float32), np.empty(len(hits) + LANES, np.uint8)
    for group in range(len(bounds) - 1):
        first = last = bounds[group]
        for i in range(bounds[group], bounds[group + 1]):
            while times[first] < times[i] - SUPPORT_SECONDS:
                first += 1
            while last < bounds[group + 1] and times[last] <= times[i] + SUPPORT_SECONDS:
                last += 1
            time, place, tempo, reach = times[i], places[i], hits[i].tempo, hits[i].reach
            for n in range(last - first):  # all at once, since few lie on the line
                j = np.uint64(first + n)
                slack = np.float32(TIMING_SLACK) + np.float32(TEMPO_SLACK) * abs(times[j] - time)
                astray[np.uint64(n)] = abs(places[j] - place - (times[j] - time) * tempo) > slack
            for n in range(LANES):
                astray[np.uint64(last - first + n)] = True
            support, moment, best, outweighed = LONE_SUPPORT, -1.0, 0.0, False
            for start in range(first, last, LANES):
                on_line = at_most(int(astray.ctypes.data) + start - first, 0)
                while on_line:
                    k = start + popcount(~on_line & (on_line - 1))
                    on_line &= on_line - 1
                    if times[k] == time:
                        outweighed |= weights[k] > weights[i] or (weights[k] == weights[i] and k < i)
                    if times[k] != moment:
                        support, moment, best = support + best, times[k], 0.0
                    best = max(best, weights[k] * min(1, abs(times[k] - time) / reach))
            supported[i] = 0 if outweighed else np.sqrt(weights[i] * (support + best))
    return supported


@kernel
def _tally(hits: Hits, bounds: NDArray[np.int64]) -> NDArray[np.float64]:
    """For each group, the sum over the query's moments of the heaviest hit."""
    votes = np.zeros(len(bounds) - 1)
    for group in range(len(votes)):
        best = np.float32(0)
        for i in range(bounds[group], bounds[group + 1]):
            best = max(best, hits[i].weight)
            if i + 1 == bounds[group + 1] or hits[i + 1].query_time != hits[i].query_time:
                votes[group] += best
                best = np.float32(0)
    return votes
