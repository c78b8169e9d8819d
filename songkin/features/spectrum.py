"""The two short-time spectra that every feature comes from, computed block by block.

A long window resolves pitch (the *pitch spectrum*, three bins a semitone); a short one resolves onsets and
timbre (the *mel spectrum*). Frame `i` of either is centred on the middle of its hop, so it stands for the
time from `i / rate` to `(i + 1) / rate`.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft

from songkin.audio import RATE
from songkin.compiled import kernel

Floats = NDArray[np.float32]

PITCH_WINDOW, PITCH_HOP = 4096, 1024  # samples
MEL_WINDOW, MEL_HOP = 512, 256  # samples
PITCH_RATE, MEL_RATE = RATE / PITCH_HOP, RATE / MEL_HOP  # frames a second
BINS_PER_SEMITONE = 3
LOWEST_NOTE, OCTAVES = 24, 7  # MIDI note C1 up to C8
MEL_BANDS = 32
BLOCK_FRAMES = 64  # pitch frames transformed at once: few enough to stay in the processor's cache

NOTES = LOWEST_NOTE + (np.arange(OCTAVES * 12 * BINS_PER_SEMITONE) - 1) / BINS_PER_SEMITONE
"""The MIDI note of each bin of the pitch spectrum. Each semitone has a flat, a true and a sharp bin."""


class Filters:
    """Overlapping triangular filters over a Hann-windowed magnitude spectrum, each of unit area."""

    def __init__(self, centres: NDArray[np.float64], widths: NDArray[np.float64], window: int) -> None:
        step = RATE / window
        distance = np.abs(np.arange(window // 2 + 1) * step - centres[:, None])
        weights = np.maximum(0, 1 - distance / np.maximum(widths, step)[:, None])
        self.weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self.first = (weights > 0).argmax(axis=1)
        self.last = self.first + (weights > 0).sum(axis=1)
        self.window = (np.hanning(window + 1)[:-1] * 4 / window).astype(np.float32)

    def __call__(self, samples: Floats, hop: int) -> Floats:
        """Filter every whole window of `samples`; the result is (frame, filter)."""
        frames = sliding_window_view(samples, len(self.window))[::hop] * self.window
        return _filter(rfft(frames, overwrite_x=True).view(np.float32), self.weights, self.first, self.last)


@kernel(fastmath=True)
def _filter(spectra: Floats, weights: Floats, first: NDArray[np.int64], last: NDArray[np.int64]) -> Floats:
    """Apply the filters to the magnitudes of spectra whose real and imaginary parts alternate."""
    out = np.empty((len(spectra), len(weights)), np.float32)
    magnitude = np.empty(last[-1], np.float32)
    for frame in range(len(spectra)):
        row = spectra[frame]
        for k in range(len(magnitude)):
            magnitude[k] = np.sqrt(row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1])
        for band in range(len(weights)):
            total = np.float32(0)
            for j in range(np.uint64(first[band]), np.uint64(last[band])):
                total += weights[band, j] * magnitude[j]
            out[frame, band] = total
    return out


@cache
def _pitch_filters() -> Filters:
    centres = 440 * 2 ** ((NOTES - 69) / 12)
    return Filters(centres, centres * (2 ** (1 / (12 * BINS_PER_SEMITONE)) - 1), PITCH_WINDOW)


@cache
def _mel_filters() -> Filters:
    edges = np.geomspace(700 + 20, 700 + 0.48 * RATE, MEL_BANDS + 2) - 700
    return Filters(edges[1:-1], (edges[2:] - edges[:-2]) / 2, MEL_WINDOW)


def spectra(blocks: Iterable[Floats]) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Turn blocks of samples into blocks of (pitch spectrum, mel spectrum, the samples that they cover).

    The result does not depend on how the samples were cut into blocks.
    """
    margin = (PITCH_WINDOW - PITCH_HOP) // 2
    mel_margin = (MEL_WINDOW - MEL_HOP) // 2
    step = BLOCK_FRAMES * PITCH_HOP

    def transform(padded: Floats, length: int) -> tuple[Floats, Floats, Floats]:
        inner = padded[margin - mel_margin : len(padded) - margin + mel_margin]
        return _pitch_filters()(padded, PITCH_HOP), _mel_filters()(inner, MEL_HOP), padded[margin:][:length]

    held = np.zeros(margin, np.float32)
    for block in blocks:
        held = np.concatenate([held, block], dtype=np.float32)
        while len(held) >= step + 2 * margin:
            yield transform(held[: step + 2 * margin], step)
            held = held[step:]
    if left := len(held) - margin:
        yield transform(np.pad(held, (0, margin + -left % PITCH_HOP)), left)
