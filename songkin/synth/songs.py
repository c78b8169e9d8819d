"""Composing and performing songs.

`compose` writes a score: chords, a bass line and a melody for each section. `render` performs it. The score
says what a cover keeps; the style says what a cover changes: instruments, voicing, accompaniment, bass
line, phrasing, drums and timing. Pitches are MIDI numbers, and positions in a score are beats.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from songkin.synth.instruments import Instrument, Samples, drum_kit

RATE = 11025
BEATS_PER_BAR = 4
BPM_RANGE = (92.0, 148.0)
MODES = (
    (0, 2, 4, 5, 7, 9, 11),  # major
    (0, 2, 3, 5, 7, 8, 10),  # natural minor
    (0, 2, 3, 5, 7, 8, 11),  # harmonic minor
    (0, 2, 3, 5, 7, 9, 11),  # melodic minor
)
BORROWED_CHORDS = ((0, 4, 7), (0, 3, 7), (0, 4, 7, 10), (0, 5, 7))
BORROWED_SHARE = 0.25  # of chords, taken from outside the key
CHORD_BEATS = (2, 2, 2, 3, 4, 4, 6)
BASS_BEATS = (1, 1, 2, 2, 3)
MELODY_BEATS = (0.5, 0.5, 1, 1, 1, 1.5, 2, 3)
REST_SHARE = 0.1  # of melody notes
DRIFT = 0.03  # how far a cover's tempo wanders, as a share of its mean
JITTER_SECONDS = 0.01  # how early or late a cover plays each note
PHRASING_BEATS = 0.4  # how far a cover moves each melody note
OMITTED_SHARE = 0.15  # of melody notes, left out by a cover
PEAK = 0.8


class Note(NamedTuple):
    start: float
    beats: float
    pitch: int


class Chord(NamedTuple):
    start: float
    beats: float
    pitch_classes: tuple[int, ...]  # the root comes first


@dataclass(frozen=True)
class Section:
    chords: tuple[Chord, ...]
    bass: tuple[Note, ...]
    melody: tuple[Note, ...]


@dataclass(frozen=True)
class Score:
    """A song as written. Each letter of `form` plays the section of that name, which is `bars` long."""

    seed: int
    form: str
    bpm: float
    key: int
    bars: int
    sections: Mapping[str, Section]

    @property
    def section_seconds(self) -> float:
        """The length of every section, at the written tempo."""
        return self.bars * BEATS_PER_BAR * 60 / self.bpm

    @property
    def duration(self) -> float:
        return len(self.form) * self.section_seconds


def compose(seed: int, form: str = "ABABCB", *, bars: int = 8) -> Score:
    """Write a song. The same seed and letter always give the same section, whatever the form."""
    rng = np.random.default_rng([seed, 0])
    bpm, key = float(rng.uniform(*BPM_RANGE)), int(rng.integers(12))
    scale = [(key + step) % 12 for step in MODES[rng.integers(len(MODES))]]
    sections = {
        label: _section(np.random.default_rng([seed, 1, ord(label)]), scale, bars * BEATS_PER_BAR)
        for label in dict.fromkeys(form)
    }
    return Score(seed, form, bpm, key, bars, sections)


def render(
    score: Score, *, tempo: float = 1.0, transpose: float = 0, style: int = 0, rate: int = RATE
) -> Samples:
    """Perform a score, `tempo` times as fast as written and `transpose` semitones up.

    Style 0 is the original and keeps strict time. Every other style is a cover by another band.
    """
    rng = np.random.default_rng([score.seed, 2, style])
    section_beats = score.bars * BEATS_PER_BAR
    beats = len(score.form) * section_beats
    seconds = score.duration / tempo
    clock = _clock(rng, beats, DRIFT if style else 0.0) * seconds
    jitter = JITTER_SECONDS if style else 0.0
    out = np.zeros(round(seconds * rate), np.float32)

    def place(positions: NDArray[np.float64]) -> list[int]:
        times = np.interp(positions, np.arange(beats + 1), clock) + rng.normal(0, jitter, len(positions))
        return np.round(np.maximum(times, 0) * rate).astype(int).tolist()

    def add(start: int, sound: Samples) -> None:
        room = out[start : start + len(sound)]
        room += sound[: len(room)]

    sections = {label: _reinterpret(rng, it) if style else it for label, it in score.sections.items()}
    parts = (
        ({label: section.melody for label, section in sections.items()}, rng.uniform(0.8, 1.2)),
        ({label: section.bass for label, section in sections.items()}, rng.uniform(0.9, 1.3)),
        (_accompaniment(rng, score), rng.uniform(0.35, 0.55)),
    )
    for part, gain in parts:
        instrument = Instrument(rng, gain=gain, rate=rate)
        notes = np.array(
            [
                (note.start + position * section_beats, note.beats, note.pitch)
                for position, label in enumerate(score.form)
                for note in part[label]
            ]
        ).reshape(-1, 3)
        starts, ends = place(notes[:, 0]), place(notes[:, 0] + notes[:, 1])
        for start, end, pitch in zip(starts, ends, notes[:, 2].tolist(), strict=True):
            add(start, instrument.play(pitch + transpose, end - start))

    for sound, pattern in drum_kit(rng, rate=rate):
        for start in place((np.arange(0, beats, BEATS_PER_BAR)[:, None] + pattern).ravel()):
            add(start, sound)
    out *= PEAK / np.abs(out).max()
    return out


def resample(samples: Samples, speed: float) -> Samples:
    """Play samples `speed` times as fast, as a turntable would: tempo and pitch change together."""
    positions = np.arange(0, len(samples) - 1, speed)
    return np.interp(positions, np.arange(len(samples)), samples).astype(np.float32)


def _spans(
    rng: np.random.Generator, start: float, beats: float, lengths: tuple[float, ...]
) -> Iterator[tuple[float, float]]:
    """Cut a stretch of beats into (start, length) pieces of random lengths."""
    end = start + beats
    while start < end:
        length = min(lengths[rng.integers(len(lengths))], end - start)
        yield start, length
        start += length


def _section(rng: np.random.Generator, scale: list[int], beats: int) -> Section:
    chords: list[Chord] = []
    bass: list[Note] = []
    melody = []
    pitch = int(rng.integers(64, 77))
    for start, length in _spans(rng, 0, beats, CHORD_BEATS):
        tones = _next_chord(rng, scale, chords[-1].pitch_classes[0] if chords else None)
        chords.append(Chord(start, length, tones))
        bass.extend(_bass_line(rng, chords[-1]))
        for at, held in _spans(rng, start, length, MELODY_BEATS):
            allowed = tones if rng.random() < 0.4 else scale
            near = [p for p in range(max(62, pitch - 7), min(84, pitch + 8)) if p % 12 in allowed]
            pitch = near[rng.integers(len(near))]
            if rng.random() > REST_SHARE:
                melody.append(Note(at, held, pitch))
    return Section(tuple(chords), tuple(bass), tuple(melody))


def _bass_line(rng: np.random.Generator, chord: Chord) -> Iterator[Note]:
    tones = chord.pitch_classes
    for at, held in _spans(rng, chord.start, chord.beats, BASS_BEATS):
        tone = tones[0] if rng.random() < 0.55 else tones[rng.integers(len(tones))]
        yield Note(at, held, 38 + (tone - 38) % 12)


def _reinterpret(rng: np.random.Generator, section: Section) -> Section:
    """A cover has its own bass line under the same chords, and phrases the melody in its own way."""
    bass = tuple(note for chord in section.chords for note in _bass_line(rng, chord))
    melody = tuple(
        note._replace(start=note.start + rng.uniform(-PHRASING_BEATS, PHRASING_BEATS))
        for note in section.melody
        if rng.random() > OMITTED_SHARE
    )
    return Section(section.chords, bass, melody)


def _next_chord(rng: np.random.Generator, scale: list[int], last_root: int | None) -> tuple[int, ...]:
    while True:
        if rng.random() < BORROWED_SHARE:
            root = int(rng.integers(12))
            tones = tuple((root + step) % 12 for step in BORROWED_CHORDS[rng.integers(len(BORROWED_CHORDS))])
        else:
            degree, size = int(rng.integers(7)), 4 if rng.random() < 0.3 else 3
            tones = tuple(scale[(degree + 2 * third) % 7] for third in range(size))
        if tones[0] != last_root:
            return tones


def _accompaniment(rng: np.random.Generator, score: Score) -> dict[str, tuple[Note, ...]]:
    """Voice each chord within one octave, and strike it at its start and in the band's own rhythm."""
    lowest = int(rng.integers(50, 60))
    rhythm = set(rng.choice(np.arange(0, BEATS_PER_BAR, 0.5), rng.integers(2, 6), replace=False).tolist())

    def strum(chord: Chord) -> Iterator[Note]:
        end = chord.start + chord.beats
        later = [at for at in np.arange(chord.start + 0.5, end, 0.5).tolist() if at % BEATS_PER_BAR in rhythm]
        for at, until in zip([chord.start, *later], [*later, end], strict=True):
            for tone in chord.pitch_classes:
                yield Note(at, until - at, lowest + (tone - lowest) % 12)

    return {
        label: tuple(note for chord in section.chords for note in strum(chord))
        for label, section in score.sections.items()
    }


def _clock(rng: np.random.Generator, beats: int, drift: float) -> NDArray[np.float64]:
    """The time of each beat and of the end, from 0 to 1, for a tempo that slowly wanders."""
    phase = 2 * np.pi * (np.arange(beats) / rng.uniform(24, 56) + rng.random())
    times = np.concatenate([[0.0], np.cumsum(1 + drift * np.sin(phase))])
    return times / times[-1]
