"""Where sections start: likely frames become candidates, and whole sections between them are then judged.

A section is plausible when its ends are likely boundaries, its inside holds none, and it repeats as a unit.
The scores of all sections define a probability for every way to cut the song (a semi-Markov random field),
and the candidates that enough of those ways use are the boundaries.
"""

from typing import NamedTuple

import numpy as np

from songkin.compiled import kernel
from songkin.features.frames import Floats
from songkin.structure.network import probability
from songkin.structure.novelty import PATH_SECONDS, carry
from songkin.structure.repeats import repeat_evidence
from songkin.structure.similarity import RATE, Indices, Similarity

CANDIDATE_SPACING = 2.5  # seconds
SHORTEST, LONGEST = 3.0, 70.0  # seconds, of a section
BOUNDARY_CHANCE = 0.35  # the least probability of a boundary
BOUNDARY_SPACING = 4.0  # seconds; candidates closer than this pool their probability


class Possibilities(NamedTuple):
    frames: Indices
    """The candidates for a boundary, with 0 and the frame count."""
    sections: Indices
    """(section, 2): the candidates that may bound a section, ordered by their start."""
    evidence: Floats
    """(section, input): the evidence that each is a real one."""


def possibilities(similarity: Similarity, odds: Floats) -> Possibilities:
    """Every section worth judging, given the log odds of a boundary at each frame."""
    frames = _candidates(odds)
    length = (frames - frames[:, None]) / RATE
    sections = np.argwhere((length >= SHORTEST) & (length <= LONGEST) | np.eye(len(frames), k=1, dtype=bool))
    return Possibilities(frames, sections, _evidence(similarity, odds, frames, sections))


def _candidates(odds: Floats) -> Indices:
    """The frames where the log odds of a boundary peak, with 0 and the frame count."""
    spacing, free = round(CANDIDATE_SPACING * RATE), np.ones(len(odds), bool)
    free[: round(SHORTEST * RATE)] = free[-round(SHORTEST * RATE) + 1 :] = False
    padded = np.pad(odds, 1, mode="edge")
    chosen = [0, len(odds)]
    peaks = np.flatnonzero((odds >= padded[:-2]) & (odds >= padded[2:]))
    for frame in peaks[np.argsort(-odds[peaks], kind="stable")]:
        if free[frame]:
            free[max(0, frame - spacing + 1) : frame + spacing] = False
            chosen.append(frame)
    return np.sort(chosen)


def _evidence(similarity: Similarity, odds: Floats, frames: Indices, sections: Indices) -> Floats:
    count = similarity.count
    chance = np.append(probability(odds), np.float32(1))
    near = np.max([np.roll(np.pad(chance, 2), k)[2:-2] for k in range(-2, 3)], axis=0)
    before, after = similarity.paths(PATH_SECONDS[-1])
    carried = np.column_stack([carry(before, near[:-1, None]), carry(after, near[:-1, None])])
    points = np.pad(np.column_stack([odds, odds - np.quantile(odds, 0.9), carried]), ((0, 1), (0, 0)))[frames]
    points[0] = 0
    inside = np.zeros((len(sections), 3), np.float32)
    _inside(chance[frames], points[:, 2:].mean(axis=1), sections, inside)
    start, end = frames[sections].T
    length = (end - start) / RATE
    repeats = repeat_evidence(similarity, near, start, end)
    shape = [
        np.log(length),
        length,
        start == 0,
        end == count,
        start / count,
        np.full(len(start), np.log(count)),
    ]
    ends = points[sections].reshape(len(sections), -1)
    return np.column_stack([ends, inside, repeats, _usual(chance, end - start), *shape]).astype(np.float32)


def _usual(chance: Floats, lengths: Indices) -> Floats:
    """How often this song's likely boundaries lie each length apart, half of it, and twice it."""
    centred = chance[:-1] - chance[:-1].mean()
    recurrence = np.correlate(centred, centred, "full")[len(centred) - 1 :] / (centred @ centred + 1e-6)
    return np.interp(lengths[:, None] * [1, 0.5, 2], np.arange(len(recurrence)), recurrence, right=0)


@kernel
def _inside(chance: Floats, carried: Floats, sections: Indices, out: Floats) -> None:
    """The likeliest boundary inside each section, their expected number, and the best carried one."""
    for row in range(len(sections)):
        for k in range(sections[row, 0] + 1, sections[row, 1]):
            out[row, 0] = max(out[row, 0], chance[k])
            out[row, 1] += chance[k]
            out[row, 2] = max(out[row, 2], carried[k])


@kernel
def section_chances(scores: Floats, sections: Indices) -> Floats:
    """The probability of each section, when a way to cut the song has the odds `exp(sum of its scores)`."""
    count = sections[-1, 1] + 1
    reach, rest = np.full(count, -np.inf), np.full(count, -np.inf)
    reach[0] = rest[-1] = 0.0
    for k in range(len(scores)):
        start, end = sections[k, 0], sections[k, 1]
        reach[end] = np.logaddexp(reach[end], reach[start] + scores[k])
    for k in range(len(scores) - 1, -1, -1):
        start, end = sections[k, 0], sections[k, 1]
        rest[start] = np.logaddexp(rest[start], rest[end] + scores[k])
    chances = np.empty_like(scores)
    for k in range(len(scores)):
        chances[k] = np.exp(reach[sections[k, 0]] + scores[k] + rest[sections[k, 1]] - rest[0])
    return chances


def choose(possible: Possibilities, scores: Floats) -> Indices:
    """The frames of the boundaries, with 0 and the frame count."""
    frames, sections, _ = possible
    chance = np.bincount(sections[:, 0], section_chances(scores, sections), len(frames))
    chosen = [0, frames[-1]]
    chance[0] = 0
    for best in np.argsort(-chance, kind="stable"):
        near = np.abs(frames - frames[best]) < BOUNDARY_SPACING * RATE
        if chance[best] > 0 and chance[near].sum() >= BOUNDARY_CHANCE:
            chosen.append(frames[best])
            chance[near] = 0
    return np.sort(chosen)
