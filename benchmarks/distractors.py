"""Synthetic four-minute songs, made at the feature level, to fill a large index.

Real chroma (Billboard, and the Debian tracks of the `tune` split) is cut into pieces of 14 to 30 s, which
are brought to one key, retimed and joined into sections; the sections are repeated in a song's form. A
fainter, unrepeated sequence is laid over the whole, so that no repeat is exact.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import generator
from benchmarks.corpus import COVERS80, Song
from songkin import ChromaTrack
from songkin.audio import read_blocks
from songkin.features import analyse
from songkin.features.frames import average, grid, normalise

BILLBOARD_RATE = 22050 / 2048
RATE = 4.0  # frames a second
SECONDS = 240
PIECE_SECONDS = (14, 30)  # with shorter ones, the songs are weaker rivals than real songs
SECTION_SECONDS = (14, 32)
FORMS = ("ABCBCDCCBC", "ABBCBCDBCC", "AABACDABAA", "ABCDBCECCA", "ABCABCDECC")
MOST_RETIMING = 1.2
OVERLAY = 0.1
NEIGHBOURHOOD = 720  # frames of material, 90 s, that a song draws on, which gives it a character
MAJOR_KEY = np.array([3, 0, 1.5, 0, 2, 1.5, 0, 2.5, 0, 1.5, 0, 1])


def billboard_tracks(folder: Path) -> Iterator[ChromaTrack]:
    """The Billboard songs, whole."""
    with np.load(folder / "chroma.npz") as songs:
        for name in sorted(songs):
            chroma = songs[name]
            yield ChromaTrack(f"billboard/{name}", chroma[:, 12:], BILLBOARD_RATE, bass=chroma[:, :12])


def load_material(billboard: Path, songs: Sequence[Song], work: Path) -> np.ndarray:
    """(frame, bass and upper, 12) chroma of all the sources, each in the key of C, at twice `RATE`."""
    cache = work / "distractor-material.npy"
    if not cache.exists():
        sources = [
            (np.stack([it.bass, it.chroma], axis=1), it.frame_rate) for it in billboard_tracks(billboard)
        ]
        for song in songs:
            if song.soundtrack != COVERS80 and song.split == "tune":
                features = analyse(read_blocks(song.path))
                bass, middle, treble = features.chroma().transpose(1, 0, 2)
                sources.append((np.stack([bass, middle + treble], axis=1), features.rate))
        np.save(cache, np.concatenate([_in_c(chroma, rate) for chroma, rate in sources]))
    return np.load(cache)


def distractors(material: np.ndarray, first: int, last: int) -> Iterator[ChromaTrack]:
    """The synthetic songs numbered `first` up to `last`. A number always gives the same song."""
    frames = round(SECONDS * RATE)
    for number in range(first, last):
        random = generator("distractor", number)
        form = FORMS[random.integers(len(FORMS))]
        lengths = {letter: round(random.uniform(*SECTION_SECONDS) * RATE) for letter in sorted(set(form))}
        origin = int(random.integers(len(material) - 2 * NEIGHBOURHOOD))
        pace = 2 * MOST_RETIMING ** random.uniform(-1, 1)
        sections = {
            letter: np.resize(_pieces(random, origin, pace, length // random.integers(1, 3)), length)
            for letter, length in lengths.items()
        }
        song = np.resize(np.concatenate([sections[letter] for letter in form]), frames)
        chroma = material[song] + OVERLAY * material[_pieces(random, origin, pace, frames)]
        bass, upper = np.roll(chroma, random.integers(12), axis=2).transpose(1, 0, 2)
        beats = np.arange(0, SECONDS, 60 / random.uniform(85, 160))
        yield ChromaTrack(f"synthetic/{number}", upper, RATE, bass=bass, beats=beats)


def _in_c(chroma: np.ndarray, rate: float) -> np.ndarray:
    chroma = normalise(average(chroma, rate, grid(len(chroma) / rate, 0.5 / RATE)), 1e-3)
    profile = chroma.sum(axis=(0, 1))
    return np.roll(chroma, -max(range(12), key=lambda key: np.roll(profile, -key) @ MAJOR_KEY), axis=2)


def _pieces(random: np.random.Generator, origin: int, pace: float, frames: int) -> np.ndarray:
    """Which frames of the material make up `frames` frames of pieces from after the origin."""
    count = int(frames / RATE / PIECE_SECONDS[0]) + 1
    lengths = np.rint(random.uniform(*PIECE_SECONDS, count) * RATE).astype(int)
    starts = origin + random.integers(NEIGHBOURHOOD, size=count)
    piece = np.repeat(np.arange(count), lengths)[:frames]
    return starts[piece] + ((np.arange(frames) - (np.cumsum(lengths) - lengths)[piece]) * pace).astype(int)
