import os
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from songkin.audio import RATE
from songkin.errors import SettingsError
from songkin.features import downbeats

needs_madmom = pytest.mark.skipif(
    find_spec("madmom") is None and "CI" not in os.environ, reason="the madmom extra is not installed"
)
BEAT_SECONDS = 0.5


def piece(metre, beats=24):
    """A pickup beat, then bars that open with a drum and a bass note, and change chord."""
    time = np.arange(round(BEAT_SECONDS * RATE)) / RATE
    noise = np.random.default_rng(0).normal(size=len(time)) * np.exp(-60 * time)
    sounds = []
    for beat in range(-1, beats - 1):
        root = 220 * 2 ** ([0, 5, -2, 3][beat // metre % 4] / 12)
        sound = 0.1 * noise + sum(np.sin(2 * np.pi * root * ratio * time) for ratio in (1, 1.26, 1.5)) * (
            0.15 * np.exp(-6 * time)
        )
        if beat % metre == 0:
            sound += 0.5 * np.sin(np.pi * root / 2 * time) * np.exp(-4 * time)
            sound += np.sin(2 * np.pi * 60 * time) * np.exp(-20 * time)
        sounds.append(sound)
    return np.concatenate(sounds).astype(np.float32)


@needs_madmom
@pytest.mark.parametrize(("metre", "gain"), [(3, 1.0), (4, 1e-3)])
def test_known_bars_are_found(metre, gain):
    times, is_downbeat = downbeats.madmom_bars(piece(metre) * gain)
    beats = np.round(times / BEAT_SECONDS)
    assert times.dtype == np.float32
    assert len(times) >= 22
    assert np.abs(times - beats * BEAT_SECONDS).max() < 0.04
    assert is_downbeat.tolist() == (beats % metre == 1).tolist()


@needs_madmom
def test_silence_has_no_beats():
    times, is_downbeat = downbeats.madmom_bars(np.zeros(2 * RATE, np.float32))
    assert len(times) == len(is_downbeat) == 0


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "madmom.features.downbeats", None)
    downbeats._processors.cache_clear()
    with pytest.raises(SettingsError, match=r"pip install .*\[madmom\]"):
        downbeats.madmom_bars(piece(4))
