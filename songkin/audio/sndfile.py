"""Decode with libsndfile: the quickest for uncompressed audio, and a second opinion on Ogg.

It is never given MP3. Its MP3 decoder writes to standard error, and stops early when a file's length
is not in its header.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import soundfile

from songkin.audio.source import CHUNK_FRAMES, SCAN_BYTES, Chunk, RefusedError, Source


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Stop soundfile from seeking after every read, which restarts a compressed stream's decoder."""
        return False


def duration(source: Source) -> float | None:
    with _open(source) as sound:
        return sound.frames / sound.samplerate


def tags(source: Source) -> dict[str, str]:
    with _open(source) as sound:
        return sound.copy_metadata()


def chunks(source: Source, start: float) -> Iterator[Chunk]:
    """Decode from `start` seconds to the end, or to the place where a damaged file stops."""
    with _open(source) as sound, suppress(soundfile.SoundFileError):
        if start:
            sound.seek(min(round(start * sound.samplerate), sound.frames))
        while len(samples := sound.read(CHUNK_FRAMES, dtype="float32", always_2d=True)):
            yield Chunk(samples.T, sound.samplerate)


@contextmanager
def _open(source: Source) -> Iterator[soundfile.SoundFile]:
    with ExitStack() as stack:
        if source.start:
            copy = stack.enter_context(tempfile.TemporaryFile())
            for offset in range(0, source.end - source.start, SCAN_BYTES):
                copy.write(source.read(offset, SCAN_BYTES))
            copy.flush()
            source = Source.whole(copy)
        try:
            # libsndfile closes the descriptor, even when it fails.
            sound = stack.enter_context(_Stream(os.dup(source.descriptor())))
        except soundfile.SoundFileError as error:
            raise RefusedError from error
        if not sound.frames:
            raise RefusedError
        yield sound
