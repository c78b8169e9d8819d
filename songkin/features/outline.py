"""Outlines: a track in eight bytes a frame, so that a query can be aligned with thousands of tracks.

After a header come the frames of the track's `Harmony`, less their mean. A frame has a byte for each of its
seven largest chroma values, then one with the signs of its first eight changes of timbre. The layout is part
of the index format.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from songkin.features.frames import Floats
from songkin.features.harmony import GRIDS, Harmony
from songkin.features.record import Features

GRID = GRIDS[0]
HEADER = struct.Struct("<HH")  # `Harmony.chance`, and whether there is timbre
CHANCE_STEP = 0.001
PEAKS, SIGNS = 7, 8
PLACES = 36  # bands x pitch classes
LEVELS = np.arange(-2, 5)  # sevenths of a frame's length; a pitch class rises further than it falls
NOTHING = 255  # the byte of a peak at level 0
SIGN_WEIGHT = 0.25
ODD_BYTES = 16, 0.01  # this many, and this share of them, may differ on a processor that rounds differently


def outline(features: Features) -> bytes:
    harmony = Harmony(features)
    frames = outlined_frames(harmony)
    places = np.sort(np.argsort(-np.abs(frames[:, :PLACES]), axis=1, kind="stable")[:, :PEAKS], axis=1)
    levels = np.rint(np.take_along_axis(frames, places, axis=1) * len(LEVELS)).clip(LEVELS[0], LEVELS[-1])
    peaks = np.where(levels, places * len(LEVELS) + levels - LEVELS[0], NOTHING).astype(np.uint8)
    signs = np.packbits(frames[:, PLACES:] > 0, axis=1, bitorder="little")
    header = HEADER.pack(round(harmony.chance / CHANCE_STEP), harmony.phrased)
    return header + np.hstack([peaks, signs]).tobytes()


def outlined_frames(harmony: Harmony) -> Floats:
    """The (frame, `PLACES` + `SIGNS`) numbers that an outline rounds."""
    vectors = harmony.vectors(GRID, 0, harmony.phrased)[:, : PLACES + SIGNS]
    return np.pad(vectors - vectors.mean(axis=0), ((0, 0), (0, PLACES + SIGNS - vectors.shape[1])))


def meanings() -> Floats:
    """What a byte adds to its frame: 256 rows for a peak, then 256 for the signs."""
    rows = np.zeros((2, 256, PLACES + SIGNS), np.float32)
    rows[0, : PLACES * len(LEVELS), :PLACES] = np.kron(np.eye(PLACES), LEVELS[:, None] / len(LEVELS))
    rows[1, :, PLACES:] = np.where(np.arange(256)[:, None] >> np.arange(SIGNS) & 1, SIGN_WEIGHT, -SIGN_WEIGHT)
    return rows.reshape(512, -1)


def raised(key: int) -> NDArray[np.int64]:
    """For each row of `meanings`, the row that means the same `key` semitones higher."""
    rows = np.arange(512)
    peaks = rows[: PLACES * len(LEVELS)].reshape(-1, 12, len(LEVELS))
    peaks[:] = np.roll(peaks, -key, axis=1)
    return rows


def alike(first: bytes | memoryview, second: bytes | memoryview) -> bool:
    """Whether two outlines differ by no more than rounding explains."""
    if len(first) != len(second):
        return False
    odd = np.count_nonzero(np.frombuffer(first, np.uint8) != np.frombuffer(second, np.uint8))
    return bool(odd <= ODD_BYTES[0] + ODD_BYTES[1] * len(first))
