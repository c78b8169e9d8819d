"""Candidates: the tracks that votes, the L-map and screening pass on to be measured."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from songkin.engine.hits import HIT, Hits, joined
from songkin.engine.lmap import surviving
from songkin.engine.screening import Screened
from songkin.engine.votes import PEAKS, Ballot
from songkin.indexer.catalogue import Catalogue
from songkin.settings import SearchSettings

KEYS_PER_TRACK = 3
VOTES_SHARE = 0.4  # of a ballot's votes, beside its chain, in a candidate's strength
VOTED_SHARE = 0.25  # tracks aligned for their strength, to each that is aligned for its outline
UNCHAINED = 0.5  # of a hit's weight as a lead, when no chain holds it; an L-map takes only so many hits


@dataclass(frozen=True, eq=False)
class Candidate:
    """A track with its ballots, the strongest first."""

    track: int
    ballots: list[Ballot]
    chain: Hits
    """What the L-map kept of the first ballot."""
    strength: float
    key: int | None = None
    """The key to align it in."""
    rank: int = 0
    """Its place in the queue for alignment."""

    @staticmethod
    def unvoted(track: int) -> "Candidate":
        return Candidate(track, [], np.empty(0, HIT), 0.0)

    @cached_property
    def peak(self) -> float:
        """The weight of the heaviest hit."""
        return max((float(ballot.hits["weight"].max(initial=0)) for ballot in self.ballots), default=0.0)

    def leads(self, settings: SearchSettings) -> Hits:
        """Every hit, the most promising first: by weight, less for those in no chain."""
        hits = joined([ballot.hits for ballot in self.ballots])
        chained = [surviving(it.hits, settings.lmap_passes, settings.lmap_hits) for it in self.ballots]
        promise = hits["weight"] * np.where(np.concatenate(chained), 1, UNCHAINED)
        return hits.take(np.argsort(-promise, kind="stable"))


def choose_candidates(
    catalogue: Catalogue, ballots: list[Ballot], screened: Screened, settings: SearchSettings
) -> list[Candidate]:
    """The strongest tracks, any with the heaviest hits, and the best of the screening.

    A small catalogue adds the tracks with no vote.
    """
    found = _verified(ballots, settings)
    if catalogue.count <= settings.candidates:
        for track in catalogue.ids().tolist():
            found.setdefault(track, Candidate.unvoted(track))
    ranked = list(found.values())
    peaked = by_peak(ranked)[:PEAKS] if settings.support else []
    chosen = {it.track: it for it in ranked[: settings.candidates] + peaked}
    keys = dict(islice(zip(screened.tracks, screened.keys, strict=True), settings.alignments))
    for track, key in keys.items():
        chosen[track] = replace(found.get(track) or Candidate.unvoted(track), key=key)
    # The queue for alignment draws on both orders.
    places = {track: place / VOTED_SHARE for place, track in enumerate(chosen)}
    places |= {track: min(place, places[track]) for place, track in enumerate(keys)}
    ranks = {track: rank for rank, track in enumerate(sorted(places, key=places.__getitem__))}
    return [replace(it, rank=ranks[track]) for track, it in chosen.items()]


def _verified(ballots: list[Ballot], settings: SearchSettings) -> dict[int, Candidate]:
    """The tracks of the ballots, the strongest first."""
    verified = []
    for ballot in ballots:
        chain, strength = ballot.hits, ballot.votes
        if settings.lmap_passes:
            chain = chain.compress(surviving(chain, 1, settings.lmap_hits))
            strength = float(chain["weight"].sum()) / ballot.handicap
            if settings.support:  # a loop or a reordered cover rightly has many votes outside any one chain
                strength += VOTES_SHARE * ballot.votes
        verified.append((strength, ballot, chain))
    found: dict[int, Candidate] = {}
    for strength, ballot, chain in sorted(verified, key=lambda entry: -entry[0]):
        own = found.setdefault(ballot.track, Candidate(ballot.track, [], chain, strength, ballot.key)).ballots
        if len(own) < KEYS_PER_TRACK:
            own.append(ballot)
    return found


def by_peak(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.peak)
