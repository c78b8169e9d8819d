"""Algorithm 1 of Dannenberg and Hu (2003): repeats in the notes of a melody.

From every two notes of one pitch, a match is extended for as long as the next notes agree in pitch and
roughly in duration, allowing for a skipped note or for two notes that are one. The paper tracks pitch by
autocorrelation, which needs a solo; this follows the strongest series of harmonics, and ignores the octave.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features import Features
from songkin.features.chroma import tune
from songkin.features.frames import Floats, normalise
from songkin.features.spectrum import LOWEST_NOTE
from songkin.structure.clusters import Pair, Span
from songkin.structure.lines import SHORTEST_REPEAT, likeliest_states, mend

MELODY_NOTES = range(52, 89)  # MIDI notes E3 to E6
HARMONICS = ((0, 1.0), (12, 0.7), (19, 0.5))  # semitones above the pitch, and weight
CHANGE_COST, LEAP_COST = 0.012, 0.001  # seconds of full salience, for a new note and for each semitone to it
SHORT_NOTE = 0.45  # seconds; a note up to this long may be a slip of the tracker
DURATION_SLACK, DURATION_SHARE = 0.2, 0.3  # matching notes differ by at most these seconds plus this share
LEAST_NOTES = 5  # matching notes in a fragment
LEAST_LINE_NOTES = 12  # and in a whole repeat


class Notes(NamedTuple):
    pitches: NDArray[np.int64]
    """MIDI notes."""
    times: NDArray[np.float64]
    """The start of each note, and the end of the last."""


def find_pairs(features: Features) -> list[Pair]:
    pitches, times = track_notes(features)
    fragments = (
        Pair(Span(times[i], times[k]), Span(times[j], times[m]), matched)
        for i, k, j, m, matched in similar_runs(pitches % 12, times)
    )
    return [pair for pair in mend(fragments) if pair.weight >= LEAST_LINE_NOTES]


def track_notes(features: Features) -> Notes:
    """Transcribe the most salient voice."""
    notes, pitches = tune(features.notes, features.pending_tuning), np.array(MELODY_NOTES)
    salience = np.sum(
        [weight * notes[:, pitches - LOWEST_NOTE + above] for above, weight in HARMONICS], axis=0
    )
    leaps = np.abs(pitches - pitches[:, None])
    costs: Floats = ((CHANGE_COST * (leaps > 0) + LEAP_COST * leaps) * features.rate).astype(np.float32)
    track = pitches[likeliest_states(np.ascontiguousarray(normalise(salience), np.float32), costs)]
    starts = np.flatnonzero(np.diff(track % 12, prepend=-1))
    return Notes(track[starts], np.append(starts, len(track)) / features.rate)


@kernel
def similar_runs(
    pitches: NDArray[np.int64], times: NDArray[np.float64]
) -> list[tuple[int, int, int, int, int]]:
    """The first note and the note past the last of two runs that match, and how many of their notes do."""
    count = len(pitches)

    def agree(i: int, j: int, mine: int, theirs: int) -> bool:
        """Whether `mine` notes from `i` and `theirs` from `j` are one note, the same in both."""
        if max(i + mine, j + theirs) > count or pitches[i] != pitches[j]:
            return False
        if pitches[i + mine - 1] != pitches[i] or pitches[j + theirs - 1] != pitches[j]:
            return False
        a, b = times[i + mine] - times[i], times[j + theirs] - times[j]
        return abs(a - b) <= DURATION_SLACK + DURATION_SHARE * max(a, b)

    def short(i: int) -> bool:
        return i < count and times[i + 1] - times[i] <= SHORT_NOTE

    # Notes to skip in each run, and notes to take. Three are one when a slip parts two of the same pitch.
    moves = ((0, 0, 1, 1), (0, 0, 3, 1), (0, 0, 1, 3), (1, 0, 1, 1), (0, 1, 1, 1), (1, 1, 1, 1), (0, 0, 3, 3))
    used = np.zeros((count, count), np.bool_)
    runs = []
    for first in range(count):
        for second in range(first + 1, count):
            if used[first, second] or times[second] - times[first] < SHORTEST_REPEAT:
                continue
            i, j, matched, going = first, second, 0, agree(first, second, 1, 1)
            while going and i < second:
                going = False
                for skip_i, skip_j, mine, theirs in moves:
                    slips = (skip_i == 0 or short(i)) and (skip_j == 0 or short(j))
                    slips = slips and (mine == 1 or short(i + 1)) and (theirs == 1 or short(j + 1))
                    if slips and agree(i + skip_i, j + skip_j, mine, theirs):
                        used[i + skip_i, j + skip_j] = going = True
                        i, j, matched = i + skip_i + mine, j + skip_j + theirs, matched + 1
                        break
            if matched >= LEAST_NOTES:
                runs.append((first, i, second, j, matched))
    return runs
