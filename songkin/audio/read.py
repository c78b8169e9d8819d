"""Read files and arrays as mono audio at one rate, and refuse what cannot be searched."""

import math
import os
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from songkin.audio.decode import decode, probe_duration
from songkin.audio.mono import downmix, resample
from songkin.audio.source import CHUNK_FRAMES, Chunk, Path, Samples, to_float
from songkin.errors import InputError, UsageError

RATE = 11025
BLOCK_SAMPLES = 1 << 17
MIN_SECONDS = 1.0
SILENT_RANGE = 2 / 2**15  # from trough to peak: the dither of a silent 16-bit file, -90 dBFS
MIN_RATE, MAX_RATE = 1000, 3_000_000  # Hz
MAX_CHANNELS = 64


def read_blocks(
    path: Path, *, rate: int = RATE, max_seconds: float | None = None, advice: str = ""
) -> Iterator[Samples]:
    """Decode a file to mono blocks, in memory that does not grow with its length.

    Raises `InputError` while it is iterated; for a silent file, only at the end. `advice` ends the
    message for a file that is longer than `max_seconds`.
    """
    path = os.fspath(path)
    # A header can overstate the length, so look for audio past the limit before refusing.
    if max_seconds and (probe_duration(path) or 0) > max_seconds and any(decode(path, start=max_seconds)):
        raise _too_long(path, max_seconds, advice)
    yield from _blocks(decode(path), path, rate, max_seconds, advice)


def sample_blocks(
    samples: ArrayLike,
    sample_rate: float,
    *,
    name: str,
    rate: int = RATE,
    max_seconds: float | None = None,
    advice: str = "",
) -> Iterator[Samples]:
    """Do as `read_blocks` for integers or floats shaped (frame,), (frame, channel) or (channel, frame)."""
    try:
        array = np.asarray(samples)
    except ValueError as error:
        raise InputError(name, "its channels differ in length; give a rectangular array") from error
    if (
        array.dtype.kind not in "fiu"
        or array.ndim not in (1, 2)
        or min(np.atleast_2d(array).shape) > MAX_CHANNELS
    ):
        raise InputError(
            name, f"is not audio ({array.dtype}, shape {array.shape}); give real numbers, a column a channel"
        )
    _check_rate(name, sample_rate)
    array = array.T if array.ndim == 2 and array.shape[0] > array.shape[1] else np.atleast_2d(array)
    if array.dtype == np.int64:  # Python's own integers, which say nothing about their full scale
        array = array.astype(np.float32)
    frames = array.shape[1] if array.size else 0
    if max_seconds and frames > max_seconds * sample_rate:
        raise _too_long(name, max_seconds, advice)
    pieces = (to_float(array[:, at : at + CHUNK_FRAMES]) for at in range(0, frames, CHUNK_FRAMES))
    yield from _blocks((Chunk(piece, sample_rate) for piece in pieces), name, rate, None, advice)


def read_audio(path: Path, *, rate: int = RATE, start: float = 0.0, end: float | None = None) -> Samples:
    """Decode a file, or the part from `start` to `end` seconds, to one mono array.

    A part may be silent or short, and is empty when it lies past the end of the file.
    """
    path = os.fspath(path)
    if not 0 <= start < math.inf or (end is not None and not end >= start):
        raise UsageError(f"cannot read from {start} s to {end} s; give times from 0 up, the earlier first")
    if start == 0 and end is None:
        return np.concatenate(list(read_blocks(path, rate=rate)))
    wanted = None if end in (None, math.inf) else round(((end or 0) - start) * rate)
    pieces, count = [np.zeros(0, np.float32)], 0
    for piece in resample(downmix(_at_real_rates(decode(path, start=start), path)), rate):
        pieces.append(piece)
        count += len(piece)
        if wanted is not None and count >= wanted:
            break
    return np.concatenate(pieces)[:wanted]


def _blocks(
    chunks: Iterable[Chunk], name: str, rate: int, max_seconds: float | None, advice: str
) -> Iterator[Samples]:
    pending: list[Samples] = []
    count = given = 0
    for piece in resample(_searchable(downmix(_at_real_rates(chunks, name)), name), rate):
        pending.append(piece)
        count += len(piece)
        if max_seconds and count > math.ceil(max_seconds * rate):
            raise _too_long(name, max_seconds, advice)
        if count - given >= BLOCK_SAMPLES:
            yield np.concatenate(pending)
            pending, given = [], count
    if count > given:
        yield np.concatenate(pending)


def _searchable(chunks: Iterable[Chunk], name: str) -> Iterator[Chunk]:
    """Pass mono chunks on, and raise at their end if they were too few or held no sound."""
    seconds, heard = 0.0, False
    for chunk in chunks:
        seconds += chunk.samples.size / chunk.rate
        heard = heard or bool(np.ptp(chunk.samples) > SILENT_RANGE)
        yield chunk
    if seconds == 0:
        raise InputError(name, "is empty (it holds no samples); record or export it again")
    if round(seconds, 6) < MIN_SECONDS:
        shown = math.floor(seconds * 100 + 1e-6) / 100
        raise InputError(name, f"is too short ({shown:g} s); give at least {MIN_SECONDS:g} s of audio")
    if not heard:
        raise InputError(name, "is silent (nothing above -90 dBFS); check the recording")


def _at_real_rates(chunks: Iterable[Chunk], name: str) -> Iterator[Chunk]:
    for chunk in chunks:
        _check_rate(name, chunk.rate)
        yield chunk


def _check_rate(name: str, rate: float) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(name, f"has a sample rate of {rate} Hz; it must be from {MIN_RATE} to {MAX_RATE}")


def _too_long(name: str, max_seconds: float, advice: str) -> InputError:
    limit = f"{max_seconds / 60:g} min" if max_seconds >= 60 else f"{max_seconds:g} s"
    return InputError(name, f"is too long (the limit is {limit}); {advice or 'cut it into parts'}")
