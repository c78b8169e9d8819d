"""A search from end to end: hits, votes, screening, L-map, measurement and verdict, window by window."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from songkin.engine.candidates import choose_candidates
from songkin.engine.effort import fitted
from songkin.engine.hits import find_hits
from songkin.engine.screening import screen
from songkin.engine.segments import Piece, tidy
from songkin.engine.verdicts import THRESHOLDS, Finding, Judge
from songkin.engine.votes import vote
from songkin.features import Features
from songkin.features.harmony import Harmony
from songkin.indexer.catalogue import Catalogue
from songkin.results import Match, Track, Verdict
from songkin.settings import Settings

NEAR_MISSES = 5  # candidates under the threshold that `include_all` adds, unless `top` says otherwise


def search(
    catalogue: Catalogue,
    windows: Iterable[Features],
    settings: Settings,
    *,
    top: int | None = None,
    include_all: bool = False,
    exclude: Collection[int] = (),
) -> tuple[Match, ...]:
    """The tracks in a query, best first. Memory holds one window and the segments found so far."""
    threshold = THRESHOLDS[settings.search.strictness]
    found: dict[int, Finding] = {}
    near: dict[int, Finding] = {}
    for window in windows:
        hits = find_hits(catalogue, window, settings.search)
        if exclude:
            hits = hits.compress(~np.isin(hits["track"], list(exclude)))
        effort = fitted(settings.search, window.duration, catalogue.count)
        poll, harmony = vote(catalogue, hits, effort), Harmony(window)
        screened = screen(catalogue, harmony, poll.tracks, poll.keys)
        judge = Judge(harmony, catalogue, effort, screened.scores)
        chosen = choose_candidates(catalogue, poll.ballots, screened, effort)
        candidates = [it for it in chosen if it.track not in exclude]
        for track, (evidence, pieces) in judge.examine(candidates, locate_all=include_all):
            pieces = [_delayed(piece, window.start) for piece in pieces]
            if evidence >= threshold and pieces:
                before = found.get(track, Finding(0, []))
                found[track] = Finding(max(evidence, before.evidence), before.pieces + pieces)
            elif include_all and (track not in near or evidence > near[track].evidence):
                near[track] = Finding(evidence, pieces)
    misses = [entry for entry in _ranked(near) if entry[0] not in found][: top or NEAR_MISSES]
    ranked = (_ranked(found) + misses)[:top]
    return tuple(_match(catalogue.track(track), finding, track in found) for track, finding in ranked)


def _ranked(findings: dict[int, Finding]) -> list[tuple[int, Finding]]:
    return sorted(findings.items(), key=lambda entry: -entry[1].evidence)


def _delayed(piece: Piece, seconds: float) -> Piece:
    start, end = piece.segment.query_start + seconds, piece.segment.query_end + seconds
    return piece._replace(segment=replace(piece.segment, query_start=start, query_end=end))


def _match(track: Track, finding: Finding, accepted: bool) -> Match:
    segments = tidy(finding.pieces, track.duration)
    verdict: Verdict = "recording" if any(segment.verdict == "recording" for segment in segments) else "cover"
    if not accepted:
        verdict, segments = "none", [replace(segment, verdict="none") for segment in segments]
    score = round(finding.evidence / (1 + finding.evidence), 4)
    return Match(track.id, track.track, track.title, track.artist, score, verdict, tuple(segments))
