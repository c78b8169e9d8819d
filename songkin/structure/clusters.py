"""From pairs of similar segments to labelled sections: the stage that every method shares.

It follows sections 7 and 8 of Dannenberg and Hu (2003), "Pattern discovery techniques for music audio".
A pair is split in proportion wherever another starts or ends inside it, clusters are the transitive closure
of the pieces that match, and clusters are named in the order in which they are first heard. Unlike the
paper, both parts of a split pair are kept, so a verse and a chorus that repeat together come apart as soon
as the chorus is heard alone.
"""

from bisect import bisect, insort
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from string import ascii_uppercase
from typing import NamedTuple

from songkin.structure.records import Section

SHORTEST_PIECE = 9.0  # seconds; ends of pairs that lie closer than this are one boundary
LEAST_OVERLAP = 0.6  # the share of each other that two segments must cover to match: the paper's 40% slack
PAIRS_A_MINUTE = 6  # the best pairs that are used; each weaker one adds more noise than knowledge


class Span(NamedTuple):
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start

    def overlap(self, other: "Span") -> float:
        return max(0.0, min(self.end, other.end) - max(self.start, other.start))

    def carry(self, time: float, other: "Span") -> float:
        """The moment of `other` that corresponds to `time` in this span."""
        return other.start + (time - self.start) * other.length / self.length


class Pair(NamedTuple):
    """Two similar segments, the earlier first. `weight` ranks the pairs of one song."""

    first: Span
    second: Span
    weight: float


def label_sections(
    pairs: Sequence[Pair], duration: float, cuts: Sequence[float] | None = None
) -> tuple[Section, ...]:
    """Explain a song by its repeats. What does not repeat gets a label of its own.

    `cuts` are the boundaries, from 0 to `duration`, for a method that knows them. Otherwise they are
    taken from the ends of the pairs.
    """
    if cuts is None:
        pairs = sorted(pairs, key=lambda pair: -pair.weight)[: round(PAIRS_A_MINUTE * max(1, duration / 60))]
    pieces = [Span(*ends) for ends in pairwise(_cuts(pairs, duration) if cuts is None else cuts)]
    clusters = _closure(pieces, pairs)
    if cuts is None:
        pieces, clusters = _join(pieces, clusters)
    if len(set(clusters)) == len(clusters):
        pieces, clusters = [Span(0.0, duration)], [0]
    names = {cluster: _name(number) for number, cluster in enumerate(dict.fromkeys(clusters))}
    return tuple(
        Section(round(float(piece.start), 3), round(float(piece.end), 3), names[cluster])
        for piece, cluster in zip(pieces, clusters, strict=True)
    )


def _both_ways(pairs: Sequence[Pair]) -> Iterator[tuple[Span, Span]]:
    for first, second, _ in pairs:
        yield from ((first, second), (second, first))


def _cuts(pairs: Sequence[Pair], duration: float) -> list[float]:
    """The ends of the pairs, best first, each also carried to wherever the music around it repeats."""
    cuts = [0.0, duration]

    def add(time: float) -> bool:
        at = bisect(cuts, time)
        free = 0 < at < len(cuts) and min(time - cuts[at - 1], cuts[at] - time) >= SHORTEST_PIECE
        if free:
            insort(cuts, time)
        return free

    for first, second, _ in pairs:
        waiting = deque(time for time in (first.start, second.start, first.end, second.end) if add(time))
        while waiting:
            time = waiting.popleft()
            for here, there in _both_ways(pairs):
                inside = here.start + SHORTEST_PIECE <= time <= here.end - SHORTEST_PIECE
                if inside and add(carried := here.carry(time, there)):
                    waiting.append(carried)
    return cuts


def _closure(pieces: list[Span], pairs: Sequence[Pair]) -> list[int]:
    """The cluster of each piece. Two pieces are linked when a pair carries one onto the other."""
    clusters = list(range(len(pieces)))
    starts = [piece.start for piece in pieces]
    for here, there in _both_ways(pairs):
        for number in range(max(0, bisect(starts, here.start) - 1), bisect(starts, here.end)):
            piece = pieces[number]
            if piece.overlap(here) < LEAST_OVERLAP * piece.length:
                continue
            image = Span(here.carry(piece.start, there), here.carry(piece.end, there))
            other = max(0, bisect(starts, (image.start + image.end) / 2) - 1)
            if image.overlap(pieces[other]) >= LEAST_OVERLAP * max(image.length, pieces[other].length):
                kept, dropped = clusters[number], clusters[other]
                clusters = [kept if cluster == dropped else cluster for cluster in clusters]
    return clusters


def _join(pieces: list[Span], clusters: list[int]) -> tuple[list[Span], list[int]]:
    """Join neighbours that are never heard apart, since nothing tells of a boundary between them."""
    heard, together = Counter(clusters), Counter(pairwise(clusters))
    joined, kept = pieces[:1], clusters[:1]
    for piece, (before, cluster) in zip(pieces[1:], pairwise(clusters), strict=True):
        if heard[before] == heard[cluster] == together[before, cluster]:
            joined[-1] = Span(joined[-1].start, piece.end)
        else:
            joined.append(piece)
            kept.append(cluster)
    return joined, kept


def _name(number: int) -> str:
    rounds, letter = divmod(number, len(ascii_uppercase))
    return ascii_uppercase[letter] + (str(rounds + 1) if rounds else "")
