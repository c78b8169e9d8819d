"""Following a recording along a straight line through query time and track time.

Both sides are reduced to *detail*: what changes quickly in their notes, octave by octave. Two performances
of a song share little of it; a recording keeps it through noise, speech and changes of speed and pitch.
"""

from typing import NamedTuple

import numpy as np

from songkin.compiled import kernel
from songkin.features import Features
from songkin.features.chroma import SEMITONES
from songkin.features.frames import Floats, detrend, smooth
from songkin.features.record import STORED_RATE

TREND_SECONDS = 2.0
OCTAVE_FLOOR = 0.05  # an octave much weaker than this is not raised to full strength
SEARCH_STEP = 0.05  # seconds between the lines that a fit tries
SEARCH_STEPS = 3  # steps to either side, at each end of the line
CHANCE = 0.10  # the correlation that a frame must beat to extend a line
CHANCE_SHARE = 0.3  # or this share of the line's own mean, if that is more
PATIENCE_SECONDS = 6.0  # a line ends after the equal of this long with no correlation


class Line(NamedTuple):
    """Track frames `first` to `last` (exclusive) sound at query time `offset + track time / tempo`."""

    offset: float
    tempo: float
    pitch: float
    """Semitones between the query's notes and the track's, as they are held."""
    first: int
    last: int

    def query_time(self, frame: float) -> float:
        """When the start of a track frame sounds."""
        return self.offset + frame / STORED_RATE / self.tempo


class Detail:
    """The detail of a query, ready to be read at any time and pitch."""

    def __init__(self, features: Features) -> None:
        changes = smooth(features.notes, features.rate / STORED_RATE)
        self.changes = detrend(changes, TREND_SECONDS * features.rate)
        self.rate = features.rate
        self.duration = features.duration

    def frames(self, line: Line) -> Floats:
        """(frame, 84) detail at the times and pitches of the track's frames along a line."""
        times = line.offset + (np.arange(line.first, line.last) + 0.5) / STORED_RATE / line.tempo
        return _read(self.changes, times * self.rate - 0.5, line.pitch)

    def overlap(self, line: Line, track_frames: int) -> Line:
        """The same line, over all of the track that falls inside the query."""
        first, last = (round((time - line.offset) * line.tempo * STORED_RATE) for time in (0, self.duration))
        first = min(max(0, first), track_frames)
        return line._replace(first=first, last=max(first, min(track_frames, last)))


def track_detail(features: Features) -> Floats:
    """(frame, 84) detail of compact features. Frames have at most unit length."""
    return _read(Detail(features).changes, np.arange(len(features.notes), dtype=np.float64), 0.0)


def similarity(query: Detail, track: Floats, line: Line) -> Floats:
    """The correlation of each frame along a line."""
    return np.einsum("fk,fk->f", query.frames(line), track[line.first : line.last])


def fit(query: Detail, track: Floats, line: Line, steps: int = SEARCH_STEPS) -> tuple[Line, float]:
    """Move both ends of a line by up to `steps` search steps to where it correlates best; give that sum."""
    if line.last <= line.first:
        return line, 0.0
    ends = np.array([line.query_time(line.first + 0.5), line.query_time(line.last - 0.5)]) * query.rate - 0.5
    step = SEARCH_STEP * query.rate
    total, early, late = _best_line(
        query.changes, track[line.first : line.last], *ends, line.pitch, step, steps
    )
    start, end = (early + 0.5) / query.rate, (late + 0.5) / query.rate
    tempo = (line.last - line.first - 1) / STORED_RATE / (end - start) if end - start > 1 else line.tempo
    return line._replace(offset=start - (line.first + 0.5) / STORED_RATE / tempo, tempo=tempo), total


def grow(query: Detail, track: Floats, line: Line) -> tuple[Line, float]:
    """Extend a line for as long as it correlates, refitting it as it lengthens; give its sum too."""
    for _ in range(16):
        length = line.last - line.first
        whole = query.overlap(line, len(track))
        around = line._replace(
            first=max(whole.first, line.first - length), last=min(whole.last, line.last + length)
        )
        values = similarity(query, track, around)
        inner = slice(max(0, line.first - around.first), max(0, line.last - around.first))
        if not len(values[inner]):
            return line, 0.0
        chance = max(CHANCE, CHANCE_SHARE * float(values[inner].mean()))
        presence = np.einsum("fk,fk->f", *[track[around.first : around.last]] * 2)
        gains = values - np.float32(chance) * np.maximum(presence, 0.1)
        anchor = inner.start + int(smooth(gains[inner, None], STORED_RATE * 2).argmax())
        patience = chance * PATIENCE_SECONDS * STORED_RATE
        first = around.first + anchor - _reach(gains[:anchor][::-1].copy(), patience)
        last = around.first + anchor + 1 + _reach(gains[anchor + 1 :], patience)
        line, total = fit(query, track, line._replace(first=first, last=last))
        if last - first < length + STORED_RATE:
            break
    return line, total


@kernel
def _reach(gains: Floats, patience: float) -> int:
    """How many frames to take for the greatest sum, giving up once it has fallen by `patience`."""
    total, best, reach = 0.0, 0.0, 0
    for i in range(len(gains)):
        total += gains[i]
        if total > best:
            best, reach = total, i + 1
        elif total < best - patience:
            break
    return reach


@kernel(fastmath=True)
def _read(changes: Floats, positions: np.ndarray, pitch: float) -> Floats:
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
def _best_line(
    changes: Floats, track: Floats, early: float, late: float, pitch: float, step: float, steps: int
) -> tuple[float, float, float]:
    """The best sum over lines from near query position `early` to near `late`, and that line's ends."""
    count, lanes = len(track), 2 * steps + 1
    first = int(np.floor(min(early, late) - step * steps)) - 1
    query = _read(changes, np.arange(first, max(early, late) + step * steps + 3), pitch)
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
