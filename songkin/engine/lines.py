"""Following a recording along a straight line through query time and track time."""

from typing import NamedTuple

import numpy as np

from songkin.compiled import kernel
from songkin.engine.detail import TREND_SECONDS, best_line, read_detail
from songkin.features import Features
from songkin.features.frames import Floats, detrend, smooth
from songkin.features.record import STORED_RATE

SEARCH_STEP = 0.05  # seconds between the lines that a fit tries
SEARCH_STEPS = 3  # steps to either side, at each end of the line
CHANCE = 0.10  # the correlation that a frame must beat to extend a line
CHANCE_SHARE = 0.3  # or this share of the line's own mean, if that is more
LEAST_PRESENCE = 0.1  # the share of that which a silent frame of the track must still beat
ANCHOR_FRAMES = 4  # to either side of a moment, over which it is judged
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
        self.tuning = features.pending_tuning
        self.applied_tuning = features.tuning - features.pending_tuning

    def frames(self, line: Line) -> Floats:
        """(frame, 84) detail at the times and pitches of the track's frames along a line."""
        times = line.offset + (np.arange(line.first, line.last) + 0.5) / STORED_RATE / line.tempo
        return read_detail(self.changes, times * self.rate - 0.5, line.pitch)


def track_detail(features: Features) -> Floats:
    """(frame, 84) detail of compact features. Frames have at most unit length."""
    return read_detail(Detail(features).changes, np.arange(len(features.notes), dtype=np.float64), 0.0)


def total_along(query: Detail, track: Floats, line: Line) -> float:
    """The sum of the correlation of the frames along a line."""
    return float(np.vdot(query.frames(line), track[line.first : line.last]))


def fit(query: Detail, track: Floats, line: Line) -> tuple[Line, float]:
    """Move both ends of a line a little, to where it correlates best; give that sum."""
    if line.last <= line.first:
        return line, 0.0
    early, late = (line.query_time(frame) * query.rate - 0.5 for frame in (line.first + 0.5, line.last - 0.5))
    step = SEARCH_STEP * query.rate
    total, early, late = best_line(
        query.changes, track[line.first : line.last], early, late, line.pitch, step, SEARCH_STEPS
    )
    start, end = (early + 0.5) / query.rate, (late + 0.5) / query.rate
    tempo = (line.last - line.first - 1) / STORED_RATE / (end - start) if end - start > 1 else line.tempo
    return line._replace(offset=start - (line.first + 0.5) / STORED_RATE / tempo, tempo=tempo), total


def grow(query: Detail, track: Floats, line: Line) -> tuple[Line, float]:
    """Extend a line for as long as it correlates, refitting it as it lengthens; give its sum too."""
    for _ in range(16):
        length = line.last - line.first
        start, end = (round((time - line.offset) * line.tempo * STORED_RATE) for time in (0, query.duration))
        low, high = max(0, start, line.first - length), min(len(track), end, line.last + length)
        inner = max(low, line.first) - low, min(high, line.last) - low
        if inner[0] >= inner[1]:
            return line, 0.0
        first, last = _extent(query.frames(line._replace(first=low, last=high)), track[low:high], *inner)
        line, total = fit(query, track, line._replace(first=low + first, last=low + last))
        if last - first < length + STORED_RATE:
            break
    return line, total


def paced(query: Detail, track: Floats, line: Line, tempo: float) -> tuple[Line, float]:
    """The best line at exactly this tempo through the middle of `line`, and its sum."""
    middle = (line.first + line.last) / 2
    offset = line.query_time(middle) - middle / STORED_RATE / tempo
    lines = [line._replace(offset=offset + step * SEARCH_STEP, tempo=tempo) for step in (0, -0.5, 0.5)]
    return max(((line, total_along(query, track, line)) for line in lines), key=lambda pair: pair[1])


@kernel(fastmath=True)
def _extent(query: Floats, track: Floats, start: int, end: int) -> tuple[int, int]:
    """The run of paired frames that beats chance, around the best moment between `start` and `end`."""
    gains, presence, total = np.empty(len(track), np.float32), np.empty(len(track), np.float32), 0.0
    for i in range(len(track)):
        product = squares = np.float32(0)
        for k in range(track.shape[1]):
            product += query[i, k] * track[i, k]
            squares += track[i, k] * track[i, k]
        gains[i], presence[i] = product, max(float(squares), LEAST_PRESENCE)
        total += float(product) * (start <= i < end)
    chance = max(CHANCE, CHANCE_SHARE * total / (end - start))
    for i in range(len(track)):
        gains[i] -= chance * presence[i]
    anchor, best = start, -np.inf
    for i in range(start, end):
        low, high, mean = max(start, i - ANCHOR_FRAMES), min(end, i + ANCHOR_FRAMES + 1), 0.0
        for j in range(low, high):
            mean += gains[j] / (high - low)
        if mean > best:
            anchor, best = i, mean
    patience = chance * PATIENCE_SECONDS * STORED_RATE
    return anchor - _reach(gains[:anchor][::-1], patience), anchor + 1 + _reach(gains[anchor + 1 :], patience)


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
