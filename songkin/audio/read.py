"""Decode files and arrays to mono blocks at one rate."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from songkin.audio import ffmpeg
from songkin.errors import InputError
from songkin.text import open_file

RATE = 11025
Path = str | os.PathLike[str]
Samples = NDArray[np.float32]


def _chunks(path: str) -> Iterator[Any]:
    with open_file(path) as file:
        try:
            sound = soundfile.SoundFile(file.fileno(), closefd=False)
        except soundfile.SoundFileError:
            try:
                yield from ffmpeg.chunks(file)
            except Exception as error:
                raise InputError(path, "is not audio") from error
            return
        with sound:
            while len(block := sound.read(1 << 18, dtype="float32", always_2d=True)):
                yield block, sound.samplerate


def _mono(chunks: Any, name: str, rate: int, max_seconds: float | None, advice: str) -> Iterator[Samples]:
    stream, total = None, 0
    for block, source_rate in chunks:
        stream = stream or soxr.ResampleStream(source_rate, rate, 1)
        out = stream.resample_chunk(block @ np.full(block.shape[1], 1 / block.shape[1], np.float32))
        total += len(out)
        if max_seconds and total > max_seconds * rate:
            raise InputError(name, f"is too long; {advice}")
        yield out
    if stream is None or total < rate:
        raise InputError(name, "is too short")
    yield stream.resample_chunk(np.zeros(0, np.float32), last=True)


def read_blocks(
    path: Path, *, rate: int = RATE, max_seconds: float | None = None, advice: str = ""
) -> Iterator[Samples]:
    return _mono(_chunks(os.fspath(path)), os.fspath(path), rate, max_seconds, advice)


def sample_blocks(
    samples: Any,
    sample_rate: float,
    *,
    name: str,
    rate: int = RATE,
    max_seconds: float | None = None,
    advice: str = "",
) -> Iterator[Samples]:
    block = np.asarray(samples, np.float32).reshape(len(samples), -1)
    return _mono([(block, sample_rate)], name, rate, max_seconds, advice)


def read_audio(path: Path, *, rate: int = RATE, start: float = 0.0, end: float | None = None) -> Samples:
    samples = np.concatenate(list(read_blocks(path, rate=rate)))
    return samples[round(start * rate) : None if end is None else round(end * rate)]


def probe_duration(path: Path) -> float | None:
    try:
        return soundfile.info(path).duration
    except soundfile.SoundFileError:
        return None
