"""Detail: what changes quickly in the notes, octave by octave, and the loops that compare it.

Two performances of a song share little detail. A recording keeps it through noise, speech and changes of
speed and pitch. *Changes* are notes less their moving mean; detail is changes with each octave evened out.
"""

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.chroma import SEMITONES
from songkin.features.frames import Floats, Times, detrend_rows
from songkin.features.record import STORED_RATE

TREND_SECONDS = 2.0
OCTAVE_FLOOR = 0.05  # an octave much weaker than this is not raised to full strength
SEED_FRAMES = 12  # a seed reaches this many track frames to either side of its hit
SEED_STEP, SEED_STEPS = 0.09, 5  # each of its ends is tried this many seconds apart, this often each way


@kernel(fastmath=True)
def read_detail(changes: Floats, positions: Times, pitch: float) -> Floats:
    """Interpolate frames at fractional `positions`, `pitch` semitones up, and even out their octaves."""
    count, bins = changes.shape
    split = bins // SEMITONES
    shift = pitch * split + split // 2
    whole = int(np.floor(shift))
    part = np.float32(shift - whole)
    margin = 16 * split
    out = np.zeros((len(positions), SEMITONES), np.float32)
    row = np.zeros(bins + 2 * margin, np.float32)
    inside, shifted = row[margin : margin + bins], row[margin + whole - 1 :]
    for i in range(len(positions)):
        if not -1 < positions[i] < count:
            continue
        position = min(max(positions[i], 0.0), count - 1.0)
        later = np.float32(position - int(position))
        before, after = changes[int(position)], changes[min(int(position) + 1, count - 1)]
        for k in range(bins):
            inside[k] = before[k] + later * (after[k] - before[k])
        frame = out[i]
        if split == 1:
            for k in range(SEMITONES):
                frame[k] = shifted[k + 1] + part * (shifted[k + 2] - shifted[k + 1])
        else:
            half, rest = np.float32(0.5), np.float32(1 - part)
            for k in range(SEMITONES):
                a, b, c, d = shifted[3 * k], shifted[3 * k + 1], shifted[3 * k + 2], shifted[3 * k + 3]
                frame[k] = half * (rest * (a + b + b + c) + part * (b + c + c + d))
        for octave in range(0, SEMITONES, 12):
            total = squares = np.float32(0)
            for k in range(12):
                total += frame[octave + k]
                squares += frame[octave + k] * frame[octave + k]
            mean = total / np.float32(12)
            energy = max(squares - total * mean, np.float32(0)) + np.float32(OCTAVE_FLOOR * OCTAVE_FLOOR)
            scale = np.float32(1) / np.sqrt(energy * np.float32(SEMITONES // 12))
            for k in range(12):
                frame[octave + k] = (frame[octave + k] - mean) * scale
    return out


@kernel(fastmath=True)
def best_line(
    changes: Floats, track: Floats, early: float, late: float, pitch: float, step: float, steps: int
) -> tuple[float, float, float]:
    """The best sum over lines from near query position `early` to near `late`, and that line's ends."""
    count, lanes = len(track), 2 * steps + 1
    first = int(np.floor(min(early, late) - step * steps)) - 1
    query = read_detail(changes, np.arange(first, max(early, late) + step * steps + 3), pitch)
    width = int(2 * step * steps) + 3
    products = np.empty(width, np.float32)
    band = np.zeros((count, lanes + 1), np.float32)
    for i in range(count):
        lowest = early + (late - early) * i / max(1, count - 1) - step * steps - first
        for j in range(width):
            product = np.float32(0)
            other = query[int(lowest) + j]
            for k in range(SEMITONES):
                product += track[i, k] * other[k]
            products[j] = product
        for lane in range(lanes):
            at = lowest - int(lowest) + lane * step
            band[i, lane] = products[int(at)] + (at - int(at)) * (products[int(at) + 1] - products[int(at)])
    best, best_start, best_end = -np.inf, steps, steps
    for start in range(lanes):
        for end in range(lanes):
            total, slope = 0.0, (end - start) / max(1, count - 1)
            for i in range(count):
                at = max(0.0, start + slope * i)
                total += band[i, int(at)] + (at - int(at)) * (band[i, int(at) + 1] - band[i, int(at)])
            if total > best:
                best, best_start, best_end = total, start, end
    return best, early + (best_start - steps) * step, late + (best_end - steps) * step


@kernel
def try_seeds(changes: Floats, rate: float, notes: Floats, seeds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fit a short line around each (query time, track time, tempo, pitch), reading only the notes nearby.

    Each row of the result is the summed correlation over the root of the length, then the line's five fields.
    """
    radius = round((TREND_SECONDS * STORED_RATE - 1) / 2)
    fitted = np.zeros((len(seeds), 6))
    for i in range(len(seeds)):
        time, centre, pace, pitch = (
            seeds[i, 0],
            seeds[i, 1] * STORED_RATE,
            1 / STORED_RATE / seeds[i, 2],
            seeds[i, 3],
        )
        first = max(0, round(centre - min(SEED_FRAMES, time / pace)))
        last = min(len(notes), round(centre + min(SEED_FRAMES, (len(changes) / rate - time) / pace)))
        if last - first < 2 * STORED_RATE:
            continue
        margin = min(first, radius)
        nearby = detrend_rows(notes[first - margin : last + radius], radius, 1.0)
        track = read_detail(nearby, np.arange(last - first) + np.float64(margin), 0.0)
        early, late = time + (first + 0.5 - centre) * pace, time + (last - 0.5 - centre) * pace
        total, early, late = best_line(
            changes, track, early * rate - 0.5, late * rate - 0.5, pitch, SEED_STEP * rate, SEED_STEPS
        )
        pace = max(late - early, 1e-3) / rate / (last - first - 1)
        fitted[i, 0], fitted[i, 1] = (
            total / np.sqrt(last - first),
            (early + 0.5) / rate - (first + 0.5) * pace,
        )
        fitted[i, 2], fitted[i, 3], fitted[i, 4], fitted[i, 5] = 1 / STORED_RATE / pace, pitch, first, last
    return fitted
