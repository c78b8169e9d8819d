"""Save a stretch of a file as a clip to listen to."""

import os

import soundfile

from songkin.audio.read import Path, read_audio


def write_excerpt(path: Path, start: float, end: float, target: Path) -> None:
    soundfile.write(os.fspath(target), read_audio(path, rate=32000, start=start, end=end), 32000)
