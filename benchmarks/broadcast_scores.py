"""Score the answer for a broadcast against its truth.

Each reported segment goes to the use of its own track that it overlaps most. One that overlaps none is
*false*, unless it lies mostly on a relative of its track: then it is neither right nor wrong.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from benchmarks.common import Record, overlap, print_table, reported, share


@dataclass(frozen=True)
class Scores:
    """Precision, recall and F1 count (track, second) pairs.

    `boundary_error` (the median over starts and ends, in seconds) and `segments_per_use` are over the uses
    that were found, and NaN when there are none.
    """

    precision: float
    recall: float
    f1: float
    uses: int
    boundary_error: float
    segments_per_use: float
    false_per_hour: float
    missed: tuple[tuple[str, Record], ...]
    false: tuple[tuple[str, Record], ...]


def score(truth: Sequence[Record], record: Record, seconds: float) -> Scores:
    """Score one record of `songkin monitor` for a broadcast that lasts `seconds`."""
    uses = [(use["track"], use["segments"][0]) for use in truth if use["indexed"]]
    parts: dict[int, list[Record]] = defaultdict(list)
    counted, false = [], []
    for track, match in reported(record).items():
        for segment in match["segments"]:
            shared = {n: overlap(true, segment) for n, (name, true) in enumerate(uses) if name == track}
            if any(shared.values()):
                parts[max(shared, key=shared.__getitem__)].append(segment)
            elif _on_relative(track, segment, truth):
                continue
            else:
                false.append((track, segment))
            counted.append((track, segment))

    true_seconds, claimed = _seconds(uses), _seconds(counted)
    right = len(true_seconds & claimed)
    errors = [
        abs(outermost(segment[edge] for segment in segments) - uses[number][1][edge])
        for number, segments in parts.items()
        for edge, outermost in (("query_start", min), ("query_end", max))
    ]
    return Scores(
        precision=right / max(1, len(claimed)),
        recall=right / max(1, len(true_seconds)),
        f1=2 * right / max(1, len(claimed) + len(true_seconds)),
        uses=len(uses),
        boundary_error=median(errors) if parts else math.nan,
        segments_per_use=sum(map(len, parts.values())) / len(parts) if parts else math.nan,
        false_per_hour=len(false) * 3600 / seconds,
        missed=tuple(use for number, use in enumerate(uses) if number not in parts),
        false=tuple(false),
    )


def print_summary(runs: Mapping[str, Scores]) -> None:
    """Print the measures, with a column for each run."""
    every = runs.values()
    rows = [
        ("F1 per second", *(f"{scores.f1:.3f}" for scores in every)),
        ("precision", *(f"{scores.precision:.3f}" for scores in every)),
        ("recall", *(f"{scores.recall:.3f}" for scores in every)),
        ("uses found", *(share(scores.uses - len(scores.missed), scores.uses) for scores in every)),
        ("median boundary error, s", *(f"{scores.boundary_error:.1f}" for scores in every)),
        ("segments per use found", *(f"{scores.segments_per_use:.2f}" for scores in every)),
        ("false segments an hour", *(f"{scores.false_per_hour:.1f}" for scores in every)),
    ]
    print_table(("measure", *runs), rows)


def _on_relative(track: str, segment: Record, truth: Sequence[Record]) -> bool:
    shared = sum(overlap(use["segments"][0], segment) for use in truth if track in use["relatives"])
    return shared > (segment["query_end"] - segment["query_start"]) / 2


def _seconds(uses: Iterable[tuple[str, Record]]) -> set[tuple[str, int]]:
    return {
        (track, second)
        for track, segment in uses
        for second in range(round(segment["query_start"]), round(segment["query_end"]))
    }
