"""Notes, and chroma: how strongly each pitch, and each pitch class, sounds.

A *notes* array is (frame, 84 semitones from C1), or (frame, 252) before tuning is settled: then bin
`3 * n + 1` is semitone `n` at A = 440 Hz. A *chroma* array is (frame, band, 12 pitch classes from C), with
the bands bass, middle and treble. Covers keep the chroma of a song; only its recording keeps the notes.
"""

from functools import lru_cache

import numpy as np

from songkin.features.frames import Floats, detrend, normalise
from songkin.features.spectrum import BINS_PER_SEMITONE, LOWEST_NOTE, OCTAVES

SEMITONES = 12 * OCTAVES
BAND_NOTES = ((26, 34, 46, 54), (46, 54, 68, 76), (68, 76, 94, 108))  # MIDI notes: rise, plateau, fall
ENVELOPE_BINS = 37  # the spectral envelope is the mean over this many neighbouring bins: an octave
SILENCE = 1e-4  # square root of an amplitude; frames this faint count as empty
SEMITONE_REACH = 0.7  # semitones; a fine bin further than this from a note adds nothing to it


def fine_notes(spectrum: Floats) -> Floats:
    """Keep what rises above the envelope of a (frame, bin) pitch spectrum, at unit length a frame.

    That discards level and equalisation, and most of what drums and noise add.
    """
    peaks = np.maximum(detrend(np.sqrt(spectrum).T, ENVELOPE_BINS).T, 0, order="C")
    return normalise(peaks, SILENCE)


def estimate_tuning(notes: Floats) -> float:
    """How far fine notes lie from A = 440 Hz, in semitones from -0.5 to 0.5. The bass is too blurred to ask."""
    upper = notes[:, 2 * 12 * BINS_PER_SEMITONE :]
    flat, true, sharp = np.einsum("tk,tk->k", upper, upper).reshape(-1, BINS_PER_SEMITONE).sum(axis=0)
    turn = np.exp(2j * np.pi / BINS_PER_SEMITONE)
    return float(np.angle(true + sharp * turn + flat / turn) / (2 * np.pi))


def gathering(bins: int, pitches: Floats) -> Floats:
    """The (bins, pitches) matrix that reads notes off at `pitches`, in semitones above their first."""
    fine = bins > SEMITONES
    own = (np.arange(bins, dtype=np.float32) - fine) * (SEMITONES / bins)
    return np.maximum(0, 1 - np.abs(own[:, None] - pitches) / (SEMITONE_REACH if fine else 1))


def tune(notes: Floats, tuning: float) -> Floats:
    """Reduce notes to the 84 semitones that lie `tuning` above their own."""
    return notes @ gathering(notes.shape[1], np.arange(SEMITONES, dtype=np.float32) + tuning)


def fold(notes: Floats, tuning: float) -> Floats:
    """The chroma of notes, at pitch classes that lie `tuning` semitones above their own."""
    return (notes @ _folding(notes.shape[1], tuning)).reshape(len(notes), len(BAND_NOTES), 12)


@lru_cache(maxsize=8)
def _folding(bins: int, tuning: float) -> Floats:
    semitones = np.arange(SEMITONES, dtype=np.float32)
    bands = np.array([np.interp(semitones + LOWEST_NOTE, edges, [0, 1, 1, 0]) for edges in BAND_NOTES])
    weights = gathering(bins, semitones + tuning)[:, None] * bands.astype(np.float32)
    return weights.reshape(bins, len(bands), OCTAVES, 12).sum(axis=2).reshape(bins, -1)


def unfold(bass: Floats, upper: Floats) -> Floats:
    """Notes that fold back into two (frame, 12) chromas: the first in the bass band, the second in the others."""
    octaves = [0 * bass, 0.7 * bass, 0 * bass, 0.7 * upper, 0 * upper, 0.7 * upper, 0 * upper]
    return np.concatenate(octaves, axis=1)
