"""Patches: a few seconds of chroma, the unit that gets a word."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.chroma import centred
from songkin.features.frames import Floats, detrend, smooth
from songkin.features.record import STORED_RATE, Features
from songkin.settings import Layer

FIFTH_WEIGHT = 0.5
BAND_FLOOR = 0.03  # a band much weaker than this is not raised to full strength
QUIET_PATCH = 0.05  # root mean square length of the frames of a patch in which nothing happens

_WITH_FIFTH = (np.eye(12) + FIFTH_WEIGHT * np.roll(np.eye(12), 7, axis=0)).astype(np.float32)


class Patches(NamedTuple):
    """Patches of one layer."""

    vectors: Floats
    """(patch, frames x bands x 12), of unit length."""
    times: Floats
    """The centre of each, in seconds."""
    reach: Floats
    """Seconds from the centre to either end."""
    tempos: Floats
    rotations: NDArray[np.uint8]
    """The pitch class that was moved to the first place."""


def patches(
    features: Features,
    layer: Layer,
    *,
    hop: float,
    tempos: tuple[float, ...] = (1.0,),
    tuning: float = 0.0,
    rotations: int = 1,
) -> Patches:
    """Cut a patch every `hop` seconds (beats, or bars, on those grids), skipping those with no change.

    `tempos` and `tuning` undo a change of speed and a pitch shift of less than a semitone. Each patch comes
    once for each tempo and each of its `rotations` strongest pitch classes.
    """
    chroma = centred(smooth(features.chroma(tuning, layer.bands), features.rate / STORED_RATE), BAND_FLOOR)
    chroma = detrend(chroma, layer.trend * features.rate, layer.detrend)
    each = [_frame_edges(features, layer, hop, tempo) for tempo in tempos]
    edges, speeds = np.concatenate(each), np.repeat(tempos, [len(edges) for edges in each])
    rows = _cut(chroma.reshape(len(chroma), -1), edges * features.rate).reshape(
        len(edges), layer.size // 12, 12
    )
    keys = strongest_pitch_classes(rows, rotations) if layer.rotate else np.zeros((len(rows), 1), np.uint8)
    lively = np.flatnonzero(np.einsum("prk,prk->p", rows, rows) > QUIET_PATCH**2 * rows.shape[1])
    which, keys = np.repeat(lively, keys.shape[1]), keys[lively].ravel()
    starts, ends = edges[which, 0], edges[which, -1]
    times, reach, speeds = np.round([(starts + ends) / 2, (ends - starts) / 2, speeds[which]], 3).astype(
        np.float32
    )
    return Patches(_rotate(rows, which, keys), times, reach, speeds, keys)


def strongest_pitch_classes(rows: Floats, count: int) -> NDArray[np.uint8]:
    """Pick the pitch classes that each patch is rotated to, so that transposed music gets the same word.

    `rows` is (patch, frames x bands, 12). The fifth is counted too, because root and fifth often tie.
    """
    rising = np.maximum(rows, 0)
    energy = np.einsum("prk,prk->pk", rising, rising) @ _WITH_FIFTH
    order = energy.argmax(axis=1)[:, None] if count == 1 else np.argsort(-energy, axis=1)[:, :count]
    return order.astype(np.uint8)


def _frame_edges(features: Features, layer: Layer, hop: float, tempo: float) -> NDArray[np.float64]:
    """(patch, frames + 1) times in seconds."""
    steps = np.arange(layer.frames + 1)
    if layer.grid == "seconds":
        half = layer.frames * layer.step / tempo / 2
        centres = np.arange(np.ceil(half / hop), (features.duration - half) / hop + 1e-6) * hop
        return np.maximum(0, centres[:, None] - half + steps * layer.step / tempo)
    if layer.grid == "beats":
        offsets = steps * layer.step / tempo
        positions = np.arange(0, len(features.beats) - 1 - offsets[-1] + 1e-6, hop)[:, None] + offsets
    else:
        bars = np.flatnonzero(features.downbeats)
        positions = (bars[:-1, None] + np.diff(bars)[:, None] * steps / layer.frames)[:: max(1, round(hop))]
    if not len(positions):
        return positions.astype(np.float64)
    return np.interp(positions, np.arange(len(features.beats)), features.beats)


@kernel(fastmath=True)
def _cut(chroma: Floats, edges: NDArray[np.float64]) -> Floats:
    """Average (frame, bands x 12) chroma between each patch's edges, which count frames."""
    count, width = chroma.shape
    running = np.zeros((count + 1, width))
    for i in range(count):
        for k in range(width):
            running[i + 1, k] = running[i, k] + chroma[i, k]
    out = np.empty((len(edges), edges.shape[1] - 1, width), np.float32)
    for patch in range(len(out)):
        for frame in range(out.shape[1]):
            start, end = min(edges[patch, frame], count), min(edges[patch, frame + 1], count)
            i, j = min(int(start), count - 1), min(int(end), count - 1)
            scale = 1 / max(end - start, 1e-3)
            for band in range(width // 12):
                for pitch in range(12):  # a fixed count, which the compiler unrolls
                    at = np.uint64(band * 12 + pitch)
                    until_end = running[j, at] + (end - j) * chroma[j, at]
                    until_start = running[i, at] + (start - i) * chroma[i, at]
                    out[patch, frame, at] = (until_end - until_start) * scale
    return out


@kernel(fastmath=True)
def _rotate(rows: Floats, which: NDArray[np.int64], keys: NDArray[np.uint8]) -> Floats:
    """The patches `which`, each rotated so that its key comes first, flat and of unit length."""
    out = np.empty((len(which), rows.shape[1] * 12), np.float32)
    source = np.empty(12, np.uint64)
    for i in range(len(which)):
        patch, target = rows[which[i]], out[i]
        for k in range(12):
            source[k] = (k + keys[i]) % 12
        for row in range(len(patch)):
            for k in range(12):
                target[np.uint64(row * 12 + k)] = patch[row, source[k]]
        squares = np.float32(1e-12)
        for k in range(len(target)):
            squares += target[k] * target[k]
        scale = np.float32(1) / np.sqrt(squares)
        for k in range(len(target)):
            target[k] *= scale
    return out
