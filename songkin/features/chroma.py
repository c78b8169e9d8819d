"""Notes, and chroma: how strongly each pitch, and each pitch class, sounds.

A *notes* array is (frame, 84 semitones from C1), or (frame, 252) before tuning is settled: then bin
`3 * n + 1` is semitone `n` at A = 440 Hz. A *chroma* array is (frame, band, 12 pitch classes from C), with
the bands bass, middle and treble unless others are named.
Covers keep the chroma of a song; only its recording keeps the notes.
"""

from functools import cache, lru_cache

import numpy as np

from songkin.features.frames import Floats, detrend, normalise
from songkin.features.spectrum import BINS_PER_SEMITONE, LOWEST_NOTE, OCTAVES

SEMITONES = 12 * OCTAVES
BAND_NOTES = {  # MIDI notes at which each band starts to rise, is full, starts to fall, and ends
    "deep": (22, 24, 34, 42),
    "bass": (26, 34, 46, 54),
    "tenor": (38, 46, 62, 70),
    "middle": (46, 54, 68, 76),
    "treble": (68, 76, 94, 108),
    "full": (26, 46, 84, 108),
}
BANDS = ("bass", "middle", "treble")
ENVELOPE_BINS = 37  # the spectral envelope is the mean over this many neighbouring bins: an octave
SILENCE = 1e-4  # square root of an amplitude; frames this faint count as empty
SEMITONE_REACH = 0.7  # semitones; a fine bin further than this from a note adds nothing to it
_CENTRING = (np.eye(12) - 1 / 12).astype(np.float32)


def fine_notes(spectrum: Floats) -> Floats:
    """Keep what rises above the envelope of a (frame, bin) pitch spectrum, at unit length a frame.

    That discards level and equalisation, and most of what drums and noise add.
    """
    peaks = np.maximum(detrend(np.sqrt(spectrum).T, ENVELOPE_BINS).T, 0, order="C")
    return normalise(peaks, SILENCE)


def estimate_tuning(notes: Floats) -> float:
    """How far fine notes lie from A = 440 Hz, in semitones from -0.5 to 0.5. The bass is left out."""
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


def fold(notes: Floats, tuning: float, bands: tuple[str, ...] = BANDS) -> Floats:
    """The chroma of notes, at pitch classes that lie `tuning` semitones above their own."""
    return (notes @ _folding(notes.shape[1], tuning, bands)).reshape(len(notes), len(bands), 12)


@lru_cache(maxsize=16)
def _folding(bins: int, tuning: float, bands: tuple[str, ...]) -> Floats:
    return gathering(bins, np.arange(SEMITONES, dtype=np.float32) + tuning) @ _banding(bands)


@cache
def _banding(bands: tuple[str, ...]) -> Floats:
    classes = np.tile(np.eye(12), (OCTAVES, 1))
    weights = [
        np.interp(np.arange(SEMITONES) + LOWEST_NOTE, BAND_NOTES[band], [0, 1, 1, 0]) for band in bands
    ]
    return np.hstack([classes * band[:, None] for band in weights]).astype(np.float32)


def centred(chroma: Floats, floor: float) -> Floats:
    """Give each band of each frame a mean of zero and, unless it is as faint as `floor`, unit length."""
    return normalise((chroma.reshape(-1, 12) @ _CENTRING).reshape(chroma.shape), floor)


def unfold(bass: Floats, upper: Floats) -> Floats:
    """Notes that fold back into two (frame, 12) chromas: each is repeated over the octaves of its range."""
    octaves = [0.3 * bass, 0.6 * bass, 0.2 * upper, 0.5 * upper, 0.4 * upper, 0.3 * upper, 0 * upper]
    return np.concatenate(octaves, axis=1)
