"""What both decoders share: the stretch of a file that they read, and the chunks that they give."""

import os
import re
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

Path = str | os.PathLike[str]
Samples = NDArray[np.float32]

CHUNK_FRAMES = 1 << 15  # small enough to stay in the processor's cache
HEAD_BYTES = 4096
SCAN_BYTES = 1 << 20
# The first bytes of the common audio and video formats.
SIGNATURE = re.compile(
    rb"ID3[\x02-\x04]|fLaC\x00|OggS\x00|(RIFF|RF64)....WAVE|FORM....AIF[FC]"
    rb"|....ftyp(M4[ABPV]|mp4|iso|dash|qt)|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75"
    rb"|\xff[\xfb\xfa\xf3\xf2\xe3\xf1\xf9]|\x47\x40.{186}\x47.{187}\x47",
    re.DOTALL,
)
# An Ogg page that opens a stream: version 0, the "beginning" flag and granule position 0.
OGG_FIRST_PAGE = b"OggS\x00\x02" + bytes(8)
OGG_PAGE_HEADER_BYTES = 27


class RefusedError(Exception):
    """A decoder cannot read this source at all."""


class NoSoundError(RefusedError):
    """The source is a video with no audio stream."""


class Chunk(NamedTuple):
    """Decoded audio as (channel, frame), with its rate in Hz."""

    samples: Samples
    rate: float


@dataclass(frozen=True)
class Source:
    """Bytes `start` to `end` of an open file."""

    file: BinaryIO
    start: int
    end: int

    @classmethod
    def whole(cls, file: BinaryIO) -> "Source":
        return cls(file, 0, os.fstat(file.fileno()).st_size)

    def read(self, offset: int, count: int) -> bytes:
        descriptor = self.descriptor(self.start + offset)
        return os.read(descriptor, max(0, min(count, self.end - self.start - offset)))

    def descriptor(self, position: int = 0) -> int:
        """The decoders read through the descriptor, so they see neither the file's name nor its folder."""
        os.lseek(self.file.fileno(), position, os.SEEK_SET)
        return self.file.fileno()

    @property
    def head(self) -> bytes:
        return self.read(0, HEAD_BYTES)


def to_float(samples: NDArray[Any]) -> Samples:
    """Scale integer samples so that their type's full range is -1 to 1."""
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return samples.astype(np.float32, copy=False)
    scaled = np.multiply(samples, 2.0 ** (1 - 8 * samples.itemsize), dtype=np.float32)
    return scaled - 1 if samples.dtype.kind == "u" else scaled


def links(file: BinaryIO) -> list[Source]:
    """Split a chained Ogg file, such as a saved radio stream, into its links. Other files have one.

    Left to themselves, libsndfile stops after the first link and FFmpeg at the first change of format.
    """
    whole = Source.whole(file)
    starts = [0]
    if whole.head.startswith(b"OggS"):
        page_end = 0
        for offset in range(0, whole.end, SCAN_BYTES):
            data = whole.read(offset, SCAN_BYTES + len(OGG_FIRST_PAGE) - 1)
            for found in re.finditer(OGG_FIRST_PAGE, data):
                page = offset + found.start()
                # The first pages of streams that play together are adjacent.
                if page != page_end:
                    starts.append(page)
                page_end = page + _page_bytes(whole.read(page, HEAD_BYTES))
    return [Source(file, start, end) for start, end in zip(starts, [*starts[1:], whole.end], strict=True)]


def _page_bytes(page: bytes) -> int:
    segments = sum(page[OGG_PAGE_HEADER_BYTES - 1 : OGG_PAGE_HEADER_BYTES])
    return OGG_PAGE_HEADER_BYTES + segments + sum(page[OGG_PAGE_HEADER_BYTES:][:segments])
