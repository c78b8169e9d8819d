"""Score answers to the altered queries against their manifest.

A query is *found* when every one of its songs is reported with a verdict other than `none`. A match is
*wrong* when it names neither a source of the query nor a relative of one. The details of a found song are
judged wherever a reported segment overlaps a true one, and must hold for most of those seconds.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import repeats
from benchmarks.alterations import KINDS
from benchmarks.common import Record, overlap, print_table, reported, share

PLACE_SECONDS = 1.0
TEMPO_SHARE = 0.02
PITCH_SEMITONES = 0.3
RIGHT_SHARE = 0.75  # of the overlapping seconds; the rest allows for the edges between parts
SHORTEST_REPEAT_SECONDS = 2.0
DETAILS = ("place", "tempo", "pitch", "verdict", "all")


@dataclass(frozen=True)
class Outcome:
    """How one query was answered. `details` has, for each source that was reported, which DETAILS hold."""

    file: str
    kind: str
    role: str
    found: bool
    wrong: tuple[str, ...]
    details: tuple[dict[str, bool], ...]
    error: str | None


@dataclass(frozen=True)
class Scores:
    """The outcomes of a run. Each measure is a pair: how many, out of how many."""

    outcomes: tuple[Outcome, ...]

    def found(self, *kinds: str) -> tuple[int, int]:
        """Positives found, of the given kinds (default: all)."""
        return _tally(outcome.found for outcome in self._select("positive", kinds))

    def wrong(self, role: str, *kinds: str) -> tuple[int, int]:
        """Queries of a role (`positive`, `negative` or `non-music`) with any wrong match."""
        return _tally(bool(outcome.wrong) for outcome in self._select(role, kinds))

    def right(self, detail: str, *kinds: str) -> tuple[int, int]:
        """Songs of the found queries for which one of DETAILS holds."""
        found = (outcome for outcome in self._select("positive", kinds) if outcome.found)
        return _tally(details[detail] for outcome in found for details in outcome.details)

    def precision(self) -> tuple[int, int]:
        """Matches that name a source, out of those and the wrong ones."""
        right = sum(len(outcome.details) for outcome in self.outcomes)
        return right, right + sum(len(outcome.wrong) for outcome in self.outcomes)

    def misses(self) -> list[tuple[str, str]]:
        """Each query that fell short, and how."""
        return [
            (outcome.file, "; ".join(faults)) for outcome in self.outcomes if (faults := _faults(outcome))
        ]

    def _select(self, role: str, kinds: Sequence[str]) -> list[Outcome]:
        return [each for each in self.outcomes if each.role == role and (not kinds or each.kind in kinds)]


def score(manifest: Iterable[Record], records: Iterable[Record]) -> Scores:
    """Score the records of `songkin query --format jsonl`. Every query of `manifest` must have one."""
    answers = {Path(record["query"]).resolve(): record for record in records}
    outcomes = []
    for query in manifest:
        if (record := answers.get(Path(query["file"]).resolve())) is None:
            raise ValueError(f"{query['file']}: no result; score only the part of the manifest that was run")
        outcomes.append(_judge(query, record))
    return Scores(tuple(outcomes))


def print_summary(runs: Mapping[str, Scores]) -> None:
    """Print the share found of each kind, then the errors and details, with a column for each run."""
    every = runs.values()
    rows = [
        (
            kind.description,
            f"{kind.floor:.0%}" if kind.floor else "-",
            *(share(*s.found(name)) for s in every),
        )
        for name, kind in KINDS.items()
    ]
    print_table(("found", "floor", *runs), rows)
    rows = [
        ("recall: positives found", *(share(*scores.found()) for scores in every)),
        ("precision: matches that are right", *(share(*scores.precision()) for scores in every)),
        ("negatives with any match", *(share(*scores.wrong("negative")) for scores in every)),
        ("non-music with any match", *(share(*scores.wrong("non-music")) for scores in every)),
        ("positives with a wrong extra match", *(share(*scores.wrong("positive")) for scores in every)),
        *((f"found, and right: {name}", *(share(*s.right(name)) for s in every)) for name in DETAILS),
        ("queries that failed", *(_failures(scores) for scores in every)),
    ]
    print_table(("measure", *runs), rows)


def print_misses(scores: Scores) -> None:
    """Print the details of one run for each kind, then every query that fell short."""
    rows = [
        (
            name,
            share(*scores.found(name)),
            *(share(*scores.right(detail, name)) for detail in DETAILS),
            share(*scores.wrong("negative", name)),
        )
        for name in KINDS
    ]
    print_table(("kind", "found", *DETAILS, "negatives matched"), rows)
    print_table(("query", "fault"), [(Path(file).name, fault) for file, fault in scores.misses()])


def _judge(query: Record, record: Record) -> Outcome:
    matches, sources = reported(record), query["sources"]
    allowed = {track for source in sources for track in (source["track"], *source["relatives"])}
    details = tuple(
        _details(source, matches[source["track"]]) for source in sources if source["track"] in matches
    )
    found = query["role"] == "positive" and len(details) == len(sources)
    wrong = tuple(track for track in matches if track not in allowed)
    return Outcome(query["file"], query["kind"], query["role"], found, wrong, details, record["error"])


def _details(source: Record, match: Record) -> dict[str, bool]:
    right: Counter[str] = Counter()
    total = 0
    for true in source["segments"]:
        for segment in match["segments"]:
            if milliseconds := round(1000 * overlap(true, segment)):
                total += milliseconds
                right["place"] += milliseconds * _right_place(source["track"], true, segment)
                right["tempo"] += milliseconds * (abs(segment["tempo"] / true["tempo"] - 1) <= TEMPO_SHARE)
                right["pitch"] += milliseconds * (abs(segment["pitch"] - true["pitch"]) <= PITCH_SEMITONES)
    details = {name: total > 0 and right[name] >= RIGHT_SHARE * total for name in ("place", "tempo", "pitch")}
    details["verdict"] = match["verdict"] == "recording"
    return {**details, "all": all(details.values())}


def _right_place(track: str, true: Record, segment: Record) -> bool:
    """Whether both segments send the middle of their overlap to one place, or to identical repeats."""
    start, seconds = max(true["query_start"], segment["query_start"]), overlap(true, segment)
    error = _track_time(segment, start + seconds / 2) - _track_time(true, start + seconds / 2)
    if abs(error) <= PLACE_SECONDS:
        return True
    place = _track_time(true, start)
    return seconds >= SHORTEST_REPEAT_SECONDS and repeats.is_repeat(
        track, place, place + error, seconds * true["tempo"], PLACE_SECONDS
    )


def _track_time(segment: Record, time: float) -> float:
    ends = [segment["query_start"], segment["query_end"]], [segment["track_start"], segment["track_end"]]
    return float(np.interp(time, *ends))


def _faults(outcome: Outcome) -> list[str]:
    faults = [f"wrong match: {Path(track).name}" for track in outcome.wrong]
    if outcome.role == "positive" and not outcome.found:
        faults.append("only one song found" if outcome.details else "not found")
    faults += [f"wrong {name}" for name in DETAILS[:-1] if not all(each[name] for each in outcome.details)]
    if _failed(outcome):
        faults.append(f"error: {outcome.error}")
    return faults


def _failed(outcome: Outcome) -> bool:
    """Refusing a silent file is a right answer."""
    return outcome.error is not None and outcome.kind != "only_silence"


def _failures(scores: Scores) -> int:
    return sum(map(_failed, scores.outcomes))


def _tally(flags: Iterable[bool]) -> tuple[int, int]:
    values = list(flags)
    return sum(values), len(values)
