"""Save a stretch of a file as a clip to listen to."""

import io
import os

import numpy as np

from songkin.audio.read import read_audio
from songkin.audio.source import CHUNK_FRAMES, Path
from songkin.errors import InputError, UsageError

EXCERPT_RATE = 32000
FADE_SECONDS = 0.01  # keeps the cuts from clicking
SUFFIXES = (".mp3", ".ogg", ".wav", ".flac")


def write_excerpt(path: Path, start: float, end: float, target: Path) -> None:
    """Write `start` to `end` seconds of `path` as a mono clip, in the format that `target`'s suffix names."""
    import soundfile

    path, target = os.fspath(path), os.fspath(target)
    suffix = os.path.splitext(target)[1].lower()
    if suffix not in SUFFIXES:
        raise UsageError(f"{target}: cannot write this format; end the name with {', '.join(SUFFIXES)}")
    samples = read_audio(path, rate=EXCERPT_RATE, start=max(start, 0.0), end=end)
    if not len(samples):
        raise InputError(path, f"has no audio from {start:g} s to {end:g} s; choose times inside it")
    if os.path.exists(target) and os.path.samefile(path, target):
        raise UsageError(f"{target}: the excerpt would replace its own source; choose another name")
    samples /= max(1.0, np.abs(samples).max())
    fade = np.linspace(0, 1, min(round(FADE_SECONDS * EXCERPT_RATE), len(samples)), dtype=np.float32)
    samples[: len(fade)] *= fade
    samples[-len(fade) :] *= fade[::-1]
    encoded = io.BytesIO()
    with soundfile.SoundFile(encoded, "w", EXCERPT_RATE, 1, format=suffix[1:]) as sound:
        # The Vorbis encoder overflows the stack when it is given a long clip at once.
        for at in range(0, len(samples), CHUNK_FRAMES):
            sound.write(samples[at : at + CHUNK_FRAMES])
    try:
        with open(target, "wb") as file:
            file.write(encoded.getbuffer())
    except OSError as error:
        raise InputError(target, f"cannot be written: {(error.strerror or str(error)).lower()}") from error
