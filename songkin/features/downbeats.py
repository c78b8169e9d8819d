"""Beats and downbeats from madmom, which is an optional extra because its models are not for commercial use.

A recurrent network gives each frame's chance of being a beat or a downbeat, and a dynamic Bayesian network
picks the likeliest path through bars of three or four beats (Böck, Krebs and Widmer, 2016).
"""

from functools import cache
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray

from songkin.audio import RATE
from songkin.errors import SettingsError

NETWORK_RATE = 44100  # Hz
NETWORK_FRAME_RATE = 100  # frames a second
BEATS_PER_BAR = (3, 4)


def madmom_bars(samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Give the beat times in seconds of mono `samples` at `RATE`, and which of them are downbeats."""
    network, tracker = _processors()
    beats = np.zeros((0, 2))
    if len(samples) >= RATE and (peak := np.abs(samples).max()) > 0:
        # The network hears loudness, and was trained on music near full scale.
        activations = network(soxr.resample(samples / peak, RATE, NETWORK_RATE))
        beats = np.reshape(tracker(activations), (-1, 2))
    return beats[:, 0].astype(np.float32), beats[:, 1] == 1


@cache
def _processors() -> tuple[Any, Any]:
    try:
        from madmom.features.downbeats import DBNDownBeatTrackingProcessor, RNNDownBeatProcessor
    except ImportError as error:
        raise SettingsError(
            'bars = "madmom" needs the madmom extra; run `pip install ".[madmom]"` in songkin\'s source '
            'folder, or set bars = "estimate"'
        ) from error
    tracker = DBNDownBeatTrackingProcessor(beats_per_bar=list(BEATS_PER_BAR), fps=NETWORK_FRAME_RATE)
    return RNNDownBeatProcessor(), tracker
