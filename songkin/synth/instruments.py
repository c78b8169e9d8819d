"""The sounds that songs are played with: wavetable instruments and a drum kit, drawn at random."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]

HARMONICS = 8
TABLE_SIZE = 4096  # samples in one cycle; a power of two
RELEASE_SECONDS = 0.02


class Instrument:
    """A pitched sound with its own harmonics, attack and decay. Each pitch is computed once."""

    def __init__(self, rng: np.random.Generator, *, gain: float, rate: int) -> None:
        harmonics = np.arange(1, HARMONICS + 1)
        levels = rng.uniform(0.2, 1.0, HARMONICS) / harmonics ** rng.uniform(0.7, 1.6)
        levels[0] = 1.0
        cycles = np.sin(2 * np.pi * harmonics[:, None] * np.arange(TABLE_SIZE) / TABLE_SIZE)
        # Row n holds the first n + 1 harmonics, so that a high note can leave out those that would alias.
        self._tables = np.cumsum(gain * levels[:, None] * cycles, axis=0).astype(np.float32)
        self._attack = float(rng.uniform(0.004, 0.03))
        self._decay = float(rng.uniform(0.5, 2.5))
        self._rate = rate
        self._release = np.linspace(1, 0, round(RELEASE_SECONDS * rate), dtype=np.float32)
        self._held: dict[float, Samples] = {}

    def play(self, pitch: float, length: int) -> Samples:
        """One note, held for `length` samples and then released."""
        length = max(length, 0) + len(self._release)
        if len(self._held.get(pitch, ())) < length:
            self._held[pitch] = self._hold(pitch, length * 3 // 2)
        note = self._held[pitch][:length].copy()
        note[-len(self._release) :] *= self._release
        return note

    def _hold(self, pitch: float, length: int) -> Samples:
        cycles_per_sample = 440 * 2 ** ((pitch - 69) / 12) / self._rate
        table = self._tables[min(max(int(0.5 / cycles_per_sample), 1), HARMONICS) - 1]
        phase = (np.arange(length) * (cycles_per_sample * TABLE_SIZE)).astype(np.int64) & (TABLE_SIZE - 1)
        time = np.arange(length, dtype=np.float32) / self._rate
        return table[phase] * np.minimum(time / self._attack, 1) * np.exp(-time / self._decay)


def drum_kit(rng: np.random.Generator, *, rate: int) -> list[tuple[Samples, NDArray[np.float64]]]:
    """Kick, snare and hi-hat, each with the beats of a four-beat bar that it plays on."""
    time = np.arange(round(0.2 * rate)) / rate
    sweep = rng.uniform(38, 55) * time + rng.uniform(2, 4) * (1 - np.exp(-time / 0.03))
    kick = 2.0 * np.sin(2 * np.pi * sweep) * np.exp(-time / 0.04)
    snare = 0.9 * rng.standard_normal(len(time)) * np.exp(-time / rng.uniform(0.025, 0.05))
    hat = 0.2 * np.diff(rng.standard_normal(len(time) + 1)) * np.exp(-time / rng.uniform(0.008, 0.02))
    return [
        (kick.astype(np.float32), np.array([0.0, 2.0, rng.choice([1.5, 2.5, 3.5])])),
        (snare.astype(np.float32), np.array([1.0, 3.0])),
        (hat.astype(np.float32), np.arange(0, 4, rng.choice([0.5, 1.0]))),
    ]
