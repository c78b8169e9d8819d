"""Chroma: how strongly each pitch class sounds, in three bands of pitch.

A chroma array is (frame, band, bin). The bands are bass, middle and treble. There are 12 bins from C, or
36 before tuning is settled: then bin `3 * p + 1` is pitch class `p` at A = 440 Hz.
"""

from functools import cache

import numpy as np

from songkin.features.frames import Floats, detrend
from songkin.features.spectrum import BINS_PER_SEMITONE, NOTES, OCTAVES

BANDS = ("bass", "middle", "treble")
BAND_NOTES = ((26, 34, 46, 54), (46, 54, 68, 76), (68, 76, 94, 108))  # MIDI notes: rise, plateau, fall
FINE_BINS = 12 * BINS_PER_SEMITONE
ENVELOPE_BINS = 19  # the spectral envelope is the mean over this many neighbouring bins
SILENCE = 1e-4  # square root of an amplitude; frames this faint count as empty


@cache
def _band_weights() -> Floats:
    weights = [np.interp(NOTES, notes, [0, 1, 1, 0]) for notes in BAND_NOTES]
    return np.array(weights, np.float32).reshape(len(BANDS), OCTAVES, FINE_BINS)


def fine_chroma(spectrum: Floats) -> Floats:
    """Fold a (frame, bin) pitch spectrum into 36-bin chroma that ignores level and equalisation.

    Only peaks above the spectral envelope count, so drums and noise add little.
    """
    compressed = np.sqrt(spectrum)
    peaks = np.maximum(detrend(compressed.T, ENVELOPE_BINS).T, 0).reshape(len(spectrum), OCTAVES, FINE_BINS)
    chroma = np.einsum("tok,bok->tbk", peaks, _band_weights())
    level = np.sqrt(np.einsum("tbk,tbk->t", chroma, chroma))
    return chroma / (level + np.float32(SILENCE))[:, None, None]


def estimate_tuning(chroma: Floats) -> float:
    """How far 36-bin chroma lies from A = 440 Hz, in semitones from -0.5 to 0.5."""
    flat, true, sharp = np.square(chroma[:, 1:]).reshape(-1, BINS_PER_SEMITONE).sum(axis=0, dtype=np.float64)
    turn = np.exp(2j * np.pi / BINS_PER_SEMITONE)
    return float(np.angle(true + sharp * turn + flat / turn) / (2 * np.pi))


def fold(chroma: Floats, tuning: float) -> Floats:
    """Reduce chroma to the 12 pitch classes that lie `tuning` semitones above its own."""
    bins = chroma.shape[-1]
    pitches = (np.arange(bins) - bins // 24) * 12 / bins
    distance = np.abs((pitches[:, None] - np.arange(12) - tuning + 6) % 12 - 6)
    weights = np.maximum(0, 1 - distance / (0.6 if bins == FINE_BINS else 1)).astype(np.float32)
    return (chroma.reshape(-1, bins) @ weights).reshape(*chroma.shape[:-1], 12)
