"""Seeded sounds that are no song in the catalogue: drums, bass lines, speech, tones and chord loops."""

import io
import subprocess
from collections.abc import Sequence

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from benchmarks.sound import RATE, Samples, count, fit, mix, normalise

STEPS_PER_BAR = 16
VOICES = ("en-us", "en-gb", "en-gb-scotland", "en-gb-x-rp", "en-029")
VARIANTS = ("m1", "m2", "m3", "m4", "m7", "f1", "f2", "f3", "f4")
PHRASES = (
    "Good evening|This morning|According to a caller|Believe it or not|After the break|In other news|"
    "Just before midnight|Once again|As we heard earlier|For the first time in years",
    "the city council|my next guest|a team of divers|our weather desk|the visiting goalkeeper|"
    "an elderly baker|the night train crew|a young architect|the orchestra's driver|almost everybody",
    "has postponed|will be explaining|quietly bought|cannot remember|wants to measure|finally repaired|"
    "is searching for|argued about|photographed|voted against",
    "the bridge over the river|a box of yellow umbrellas|next year's budget|the longest queue in town|"
    "a recipe for plum jam|three missing bicycles|the harbour lights|an unusual timetable|the old cinema",
    "despite the heavy rain.|and nobody knows why.|so stay with us!|but is that really enough?|"
    "ahead of the weekend.|with help from the neighbours.|at a surprising price.|while the shops were shut.",
)
# Roots in semitones above the key, and the third above each root.
PROGRESSIONS = (
    ((0, 4), (7, 4), (9, 3), (5, 4)),
    ((0, 4), (9, 3), (5, 4), (7, 4)),
    ((9, 3), (5, 4), (0, 4), (7, 4)),
    ((0, 4), (5, 4), (7, 4), (5, 4)),
    ((2, 3), (7, 4), (0, 4), (9, 3)),
    ((9, 3), (7, 4), (5, 4), (4, 4)),
)


def noise(seconds: float, rng: Generator) -> Samples:
    """White noise."""
    return rng.standard_normal(count(seconds), dtype=np.float32)


def tone(seconds: float, midi: float, *, harmonics: int = 6, decay: float = 0.0) -> Samples:
    """A note with falling harmonics and no clicks. `decay` is per second."""
    time = np.arange(count(seconds)) / RATE
    phase = 2 * np.pi * 440 * 2 ** ((midi - 69) / 12) * time
    wave = sum(np.sin(k * phase) / k for k in range(1, harmonics + 1))
    edges = np.clip(np.minimum(time, seconds - time) / 0.008, 0, 1)
    return (wave * edges * np.exp(-decay * time)).astype(np.float32)


def drums(seconds: float, rng: Generator, *, bpm: float | None = None) -> Samples:
    """A two-bar loop of kick, snare and hi-hat, with its own pattern and sounds."""
    step = 15 / (bpm or rng.uniform(85, 150))
    time = np.arange(count(0.35)) / RATE
    sweep = rng.uniform(42, 62) + rng.uniform(60, 140) * np.exp(-35 * time)
    kick = np.sin(2 * np.pi * np.cumsum(sweep) / RATE) * np.exp(-rng.uniform(9, 18) * time)
    shell = np.sin(2 * np.pi * rng.uniform(160, 240) * time)
    snare = (0.35 * noise(0.35, rng) + 0.4 * shell) * np.exp(-rng.uniform(16, 30) * time)
    hat = 0.12 * np.diff(noise(0.35, rng), prepend=0) * np.exp(-rng.uniform(40, 90) * time)
    steps = np.arange(2 * STEPS_PER_BAR)
    patterns = (
        (kick, (steps % rng.choice([4, 8, 16]) == 0) | (rng.random(len(steps)) < 0.12)),
        (snare, (steps % 8 == 4) | (rng.random(len(steps)) < 0.06)),
        (hat, (steps % rng.choice([1, 2, 4]) == 0) & (rng.random(len(steps)) < 0.9)),
    )
    strokes = [
        (index * step, stroke * rng.uniform(0.8, 1.0))
        for index in range(int(seconds / step) + 1)
        for stroke, pattern in patterns
        if pattern[index % len(steps)]
    ]
    return _place(strokes, seconds)


def bass(seconds: float, rng: Generator, *, bpm: float) -> Samples:
    """A four-bar bass line in eighth notes, in a key of its own."""
    eighth = 30 / bpm
    roots = rng.integers(28, 40) + rng.choice([0, 0, 3, 5, 7, 8, 10], 4)
    pitches = np.repeat(roots, 8) + rng.choice([0, 0, 0, 0, 7, 12, 3, 5], 32)
    played = np.tile(np.r_[True, rng.random(7) < 0.7], 4)
    harmonics, decay = int(rng.integers(3, 9)), rng.uniform(1, 6)
    notes = [tone(eighth, pitch, harmonics=harmonics, decay=decay) for pitch in pitches]
    indices = range(int(seconds / eighth) + 1)
    return _place([(index * eighth, notes[index % 32]) for index in indices if played[index % 32]], seconds)


def drums_and_bass(seconds: float, rng: Generator) -> Samples:
    """A drum loop and a bass line at one tempo and equal levels."""
    bpm = rng.uniform(85, 150)
    return mix(drums(seconds, rng, bpm=bpm), bass(seconds, rng, bpm=bpm))


def speech(seconds: float, rng: Generator) -> Samples:
    """Made-up radio talk in one of espeak-ng's voices."""
    sentences = int(seconds / 3) + 1  # no sentence is spoken in under 3 s
    text = " ".join(rng.choice(part.split("|")) for _ in range(sentences) for part in PHRASES)
    voice = f"{rng.choice(VOICES)}+{rng.choice(VARIANTS)}"
    manner = ["-s", str(rng.integers(140, 190)), "-p", str(rng.integers(30, 70))]
    command = ["espeak-ng", "--stdout", "-v", voice, *manner, text]
    wave = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    samples, rate = soundfile.read(io.BytesIO(wave), dtype="float32")
    return fit(soxr.resample(samples, rate, RATE), seconds)


def drone(seconds: float, rng: Generator) -> Samples:
    """A root, fifth and octave that swell slowly."""
    root, time = rng.integers(36, 55), np.arange(count(seconds)) / RATE
    swells = 1 + 0.3 * np.sin(2 * np.pi * rng.uniform(0.02, 0.2, (3, 1)) * time)
    return normalise((swells * [tone(seconds, root + interval) for interval in (0, 7, 12)]).sum(axis=0))


def chord_loop(seconds: float, rng: Generator, *, progression: int) -> Samples:
    """Four common chords, one a bar, struck on each beat over their roots."""
    beat, key = 60 / rng.uniform(80, 140), rng.integers(48, 60)
    bars = [
        np.tile(sum(tone(beat, key + root + interval, decay=2.0) for interval in (-12, 0, third, 7)), 4)
        for root, third in PROGRESSIONS[progression % len(PROGRESSIONS)]
    ]
    return normalise(np.resize(np.concatenate(bars), count(seconds)))


def _place(events: Sequence[tuple[float, np.ndarray]], seconds: float) -> Samples:
    samples = np.zeros(count(seconds), np.float32)
    for start, event in events:
        room = samples[count(start) : count(start) + len(event)]
        room += event[: len(room)]
    return samples
