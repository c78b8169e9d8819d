"""Score a structure against the truth, with mir_eval and with the measures of the papers."""

import warnings
from collections.abc import Sequence
from itertools import permutations

import mir_eval
import numpy as np

from benchmarks.structure_data import Part, music
from songkin.structure.records import Structure

PAIRWISE_FRAME = 0.5  # seconds. mir_eval's default of 0.1 costs 25 times as much
BOUNDARY_WINDOW = 3.0  # seconds
TIAN_SECONDS, TIAN_OVERLAP = 10.0, 5.0
RADHAKRISHNAN_SECONDS = 12.0


def score(found: Structure, truth: Sequence[Part]) -> dict[str, float]:
    """One song's figures. A measure that does not apply to the song is left out."""
    parts = [Part(it.start, it.end, it.label) for it in found.sections]
    scores = segment_scores(parts, truth) | tian(parts, music(truth)) | radhakrishnan(parts, music(truth))
    if any(part.function == "chorus" for part in truth):
        chorus = found.chorus and Part(found.chorus.start, found.chorus.end, found.chorus.label)
        scores["chorus"] = float(bool(chorus) and chorus_share(chorus, truth) > 0.5)
    return scores


def overlap(first: Part, second: Part) -> float:
    return max(0.0, min(first.end, second.end) - max(first.start, second.start))


def chorus_share(part: Part, truth: Sequence[Part]) -> float:
    """The share of a stretch that lies in annotated choruses."""
    return sum(overlap(part, it) for it in truth if it.function == "chorus") / (part.end - part.start)


def segment_scores(found: Sequence[Part], truth: Sequence[Part]) -> dict[str, float]:
    """Pairwise F and trimmed boundary F. Silence counts as a section, except for "boundary F, music"."""

    def labelled(parts: Sequence[Part]) -> tuple[np.ndarray, list[str]]:
        starts = [0.0, *(part.start for part in parts[1:])]
        kept = [
            it for it in zip(starts, [*starts[1:], np.inf], parts, strict=True) if it[0] < min(it[1], end)
        ]
        return np.array([(a, min(b, end)) for a, b, _ in kept]), [part.letter for _, _, part in kept]

    def boundary(parts: Sequence[Part]) -> float:
        return mir_eval.segment.detection(labelled(parts)[0], labelled(found)[0], BOUNDARY_WINDOW, trim=True)[
            2
        ]

    end = truth[-1].end
    with warnings.catch_warnings(action="ignore"):  # mir_eval warns when one section leaves no boundary
        pairwise = mir_eval.segment.pairwise(*labelled(truth), *labelled(found), frame_size=PAIRWISE_FRAME)[2]
        return {
            "pairwise F": pairwise,
            "boundary F": boundary(truth),
            "boundary F, music": boundary(music(truth)),
        }


def repeats(parts: Sequence[Part], seconds: float) -> list[tuple[Part, Part]]:
    """Both orders of every pair of parts that share a letter and last at least `seconds`."""
    long = [part for part in parts if part.end - part.start >= seconds]
    return [(a, b) for a, b in permutations(long, 2) if a.letter == b.letter]


def tian(found: Sequence[Part], truth: Sequence[Part]) -> dict[str, float]:
    """The shares of found and of true segments that are in pairs which overlap by over 5 s."""
    mine, theirs = repeats(found, TIAN_SECONDS), repeats(truth, TIAN_SECONDS)
    if not theirs:
        return {}
    hits = [(a, x) for a, b in mine for x, y in theirs if overlap(a, x) > TIAN_OVERLAP < overlap(b, y)]
    return {
        "Tian precision": len({a for a, _ in hits}) / max(1, len({a for a, _ in mine})),
        "Tian recall": len({x for _, x in hits}) / len({x for x, _ in theirs}),
    }


def radhakrishnan(found: Sequence[Part], truth: Sequence[Part]) -> dict[str, float]:
    """The F-measure of the time that is found to repeat, against true repeats of at least 12 s."""
    mine, theirs = {a for a, _ in repeats(found, 0)}, {a for a, _ in repeats(truth, RADHAKRISHNAN_SECONDS)}
    if not theirs:
        return {}
    shared = sum(overlap(a, b) for a in mine for b in theirs)
    return {"repeated time F": 2 * shared / sum(part.end - part.start for part in (*mine, *theirs))}
