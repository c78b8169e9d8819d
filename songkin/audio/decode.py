"""Choose a decoder by what a file holds, whatever its name, and say why when none can read it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

from songkin.audio.source import SIGNATURE, Chunk, NoSoundError, Path, RefusedError, Source, links
from songkin.errors import InputError
from songkin.text import open_file, unreadable

# WAV that holds integers, floats or their "extensible" form, and AIFF.
UNCOMPRESSED = re.compile(
    rb"(RIFF|RF64)....WAVE.*?fmt ..\x00\x00(\x01\x00|\x03\x00|\xfe\xff)|FORM....AIFF", re.DOTALL
)
RIFF_MAX_BYTES = 2**32  # past this the sizes in a header overflow, which only FFmpeg allows for


class Decoder(Protocol):
    """Each function raises `RefusedError`, before it gives any audio, for a source that it cannot read."""

    def chunks(self, source: Source, start: float) -> Iterator[Chunk]: ...
    def duration(self, source: Source) -> float | None: ...


def _decoders(source: Source) -> Iterator[Decoder]:
    """Yield the decoders to try, best first. Each is imported only when its turn comes."""
    head = source.head
    if UNCOMPRESSED.match(head) and source.end < RIFF_MAX_BYTES:
        from songkin.audio import sndfile

        yield sndfile
    from songkin.audio import ffmpeg

    yield ffmpeg
    if head.startswith(b"OggS"):
        from songkin.audio import sndfile

        yield sndfile


def decode(path: str, *, start: float = 0.0) -> Iterator[Chunk]:
    """Decode a file from `start` seconds, at its own rate and with all its channels."""
    with open_file(path) as file:
        try:
            sources = links(file)
            refusals = []
            for source in sources:
                if start and source is not sources[-1] and (seconds := _duration(source) or 0.0) <= start:
                    start -= seconds
                    continue
                try:
                    yield from _chunks(source, start)
                except RefusedError as error:
                    refusals.append(error)
                start = 0.0
            if len(refusals) == len(sources):
                raise InputError(path, _cause(sources[0], refusals[0]))
        except OSError as error:
            raise unreadable(path, error) from error


def probe_duration(path: Path) -> float | None:
    """Give a file's length in seconds from its header, or None. Without a header, an MP3's is an estimate."""
    with suppress(InputError, OSError), open_file(os.fspath(path)) as file:
        return sum(_duration(source) or 0.0 for source in links(file)) or None
    return None


def _chunks(source: Source, start: float) -> Iterator[Chunk]:
    for decoder in _decoders(source):
        try:
            yield from decoder.chunks(source, start)
            return
        except NoSoundError:
            raise
        except RefusedError:
            continue
    raise RefusedError


def _duration(source: Source) -> float | None:
    for decoder in _decoders(source):
        with suppress(RefusedError):
            return decoder.duration(source)
    return None


def _cause(source: Source, refusal: RefusedError) -> str:
    if source.end == 0:
        return "is empty (0 bytes); copy or download it again"
    if isinstance(refusal, NoSoundError):
        return "is a video with no sound; use a copy that has its audio"
    if SIGNATURE.match(source.head):
        return "is damaged, incomplete or copy-protected; use another copy"
    return "is not audio, or not in a format that songkin reads; convert it to WAV, FLAC or MP3"
