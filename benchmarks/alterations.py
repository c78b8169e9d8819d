"""The ways in which a query alters a recording, each with the true segments that it leaves.

An alteration takes its songs, an `amount` in 0..1 that picks a point in its range, and a generator.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks import sound, synthetic
from benchmarks.corpus import Song
from benchmarks.sound import Samples
from songkin.results import Segment

CLIP_SECONDS = 30.0
PART_SECONDS = 10.0
SAMPLE_SECONDS = 6.0
SPEED_RANGE = (0.75, 1.35)
TEMPO_RANGE = (0.74, 1.35)
PITCH_RANGE = (-5.0, 5.0)  # semitones
SILENT_RMS = 10 ** (-55 / 20)
MOST_SILENCE = 0.2  # share of an excerpt's half seconds
EXCERPT_TRIES = 30


@dataclass(frozen=True)
class Clip:
    """A query's audio, and the true segments of each of its songs."""

    samples: Samples
    segments: Sequence[Sequence[Segment]]


Alteration = Callable[[Sequence[Song], float, Generator], Clip]


def excerpt(song: Song, seconds: float, rng: Generator) -> tuple[float, Samples]:
    """Pick any excerpt that is not silent, or else the least silent tried. Returns its start and audio."""
    tried = []
    for _ in range(EXCERPT_TRIES):
        start = round(rng.uniform(0, song.duration - seconds), 3)
        samples = sound.read(song.path, start, seconds)
        levels = np.array([sound.rms(part) for part in np.array_split(samples, round(2 * seconds))])
        silence = np.mean(levels < SILENT_RMS)
        if silence <= MOST_SILENCE:
            return start, samples
        tried.append((silence, start))
    _, start = min(tried)
    return start, sound.read(song.path, start, seconds)


def semitones(speed: float) -> float:
    """The change of pitch that comes with resampling."""
    return 12 * math.log2(speed)


def _between(ends: tuple[float, float], amount: float) -> float:
    return round(ends[0] + amount * (ends[1] - ends[0]), 4)


def _cut(song: Song, rng: Generator, *, seconds: float, tempo: float = 1.0, pitch: float = 0.0) -> Clip:
    """The audio, still unchanged, that will fill `seconds` at `tempo`."""
    start, samples = excerpt(song, seconds * tempo, rng)
    return Clip(samples, [[Segment(0.0, seconds, start, start + seconds * tempo, tempo, pitch)]])


def _plain(songs: Sequence[Song], amount: float, rng: Generator, *, seconds: float = CLIP_SECONDS) -> Clip:
    return _cut(songs[0], rng, seconds=seconds)


def _resampled(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    speed = _between(SPEED_RANGE, amount)
    clip = _cut(songs[0], rng, seconds=CLIP_SECONDS, tempo=speed, pitch=semitones(speed))
    return replace(clip, samples=sound.resample(clip.samples, speed))


def _tempo(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    tempo = _between(TEMPO_RANGE, amount)
    clip = _cut(songs[0], rng, seconds=CLIP_SECONDS, tempo=tempo)
    return replace(clip, samples=sound.stretch(clip.samples, tempo=tempo))


def _pitch(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    pitch = _between(PITCH_RANGE, amount)
    clip = _cut(songs[0], rng, seconds=CLIP_SECONDS, pitch=pitch)
    return replace(clip, samples=sound.stretch(clip.samples, pitch=pitch))


def _distorted(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    """Cut both ends of the spectrum, move three bands by 9-15 dB, compress 10:1, and clip 2-10%."""
    clip = _plain(songs, amount, rng)
    gains = rng.uniform(9, 15, 3) * rng.choice([-1, 1]) * np.array([1, -1, 1])
    centres = np.array([250, 900, 3000]) * rng.uniform(0.7, 1.4, 3)
    graph = [
        f"highpass=f={rng.uniform(80, 300):.0f}",
        f"lowpass=f={rng.uniform(3400, 8000):.0f}",
        *(f"equalizer=f={hz:.0f}:t=o:w=1.5:g={db:.1f}" for hz, db in zip(centres, gains, strict=True)),
        "acompressor=threshold=0.03:ratio=10:attack=5:release=80",
    ]
    samples = sound.filtered(sound.normalise(clip.samples), ",".join(graph))
    ceiling = np.quantile(np.abs(samples), 1 - _between((0.02, 0.10), amount))
    return replace(clip, samples=np.clip(samples, -ceiling, ceiling))


def _echoed(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    """Resample, then add three repeats, 80-400 ms apart, each 40-60% of the one before."""
    clip = _resampled(songs, amount, rng)
    delay, feedback = sound.count(rng.uniform(0.08, 0.4)), rng.uniform(0.4, 0.6)
    samples = clip.samples.copy()
    for repeat in (1, 2, 3):
        samples[repeat * delay :] += feedback**repeat * clip.samples[: -repeat * delay]
    return replace(clip, samples=samples)


def _reordered(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    """Shuffle three parts so that none follows the part that it followed in the track."""
    start, samples = excerpt(songs[0], 3 * PART_SECONDS, rng)
    order = rng.choice([(2, 1, 0), (1, 0, 2), (0, 2, 1)]).tolist()
    edges = [PART_SECONDS * part for part in range(4)]
    segments = [
        Segment(edges[place], edges[place + 1], start + edges[part], start + edges[part + 1], 1.0, 0.0)
        for place, part in enumerate(order)
    ]
    return Clip(samples.reshape(3, -1)[order].ravel(), [segments])


def _mashup(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    first, second = (_cut(song, rng, seconds=CLIP_SECONDS) for song in songs)
    return Clip(sound.mix(first.samples, second.samples), [*first.segments, *second.segments])


def _looped(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
    speed = _between(SPEED_RANGE, amount)
    start, sample = excerpt(songs[0], SAMPLE_SECONDS, rng)
    loop = sound.resample(sample, speed)
    period = len(loop) / sound.RATE
    segments = []
    for begin in np.arange(0, CLIP_SECONDS - 0.01, period).tolist():
        seconds = min(period, CLIP_SECONDS - begin)
        segments.append(
            Segment(begin, begin + seconds, start, start + seconds * speed, speed, semitones(speed))
        )
    return Clip(np.resize(loop, sound.count(CLIP_SECONDS)), [segments])


def _under(
    alteration: Alteration, layer: Callable[[float, Generator], Samples], *, music_db: float = 0.0
) -> Alteration:
    """Make an alteration that lays another sound over the result of `alteration`."""

    def layered(songs: Sequence[Song], amount: float, rng: Generator) -> Clip:
        clip = alteration(songs, amount, rng)
        return replace(clip, samples=sound.mix(clip.samples, layer(CLIP_SECONDS, rng), music_db=music_db))

    return layered


@dataclass(frozen=True)
class Kind:
    """A kind of query. `floor` is the share that songkin should find."""

    description: str
    floor: float | None
    alter: Alteration
    songs: int = 1


KINDS = {
    "clip10": Kind("10 s clip", 0.95, partial(_plain, seconds=10.0)),
    "distorted": Kind("heavy EQ, compression and clipping", 0.95, _distorted),
    "noise": Kind("white noise at 0 dB", 0.95, _under(_plain, synthetic.noise)),
    "layered": Kind("drums and bass at 0 dB", 0.95, _under(_plain, synthetic.drums_and_bass)),
    "reordered": Kind("10 s parts reordered", 0.95, _reordered),
    "resampled": Kind("resampled 0.75-1.35x", 0.95, _resampled),
    "resampled_echo": Kind("resampled, with echo", 0.95, _echoed),
    "resampled_drums": Kind("resampled, with drums at 0 dB", 0.95, _under(_resampled, synthetic.drums)),
    "tempo": Kind("tempo alone, 0.74-1.35x", 0.95, _tempo),
    "pitch": Kind("pitch alone, up to 5 semitones", 0.95, _pitch),
    "clip5": Kind("5 s clip", 0.85, partial(_plain, seconds=5.0)),
    "speech": Kind("speech at 0 dB", 0.85, _under(_plain, synthetic.speech)),
    "mashup": Kind("both songs of an equal mashup", 0.85, _mashup, songs=2),
    "looped": Kind(
        "6 s sample, resampled and looped under drums and bass",
        0.60,
        _under(_looped, synthetic.drums_and_bass),
    ),
    "under_speech": Kind("music 12 dB under speech", None, _under(_plain, synthetic.speech, music_db=-12)),
}

NON_MUSIC: dict[str, Callable[[float, Generator], Samples]] = {
    "only_silence": lambda seconds, rng: np.zeros(sound.count(seconds), np.float32),
    "only_noise": synthetic.noise,
    "only_speech": synthetic.speech,
    "only_tone": lambda seconds, rng: synthetic.tone(
        seconds, rng.integers(45, 76), harmonics=int(rng.choice([1, 4, 8]))
    ),
    "only_drums": synthetic.drums,
}
