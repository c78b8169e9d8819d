"""Patches: a few seconds of chroma, the unit that gets a word."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.frames import Floats, detrend, normalise, smooth
from songkin.features.record import STORED_RATE, Features
from songkin.settings import Layer

FIFTH_WEIGHT = 0.5
BAND_FLOOR = 0.1  # a band much weaker than this is not raised to full strength
QUIET_PATCH = 0.05  # root mean square length of the frames of a patch in which nothing happens
BAND_MIXES = {"full": (0.6, 1, 0.8), "bass": (1, 0, 0), "middle": (0, 1, 0), "treble": (0, 0, 1)}


class Patches(NamedTuple):
    """Patches of one layer."""

    vectors: Floats
    """(patch, frames x bands x 12), of unit length."""
    times: Floats
    """The centre of each, in seconds."""
    reach: Floats
    """Seconds from the centre to either end."""
    rotations: NDArray[np.uint8]
    """The pitch class that was moved to the first place."""


def mix_bands(chroma: Floats, bands: tuple[str, ...]) -> Floats:
    """Derive the named bands from (frame, 3, 12) chroma, each centred and of about unit length."""
    mixed = np.array([BAND_MIXES[band] for band in bands], np.float32) @ chroma
    centring = np.eye(12, dtype=np.float32) - np.float32(1 / 12)
    return normalise((mixed.reshape(-1, 12) @ centring).reshape(mixed.shape), BAND_FLOOR)


def patches(
    features: Features,
    layer: Layer,
    *,
    hop: float,
    tempo: float = 1.0,
    tuning: float = 0.0,
    rotations: int = 1,
) -> Patches:
    """Cut a patch every `hop` seconds (beats, or bars, on those grids), skipping those with no change.

    `tempo` and `tuning` undo a change of speed and a pitch shift of less than a semitone. Each patch comes
    once for each of its `rotations` strongest pitch classes.
    """
    chroma = mix_bands(smooth(features.chroma(tuning), features.rate / STORED_RATE), layer.bands)
    chroma = detrend(chroma, layer.trend * features.rate / tempo, layer.detrend)
    edges = _frame_edges(features, layer, hop, tempo)
    if not len(edges):
        none = np.empty(0, np.float32)
        return Patches(none.reshape(0, layer.size), none, none, np.empty(0, np.uint8))
    cut = _cut(chroma.reshape(len(chroma), -1), edges * features.rate)
    lively = np.einsum("pfk,pfk->p", cut, cut) > QUIET_PATCH**2 * layer.frames * len(layer.bands)
    cut, edges = cut[lively], edges[lively]
    rows = cut.reshape(len(cut), layer.frames * len(layer.bands), 12)
    keys = strongest_pitch_classes(rows, rotations) if layer.rotate else np.zeros((len(rows), 1), np.uint8)
    starts, ends = np.repeat(edges[:, [0, -1]], keys.shape[1], axis=0).T
    times, reach = np.round([(starts + ends) / 2, (ends - starts) / 2], 3).astype(np.float32)
    return Patches(_rotate(rows, keys), times, reach, keys.ravel())


def strongest_pitch_classes(rows: Floats, count: int) -> NDArray[np.uint8]:
    """Pick the pitch classes that each patch is rotated to, so that transposed music gets the same word.

    `rows` is (patch, frames x bands, 12). The fifth is counted too, because root and fifth often tie.
    """
    rising = np.maximum(rows, 0)
    energy = np.einsum("prk,prk->pk", rising, rising)
    energy = energy + FIFTH_WEIGHT * np.roll(energy, -7, axis=1)
    return np.argsort(-energy, axis=1, kind="stable")[:, :count].astype(np.uint8)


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
    return (
        np.interp(positions, np.arange(len(features.beats)), features.beats) if len(positions) else positions
    )


@kernel(fastmath=True)
def _cut(chroma: Floats, edges: NDArray[np.float64]) -> Floats:
    """Average (frame, width) chroma between each patch's edges, which count frames."""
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
            for k in range(width):
                total = running[j, k] + (end - j) * chroma[j, k] - running[i, k] - (start - i) * chroma[i, k]
                out[patch, frame, k] = total * scale
    return out


@kernel(fastmath=True)
def _rotate(rows: Floats, keys: NDArray[np.uint8]) -> Floats:
    """Each patch once per key, rotated so that the key comes first, flat and of unit length."""
    out = np.empty((keys.size, rows.shape[1] * 12), np.float32)
    for patch in range(len(rows)):
        squares = np.float32(1e-12)
        for value in rows[patch].ravel():
            squares += value * value
        scale = 1 / np.sqrt(squares)
        for choice in range(keys.shape[1]):
            target, key = out[patch * keys.shape[1] + choice], np.int64(keys[patch, choice])
            for row in range(rows.shape[1]):
                for k in range(12):
                    target[row * 12 + k] = rows[patch, row, k + key - 12 * (k + key >= 12)] * scale
    return out
