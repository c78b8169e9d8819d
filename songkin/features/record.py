"""`Features`: everything that songkin knows about a stretch of music, and its stored form."""

import struct
import zlib
from dataclasses import dataclass, replace

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from songkin.compiled import kernel
from songkin.features.chroma import BANDS, SEMITONES, fold, tune
from songkin.features.frames import Floats, average, grid
from songkin.features.timbre import CEPSTRA, RHYTHM_SIZE

STORED_RATE = 4.0  # frames a second
NOTE_LEVELS = 10  # stored steps on the square root of a note's strength, from 0 to 1
TIMBRE_STEP = 0.125
BEAT_TICKS = 100  # stored beat positions a second
HEADER = struct.Struct("<ddIII")  # duration, tuning, frames, beats, rows of timbre


@dataclass(frozen=True, eq=False)
class Features:
    """The analysis of a track, or of one window of a query. Times count from `start`."""

    notes: Floats
    """(frame, 252 bins at A = 440 Hz) when fresh; (frame, 84 semitones at `tuning`) when compact."""
    rate: float
    """Frames a second."""
    tuning: float
    """Semitones above A = 440 Hz."""
    beats: Floats
    """Seconds."""
    downbeats: NDArray[np.bool_]
    """Which beats start a bar."""
    timbre: Floats
    """(beats - 1, 12) cepstra, from each beat to the next. No rows when made from chroma alone."""
    rhythm: Floats
    """The modulation spectrum. Zeros when made from chroma alone."""
    duration: float
    start: float = 0.0
    """Seconds from the start of the file."""

    @property
    def pending_tuning(self) -> float:
        """The part of `tuning` that has not been applied to `notes`."""
        return 0.0 if self.notes.shape[1] == SEMITONES else self.tuning

    def chroma(self, offset: float = 0.0, bands: tuple[str, ...] = BANDS) -> Floats:
        """(frame, band, 12) chroma, whose pitch classes lie `offset` semitones above those of `tuning`."""
        return fold(self.notes, self.pending_tuning + offset, bands)

    def compact(self) -> "Features":
        """The form that an index stores: tuned, on a coarser grid, and rounded."""
        notes = tune(
            average(self.notes, self.rate, grid(self.duration, 1 / STORED_RATE)), self.pending_tuning
        )
        return Features._unpack(replace(self, notes=notes, rate=STORED_RATE)._pack())

    def summary(self) -> NDArray[np.float16]:
        """A fixed-size sketch of the sound: cepstral means, their covariance (upper triangle), rhythm,
        and beats a minute."""
        timbre = self.timbre if len(self.timbre) else np.zeros((1, CEPSTRA), np.float32)
        covariance = np.cov(timbre.T, bias=True)[np.triu_indices(CEPSTRA)]
        tempo = 60 / max(float(np.median(np.diff(self.beats))), 0.01) if len(self.beats) > 1 else 0
        return np.concatenate([timbre.mean(axis=0), covariance, self.rhythm, [tempo]]).astype(np.float16)

    def to_bytes(self) -> bytes:
        """Serialise compact features. The layout is part of the index format."""
        if self.rate != STORED_RATE or self.notes.shape[1] != SEMITONES:
            raise ValueError("only compact features can be stored")
        packer = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
        return packer.compress(self._pack()) + packer.flush()

    @staticmethod
    def from_bytes(data: bytes | memoryview) -> "Features":
        """Read what `to_bytes` wrote. Raises ValueError when it is damaged."""
        try:
            return Features._unpack(isal_zlib.decompress(data, bufsize=4 * len(data)))  # twice zlib's speed
        except (isal_zlib.error, struct.error) as error:  # type: ignore[misc]  # its stub has the wrong type
            raise ValueError(f"damaged features ({error})") from error

    def _pack(self) -> bytes:
        notes = np.rint(np.sqrt(self.notes) * NOTE_LEVELS).clip(0, 255).astype(np.uint8)
        ticks = np.rint(self.beats.astype(np.float64) * BEAT_TICKS)
        arrays = (
            notes,
            np.diff(ticks, prepend=0).astype("<u4"),
            self.downbeats.astype(np.uint8),
            np.rint(self.timbre / TIMBRE_STEP).clip(-127, 127).astype(np.int8),
            self.rhythm.astype("<f2"),
        )
        header = HEADER.pack(self.duration, self.tuning, len(notes), len(ticks), len(self.timbre))
        return header + b"".join(array.tobytes() for array in arrays)

    @staticmethod
    def _unpack(data: bytes) -> "Features":
        duration, tuning, frames, beats, rows = HEADER.unpack_from(data)
        position = HEADER.size

        def take(dtype: str, count: int) -> NDArray:
            nonlocal position
            array = np.frombuffer(data, dtype, count, position)
            position += array.nbytes
            return array

        return Features(
            notes=_strengths(take("u1", frames * SEMITONES)).reshape(frames, SEMITONES),
            rate=STORED_RATE,
            tuning=tuning,
            beats=(np.cumsum(take("<u4", beats)) / BEAT_TICKS).astype(np.float32),
            downbeats=take("u1", beats).astype(bool),
            timbre=take("i1", rows * CEPSTRA).reshape(rows, CEPSTRA) * np.float32(TIMBRE_STEP),
            rhythm=take("<f2", RHYTHM_SIZE).astype(np.float32),
            duration=duration,
        )


@kernel
def _strengths(levels: NDArray[np.uint8]) -> Floats:
    strengths = np.empty(len(levels), np.float32)
    for i in range(len(levels)):
        root = np.float32(levels[i]) * np.float32(1 / NOTE_LEVELS)
        strengths[i] = root * root
    return strengths
