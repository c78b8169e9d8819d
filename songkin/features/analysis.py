"""From samples, or from somebody else's chroma, to `Features`."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from songkin.audio import RATE
from songkin.features import timbre
from songkin.features.beats import estimate_downbeats, onset_envelope, track_beats
from songkin.features.chroma import estimate_tuning, fine_notes, fold, unfold
from songkin.features.frames import Floats, average, grid, normalise
from songkin.features.record import Features
from songkin.features.spectrum import MEL_RATE, PITCH_RATE, spectra

WINDOW_SECONDS = 420.0  # a query is searched in windows of this length, so most songs fit into one
OVERLAP_SECONDS = 40.0  # anything this long lies whole in some window
LAST_WINDOW_SECONDS = 480.0  # the last window may stretch to this, which avoids a stub


class _Block(NamedTuple):
    notes: Floats
    mel: Floats
    samples: Floats  # empty unless madmom will need them
    seconds: float


def analyse(blocks: Iterable[Floats], *, bars: str = "estimate") -> Features:
    """Analyse a whole track from blocks of mono samples. `bars` is "estimate" or "madmom"."""
    return _features(list(_blocks(blocks, bars)), 0.0, bars)


def analyse_windows(blocks: Iterable[Floats], *, bars: str = "estimate") -> Iterator[Features]:
    """Analyse a recording of any length in overlapping windows, in bounded memory."""
    held: list[_Block] = []
    start = 0.0
    for block in _blocks(blocks, bars):
        held.append(block)
        seconds = held[0].seconds
        if len(held) * seconds > LAST_WINDOW_SECONDS:
            yield _features(held[: round(WINDOW_SECONDS / seconds)], start, bars)
            step = round((WINDOW_SECONDS - OVERLAP_SECONDS) / seconds)
            held, start = held[step:], start + step * seconds
    yield _features(held, start, bars)


def _blocks(blocks: Iterable[Floats], bars: str) -> Iterator[_Block]:
    for pitch, mel, samples in spectra(blocks):
        kept = samples if bars == "madmom" else np.empty(0, np.float32)
        yield _Block(fine_notes(pitch), mel, kept, len(samples) / RATE)


def _features(blocks: list[_Block], start: float, bars: str) -> Features:
    if not blocks:
        raise ValueError("there are no samples to analyse")
    notes = np.concatenate([block.notes for block in blocks])
    tuning = estimate_tuning(notes)
    levels = timbre.log_mel(np.concatenate([block.mel for block in blocks]))
    if bars == "madmom":
        from songkin.features.downbeats import madmom_bars

        beats, downbeats = madmom_bars(np.concatenate([block.samples for block in blocks]))
    else:
        beats = track_beats(onset_envelope(levels), MEL_RATE)
        downbeats = estimate_downbeats(fold(notes, tuning), PITCH_RATE, beats)
    cepstra = timbre.cepstra(average(levels, MEL_RATE, beats))
    duration = sum(block.seconds for block in blocks)
    return Features(
        notes, PITCH_RATE, tuning, beats, downbeats, cepstra, timbre.rhythm(levels), duration, start
    )


def from_chroma(
    chroma: ArrayLike, frame_rate: float, *, bass: ArrayLike | None = None, beats: ArrayLike | None = None
) -> Features:
    """Make features from (frame, 12) chroma that starts at C, on any non-negative scale.

    `bass` is a second chroma of the same shape for the low notes; without it `chroma` stands for every
    band. Without `beats` (seconds), they are tracked on the changes in the chroma.
    """
    if not 0 < frame_rate < np.inf:
        raise ValueError(f"the frame rate must be positive, not {frame_rate}")
    upper = _checked(chroma, "chroma")
    lower = upper if bass is None else _checked(bass, "bass chroma")
    if lower.shape != upper.shape:
        raise ValueError(f"the bass chroma has {len(lower)} frames and the chroma {len(upper)}")
    duration = len(upper) / frame_rate
    if duration < 1:
        raise ValueError(f"the chroma lasts {duration:.2f} s; at least 1 s is needed")
    notes = unfold(lower, upper)
    if beats is None:
        even = average(notes, frame_rate, grid(duration, 1 / PITCH_RATE))
        times = track_beats(onset_envelope(even), PITCH_RATE)
    else:
        times = np.asarray(beats, np.float32)
        if times.ndim != 1 or not (np.all(np.diff(times) > 0) and np.all((times >= 0) & (times <= duration))):
            raise ValueError("beats must be increasing times, in seconds, within the chroma")
    downbeats = estimate_downbeats(notes, frame_rate, times)
    no_timbre, no_rhythm = np.zeros((0, timbre.CEPSTRA), np.float32), np.zeros(timbre.RHYTHM_SIZE, np.float32)
    return Features(notes, float(frame_rate), 0.0, times, downbeats, no_timbre, no_rhythm, duration)


def _checked(chroma: ArrayLike, name: str) -> Floats:
    """Validate chroma, and give each frame unit length."""
    array = np.asarray(chroma, np.float32)
    if array.ndim != 2 or array.shape[1] != 12:
        raise ValueError(f"the {name} must have the shape (frames, 12), not {array.shape}")
    if not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(f"the {name} must be finite and not negative")
    return normalise(array / (array.max(initial=0) or 1))
