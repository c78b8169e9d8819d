"""Candidates: the tracks that votes and the L-map pass on to be measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from songkin.engine.hits import HIT, Hits, joined
from songkin.engine.lmap import surviving
from songkin.engine.votes import PEAKS, Ballot, vote
from songkin.indexer.catalogue import Catalogue
from songkin.settings import SearchSettings

KEYS_PER_TRACK = 3
VOTES_SHARE = 0.4  # of a ballot's votes, beside its chain, in a candidate's strength
UNCHAINED = 0.5  # of a hit's weight as a lead, when no chain holds it; an L-map takes only so many hits


@dataclass(frozen=True, eq=False)
class Candidate:
    """A track with its ballots, the strongest first."""

    track: int
    ballots: list[Ballot]
    chain: Hits
    """What the L-map kept of the first ballot."""
    strength: float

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


def choose_candidates(catalogue: Catalogue, hits: Hits, settings: SearchSettings) -> list[Candidate]:
    """The strongest tracks, then any with the heaviest hits. A small catalogue adds those with no vote."""
    verified = []
    for ballot in vote(catalogue, hits, settings):
        chain, strength = ballot.hits, ballot.votes
        if settings.lmap_passes:
            chain = chain.compress(surviving(chain, 1, settings.lmap_hits))
            strength = float(chain["weight"].sum()) / ballot.handicap
            if settings.support:  # a loop or a reordered cover rightly has many votes outside any one chain
                strength += VOTES_SHARE * ballot.votes
        verified.append((strength, ballot, chain))
    found: dict[int, Candidate] = {}
    for strength, ballot, chain in sorted(verified, key=lambda entry: -entry[0]):
        ballots = found.setdefault(ballot.track, Candidate(ballot.track, [], chain, strength)).ballots
        if len(ballots) < KEYS_PER_TRACK:
            ballots.append(ballot)
    if catalogue.count <= settings.candidates:
        for track in catalogue.ids().tolist():
            found.setdefault(track, Candidate.unvoted(track))
    ranked = list(found.values())
    peaked = by_peak(ranked)[:PEAKS] if settings.support else []
    return list(dict.fromkeys(ranked[: settings.candidates] + peaked))


def by_peak(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.peak)
