"""Songs whose structure is known: the McGill Billboard annotations, and real music cut into a form."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks import sound
from benchmarks.alterations import excerpt
from benchmarks.common import Record, generator, read_jsonl, write_jsonl
from benchmarks.corpus import COVERS80, Song
from songkin.features import Features, from_chroma

BILLBOARD_RATE = 22050 / 2048  # frames a second
FORMS = ("ABABCB", "AABA", "ABCBCDC", "ABACAB")
SECTION_SECONDS = (14.0, 24.0)
ALTERATIONS = ("sound", "tempo", "key")


class Part(NamedTuple):
    """A true section. Equal letters are the same music; `function` is a word such as "chorus"."""

    start: float
    end: float
    letter: str
    function: str = ""


def billboard(folder: Path, split: str, limit: int | None = None) -> Iterator[tuple[Features, list[Part]]]:
    """The features and annotation of each song in a split."""
    parts = defaultdict(list)
    with open(folder / "sections.csv", encoding="utf-8", newline="") as lines:
        for row in csv.DictReader(lines):
            parts[row["id"]].append(
                Part(float(row["start"]), float(row["end"]), row["letter"], row["function"])
            )
    with open(folder / "songs.csv", encoding="utf-8", newline="") as lines:
        ids = [row["id"] for row in csv.DictReader(lines) if row["split"] == split]
    with np.load(folder / "chroma.npz") as chromas:
        for id in ids[:limit]:
            bass, treble = np.hsplit(chromas[id], 2)
            yield from_chroma(treble, BILLBOARD_RATE, bass=bass, beats=[]), parts[id]


def music(parts: Sequence[Part]) -> list[Part]:
    """An annotation without its silences."""
    return [part for part in parts if part.letter != "silence"]


def cut_forms(songs: Sequence[Song], split: str, rounds: int, work: Path) -> list[Record]:
    """Make, or find in `work`, `rounds` songs for each form and alteration.

    Each letter is an excerpt of a different track of one soundtrack.
    """
    folder = work / "structure" / f"{split}-{rounds}"
    if not (folder / "truth.jsonl").exists():
        folder.mkdir(parents=True, exist_ok=True)
        families = {
            song.family: song for song in songs if song.split == split and song.soundtrack != COVERS80
        }
        records = []
        for labels in product(range(rounds), FORMS, ALTERATIONS):
            pieces = _pieces(list(families.values()), *labels[1:], generator("structure", split, *labels))
            path = folder / ("-".join(map(str, labels)) + ".mp3")
            sound.write_mp3(path, pieces)
            edges = np.cumsum([0, *map(len, pieces)]) / sound.RATE
            parts = list(zip(edges, edges[1:], labels[1], strict=False))
            records.append({"file": path.name, "alteration": labels[2], "parts": parts})
        write_jsonl(folder / "truth.jsonl", records)
    return [
        {**record, "file": folder / record["file"], "parts": [Part(*part) for part in record["parts"]]}
        for record in read_jsonl(folder / "truth.jsonl")
    ]


def _pieces(songs: Sequence[Song], form: str, alteration: str, rng: Generator) -> list[sound.Samples]:
    """Every repeat sounds different. It may also run 2-5% off tempo, or the last be 1-2 semitones up."""
    letters, pool = sorted(set(form)), list[Song]()
    while len(pool) <= len(letters):
        soundtrack = songs[rng.integers(len(songs))].soundtrack
        pool = [song for song in songs if song.soundtrack == soundtrack]
    other, *sources = (pool[it] for it in rng.permutation(len(pool)))
    originals = {
        letter: excerpt(song, rng.uniform(*SECTION_SECONDS), rng)[1]
        for letter, song in zip(letters, sources, strict=False)
    }
    pieces = []
    for number, letter in enumerate(form):
        samples = originals[letter]
        if letter in form[:number]:
            if alteration == "tempo":
                samples = sound.stretch(samples, tempo=1 + rng.choice([-1, 1]) * rng.uniform(0.02, 0.05))
            if alteration == "key" and number == len(form) - 1:
                samples = sound.stretch(samples, pitch=int(rng.integers(1, 3)))
            samples = _disguise(samples, other, rng)
        pieces.append(sound.normalise(samples) * np.float32(rng.uniform(0.5, 1)))
    return pieces


def _disguise(samples: sound.Samples, other: Song, rng: Generator) -> sound.Samples:
    """Tilt the spectrum, and add other music 10 dB down and noise 25 dB down."""
    tilted = samples + np.float32(rng.uniform(-0.8, 0.8)) * np.roll(samples, 2)
    mixed = sound.mix(tilted, excerpt(other, len(samples) / sound.RATE, rng)[1], music_db=10)
    return sound.mix(mixed, rng.standard_normal(len(samples), np.float32), music_db=25)
