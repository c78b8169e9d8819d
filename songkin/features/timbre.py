"""What a recording sounds like apart from its notes: cepstra, and the rates at which its level pulses."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, rfft

from songkin.features.frames import Floats, normalise
from songkin.features.spectrum import MEL_BANDS, MEL_RATE

CEPSTRA = 12  # coefficients kept, after the first, which is only the level
DYNAMIC_RANGE = 1e-3  # amplitudes below this share of the mean are raised to it
RHYTHM_BANDS, RHYTHM_RATES = 4, 10
RHYTHM_HERTZ = (0.5, 14.0)
RHYTHM_WINDOW = 256  # frames: about six seconds
RHYTHM_SIZE = RHYTHM_BANDS * RHYTHM_RATES


def log_mel(mel: Floats) -> Floats:
    """The logarithm of a (frame, band) mel spectrum, floored relative to its own level."""
    return np.log(mel + np.float32(DYNAMIC_RANGE * mel.mean() + 1e-20))


def cepstra(levels: Floats) -> Floats:
    """Mel-frequency cepstral coefficients (frame, 12) of a log mel spectrum."""
    return dct(levels, norm="ortho", axis=1)[:, 1 : CEPSTRA + 1]


def rhythm(levels: Floats) -> Floats:
    """The modulation spectrum of a log mel spectrum in four bands, as a vector of unit length."""
    bands = (levels @ np.repeat(np.eye(RHYTHM_BANDS, dtype=np.float32), MEL_BANDS // RHYTHM_BANDS, axis=0)).T
    bands = np.pad(bands, ((0, 0), (0, max(0, RHYTHM_WINDOW - len(levels)))), mode="edge")
    windows = sliding_window_view(bands, RHYTHM_WINDOW, axis=1)[:, :: RHYTHM_WINDOW // 2]
    windows = (windows - windows.mean(axis=2, keepdims=True)) * np.hanning(RHYTHM_WINDOW).astype(np.float32)
    power = np.square(np.abs(rfft(windows))).mean(axis=1)
    edges = np.round(np.geomspace(*RHYTHM_HERTZ, RHYTHM_RATES + 1) * RHYTHM_WINDOW / MEL_RATE).astype(int)
    return normalise(np.sqrt(np.add.reduceat(power, edges, axis=1)[:, :-1]).ravel())
