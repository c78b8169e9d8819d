"""Make up a radio broadcast from the catalogue, with the truth about every song in it.

Songs play whole or in part, some twice, at their own speed or up to 8% off it. Speech comes between
some, and others crossfade. A use lasts from the first sample of its fade in to the last of its fade out.
"""

import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks import sound, synthetic
from benchmarks.alterations import excerpt, semitones
from benchmarks.common import Record, draw, generator, read_jsonl, write_jsonl
from benchmarks.corpus import Song, describe
from benchmarks.sound import RATE, Samples
from songkin.results import Segment

SECONDS = {"tune": 3600, "report": 3 * 3600}
OPENING_SECONDS = 18 * 60
UNINDEXED_SHARE = 0.3
REPLAY_SHARE = 0.15
WHOLE_SHARE = 0.4
SPEECH_SHARE = 0.4  # of the changes between songs
CROSSFADE_SHARE = 0.7  # of the changes without speech
LONGEST_WHOLE_SECONDS = 360.0
PART_SECONDS = (20.0, 120.0)
SPEECH_SECONDS = (8.0, 60.0)
CROSSFADE_SECONDS = (2.0, 6.0)
SPEED_RANGE = (0.92, 1.08)
CUE_DB = -25.0  # against a song's level: its quieter ends are cut, as a playout system does
LEVEL = 0.1  # RMS, of full scale


@dataclass(frozen=True)
class Broadcast:
    """The whole recording, its opening minutes, and a record for each use of a song, indexed or not."""

    whole: Path
    opening: Path
    seconds: float
    truth: list[Record]


def load_broadcast(songs: Sequence[Song], work: Path, split: str) -> Broadcast:
    """The broadcast of a split, which is made on first use."""
    folder = work / "broadcast" / split
    whole, opening, truth = folder / "broadcast.mp3", folder / "opening.mp3", folder / "truth.jsonl"
    if not truth.exists():
        folder.mkdir(parents=True, exist_ok=True)
        uses: list[Record] = []
        own = [song for song in songs if song.split == split]
        sound.write_mp3(whole, programme(own, SECONDS[split], generator("broadcast", split), uses))
        cut = ["-t", str(OPENING_SECONDS), "-c", "copy", "-y", f"file:{opening}"]
        subprocess.run([*sound.FFMPEG, "-i", f"file:{whole}", *cut], check=True)
        write_jsonl(truth, uses)
    return Broadcast(whole, opening, SECONDS[split], read_jsonl(truth))


def programme(songs: Sequence[Song], seconds: float, rng: Generator, uses: list[Record]) -> Iterator[Samples]:
    """Yield `seconds` of broadcast a song at a time, and append the truth about each song to `uses`."""
    written, tail = 0, np.zeros(0, np.float32)  # `tail` is the fade out that the next song starts under
    for song in _playlist(songs, rng):
        start, tempo, pitch, samples = _play(song, rng)
        if written + len(samples) > sound.count(seconds):
            if written + sound.count(PART_SECONDS[0]) > sound.count(seconds):
                break
            samples = samples[: sound.count(seconds) - written]
        begin, length = written / RATE, len(samples) / RATE
        segment = Segment(begin, begin + length, start, start + length * tempo, tempo, pitch)
        uses.append({**describe(song, [segment], songs), "indexed": song.indexed})

        samples[: len(tail)] = samples[: len(tail)] * _fade_in(len(tail)) + tail
        tail = tail[:0]
        if rng.random() < SPEECH_SHARE:
            talk = _levelled(synthetic.speech(rng.uniform(*SPEECH_SECONDS), rng))
            samples = np.concatenate([samples, talk])[: sound.count(seconds) - written]
        elif rng.random() < CROSSFADE_SHARE:
            fade = sound.count(rng.uniform(*CROSSFADE_SECONDS))
            samples, tail = samples[:-fade], samples[-fade:] * _fade_in(fade)[::-1]
        written += len(samples)
        yield np.clip(samples, -1, 1)
    closing = np.concatenate([tail, _levelled(synthetic.speech(PART_SECONDS[0], rng))])
    yield np.clip(closing[: sound.count(seconds) - written], -1, 1)


def _playlist(songs: Sequence[Song], rng: Generator) -> Iterator[Song]:
    shuffled = sorted(songs, key=lambda song: draw("playlist", song.name))
    indexed, unindexed = (cycle([s for s in shuffled if s.indexed == wanted]) for wanted in (True, False))
    played_once: list[Song] = []
    while True:
        chance = rng.random()
        if chance < UNINDEXED_SHARE:
            yield next(unindexed)
        elif chance < UNINDEXED_SHARE + REPLAY_SHARE and played_once:
            yield played_once.pop(rng.integers(len(played_once)))
        else:
            played_once.append(next(indexed))
            yield played_once[-1]


def _play(song: Song, rng: Generator) -> tuple[float, float, float, Samples]:
    """Choose how a song is played. Returns the start in the track, the tempo, the pitch and the audio."""
    if rng.random() < WHOLE_SHARE and song.duration <= LONGEST_WHOLE_SECONDS:
        start, samples = 0.0, sound.read(song.path)
    else:
        start, samples = excerpt(song, min(rng.uniform(*PART_SECONDS), 0.8 * song.duration), rng)
    loud = np.flatnonzero(np.abs(samples) >= sound.rms(samples) * 10 ** (CUE_DB / 20))
    start, samples = start + int(loud[0]) / RATE, _levelled(samples[loud[0] : loud[-1] + 1])
    speed, change = round(rng.uniform(*SPEED_RANGE), 4), rng.choice(["none", "resample", "tempo"])
    if change == "resample":
        return start, speed, semitones(speed), sound.resample(samples, speed)
    if change == "tempo":
        return start, speed, 0.0, sound.stretch(samples, tempo=speed)
    return start, 1.0, 0.0, samples


def _levelled(samples: Samples) -> Samples:
    return samples * (LEVEL / sound.rms(samples))


def _fade_in(length: int) -> Samples:
    """Gains that keep the power constant beside their mirror image."""
    return np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32))
