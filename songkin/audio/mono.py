"""Turn decoded chunks, whose rate and channels may change at any point, into one mono signal."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
import soxr

from songkin.audio.source import Chunk, Samples

# The right channel is flipped when its correlation with the left falls below this, until it is positive.
# Wide but healthy stereo often reaches -0.5.
INVERTED_CORRELATION = -0.9
MAX_AMPLITUDE = 2.0**32  # above any integer scale that floats are stored in, so only damage exceeds it
# At least 96 dB of rejection with a flat passband; the lower settings are hardly quicker.
RESAMPLING_QUALITY = "MQ"


def downmix(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Average the channels into one, without letting an inverted right channel cancel the left."""
    inverted = False
    for samples, rate in chunks:
        if not (samples.min() >= -MAX_AMPLITUDE and samples.max() <= MAX_AMPLITUDE):
            samples = np.where(np.abs(samples) <= MAX_AMPLITUDE, samples, np.float32(0))
        if len(samples) == 1:
            yield Chunk(samples, rate)
            continue
        left, right, *others = np.ascontiguousarray(samples)
        if shared := 2 * float(left @ right):
            correlation = shared / (float(left @ left + right @ right) or np.inf)
            inverted = correlation < (0 if inverted else INVERTED_CORRELATION)
        mixed = left - right if inverted else left + right
        for channel in others:
            mixed += channel
        mixed *= 1 / len(samples)
        yield Chunk(mixed[np.newaxis], rate)


def resample(chunks: Iterable[Chunk], rate: int) -> Iterator[Samples]:
    """Bring mono chunks to `rate`. The pieces vary in length, and some are empty."""
    for source_rate, run in groupby(chunks, key=lambda chunk: chunk.rate):
        if source_rate == rate:
            yield from (chunk.samples[0] for chunk in run)
            continue
        stream = soxr.ResampleStream(source_rate, rate, 1, quality=RESAMPLING_QUALITY)
        for chunk in run:
            yield stream.resample_chunk(np.ascontiguousarray(chunk.samples[0]))
        yield stream.resample_chunk(np.zeros(0, np.float32), last=True)
