"""Decide from a track's audio whether one passage is an identical repeat of another.

This compares linear spectrograms and shares nothing with songkin's features. The same notes played a
second time do not count: only what was copied or sequenced agrees this closely.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from benchmarks import sound

FRAME = 2048  # samples
HOP = 256  # samples
BINS = 400  # up to 4.3 kHz
IDENTICAL_CORRELATION = 0.85  # exact copies reach 0.92-0.97 after lossy coding


def is_repeat(track: str, start: float, other: float, seconds: float, tolerance: float) -> bool:
    """Whether the `seconds` at `start` come again within `tolerance` seconds of `other`."""
    return likeness(track, start, other, seconds, tolerance) >= IDENTICAL_CORRELATION


@lru_cache(maxsize=4096)
def likeness(track: str, start: float, other: float, seconds: float, tolerance: float) -> float:
    """The best correlation of the two passages' spectrograms, each less its own mean spectrum."""
    earliest = max(0.0, other - tolerance)
    if other + tolerance < 0 or earliest >= sound.duration(track):
        return 0.0
    passage = _spectrogram(sound.read(track, start, seconds))
    region = _spectrogram(sound.read(track, earliest, other + tolerance - earliest + seconds))
    passage = _standardised(passage)
    lags = range(len(region) - len(passage) + 1)
    return max(
        float(passage.ravel() @ _standardised(region[lag : lag + len(passage)]).ravel()) for lag in lags
    )


def _spectrogram(samples: sound.Samples) -> NDArray[np.float32]:
    frames = sliding_window_view(np.pad(samples, FRAME // 2), FRAME)[::HOP]
    return np.sqrt(np.abs(np.fft.rfft(frames * np.hanning(FRAME))[:, :BINS])).astype(np.float32)


def _standardised(spectrogram: NDArray[np.float32]) -> NDArray[np.float32]:
    change = spectrogram - spectrogram.mean(axis=0)
    return change / (np.linalg.norm(change) + 1e-9)
