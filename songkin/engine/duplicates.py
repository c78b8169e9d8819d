"""Groups of versions inside a collection, from one search for each track.

Two tracks are *linked* when what they share is much of each, which a DJ mix or a sample is not. A mashup can
still be linked to both of its sources, so links are not followed from track to track: two groups join only
when most pairs between them are linked.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from songkin.engine.search import search
from songkin.indexer.catalogue import Catalogue
from songkin.results import Segment, Verdict
from songkin.settings import Settings

RECORDING_SHARE = 0.6  # of both tracks; an edit keeps this much, and a mix of two songs does not
COVER_SHARE = 0.4  # of both tracks; a cover may add or drop whole sections

Group = tuple[int, ...]
Weights = dict[int, dict[int, float]]


class Link(NamedTuple):
    """A match between two tracks. The verdict is "none" when they share too little to be versions."""

    first: int
    second: int
    verdict: Verdict
    score: float


def find_links(catalogue: Catalogue, id: int, settings: Settings) -> list[Link]:
    """Search for one track's stored features among the other tracks."""
    features = catalogue.features(id)
    links = []
    for match in search(catalogue, [features], settings, exclude=(id,)):
        durations = features.duration, catalogue.track(match.id).duration
        links.append(Link(id, match.id, relation(match.segments, *durations), match.score))
    return links


def relation(segments: tuple[Segment, ...], query_seconds: float, track_seconds: float) -> Verdict:
    def share(parts: list[Segment]) -> float:
        in_query = _covered((part.query_start, part.query_end) for part in parts)
        in_track = _covered((part.track_start, part.track_end) for part in parts)
        return min(in_query / query_seconds, in_track / track_seconds)

    recorded = share([segment for segment in segments if segment.verdict == "recording"])
    if recorded >= RECORDING_SHARE:
        return "recording"
    whole = share(list(segments))
    return "cover" if whole >= COVER_SHARE and (recorded < whole / 2 or whole >= RECORDING_SHARE) else "none"


def _covered(spans: Iterable[tuple[float, float]]) -> float:
    total = reached = 0.0
    for start, end in sorted(spans):
        total += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total


def group_versions(links: Iterable[Link]) -> list[list[Group]]:
    """Songs with more than one track. Each is a list of its recordings, and each of those has track ids."""
    by_verdict: dict[Verdict, Weights] = defaultdict(lambda: defaultdict(dict))
    for first, second, verdict, score in links:
        for weights in (by_verdict["none"], by_verdict[verdict]):  # "none" gathers every match
            weights[first][second] = weights[second][first] = max(score, weights[first].get(second, 0))
    related, same, covers = by_verdict["none"], by_verdict["recording"], by_verdict["cover"]

    # A mashup is the recording of two tracks that have nothing in common. It stays with its own copies.
    mashups = {id for id in same if any(b not in related[a] for a, b in combinations(same[id], 2))}
    sources = {id: same[id].keys() - mashups for id in mashups}

    def plain(*kinds: Weights) -> Weights:
        return {
            a: {
                b: score for kind in kinds for b, score in kind[a].items() if sources.get(a) == sources.get(b)
            }
            for a in related
        }

    recordings = _cluster(related, plain(same))
    units = {group[0]: group for group in recordings}
    between = _between(recordings, plain(covers, same))
    songs = [[units[id] for id in song] for song in _cluster(units, between)]
    return [song for song in songs if len(song) > 1 or len(song[0]) > 1]


def _between(groups: list[Group], weights: Weights) -> Weights:
    """Links between groups, which are named by their first ids, so that copies do not vote many times."""
    home = {id: group for group in groups for id in group}
    between: Weights = {}
    for group in groups:
        others = {home[other] for id in group for other in weights[id]} - {group}
        between[group[0]] = {it[0]: score for it in others if (score := _affinity(group, it, weights))}
    return between


def _affinity(first: Group, second: Group, weights: Weights) -> float:
    """The mean score of the links between two groups, or 0 unless most pairs are linked."""
    scores = [weights[a][b] for a in first for b in second if b in weights[a]]
    return sum(scores) / len(scores) if 2 * len(scores) > len(first) * len(second) else 0.0


def _cluster(ids: Iterable[int], weights: Weights) -> list[Group]:
    """Join groups along the links, the strongest first."""
    home: dict[int, Group] = {id: (id,) for id in ids}
    links = sorted((-score, a, b) for a in weights for b, score in weights[a].items() if a < b)
    for _, a, b in links:
        if home[a] is not home[b] and _affinity(home[a], home[b], weights):
            joined = tuple(sorted(home[a] + home[b]))
            home.update(dict.fromkeys(joined, joined))
    return sorted(group for id, group in home.items() if id == group[0])
