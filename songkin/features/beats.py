"""Beats, metre and downbeats.

The beat tracker is the dynamic programme of Ellis (2007), "Beat tracking by dynamic programming": one
tempo from the autocorrelation of the onset envelope, then the beat times that best combine strong onsets
with steady spacing.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from songkin.compiled import kernel
from songkin.features.frames import Floats, average, detrend, normalise

USUAL_BEAT = 0.5  # seconds; the centre of the tempo prior
PRIOR_OCTAVES = 0.8  # its standard deviation
LONGEST_BEAT = 1.5  # seconds
TIGHTNESS = 200.0  # the cost of an uneven beat, in onset standard deviations per squared log ratio
METRES = (4, 3)
TRIPLE_HANDICAP = 0.6  # most music is in four, so three must win clearly


def onset_envelope(log_mel: Floats) -> Floats:
    """The summed rise in level from each frame of a (frame, band) log spectrum to the next."""
    return np.maximum(0, np.diff(log_mel, axis=0, prepend=log_mel[:1])).sum(axis=1)


def beat_period(onsets: Floats, rate: float) -> float:
    """The length of a beat in frames: the lag that repeats best, with its double and quadruple."""
    size = next_fast_len(len(onsets) + round(4 * LONGEST_BEAT * rate) + 2, real=True)
    repeats = irfft(np.abs(rfft(onsets, size)) ** 2, size)
    lags = np.arange(0.2 * rate, LONGEST_BEAT * rate, 0.125)
    strength = sum(np.interp(lags * times, np.arange(size), repeats) for times in (1, 2, 4))
    prior = np.exp(-0.5 * (np.log2(lags / (USUAL_BEAT * rate)) / PRIOR_OCTAVES) ** 2)
    return float(lags[np.argmax((np.maximum(strength, 0) + 1e-9) * prior)])


def track_beats(onsets: Floats, rate: float) -> Floats:
    """Beat times in seconds, from an onset envelope at `rate` frames a second."""
    onsets = detrend(onsets[:, None], rate)[:, 0]
    onsets = np.convolve(onsets / (onsets.std() + 1e-6), [0.25, 0.5, 0.25])[1:-1].astype(np.float32)
    return (_best_beats(onsets, beat_period(onsets, rate), TIGHTNESS) / rate).astype(np.float32)


@kernel
def _best_beats(onsets: Floats, period: float, tightness: float) -> NDArray[np.int64]:
    shortest, longest = max(1, int(period / 2)), int(period * 2)
    cost = np.zeros(longest + 1)
    for gap in range(shortest, longest + 1):
        cost[gap] = tightness * np.log(gap / period) ** 2
    total = np.zeros(len(onsets))
    previous = np.full(len(onsets), -1)
    last = 0
    for i in range(len(onsets)):
        best = 0.0 if i < period else -np.inf
        for gap in range(shortest, min(i, longest) + 1):
            if total[i - gap] - cost[gap] > best:
                best, previous[i] = total[i - gap] - cost[gap], i - gap
        total[i] = onsets[i] + best
        if i <= len(onsets) - period or total[i] > total[last]:
            last = i
    beats = np.empty(len(onsets), np.int64)
    first = len(beats)
    while last >= 0:
        first -= 1
        beats[first], last = last, previous[last]
    return beats[first:]


def estimate_downbeats(chroma: Floats, rate: float, beats: Floats) -> NDArray[np.bool_]:
    """Mark the beats that start a bar. Chords change most at bar lines, which gives metre and phase."""
    downbeats = np.zeros(len(beats), bool)
    if len(beats) < 2 * max(METRES) + 2:
        downbeats[:: METRES[0]] = True
        return downbeats
    frames = normalise(average(chroma, rate, beats).reshape(len(beats) - 1, -1))
    change = 1 - np.einsum("ij,ij->i", frames[1:], frames[:-1])
    change = np.concatenate([[0], change - change.mean(), [0]])

    def contrast(metre: int) -> float:
        """How strongly the changes recur every bar, which a skipped beat does not disturb."""
        recurrence = sum(change[lag:] @ change[:-lag] for lag in (metre, 2 * metre))
        return float(recurrence) * (TRIPLE_HANDICAP if metre == 3 else 1)

    metre = max(METRES, key=contrast)
    downbeats[int(np.argmax([change[phase::metre].mean() for phase in range(metre)])) :: metre] = True
    return downbeats
