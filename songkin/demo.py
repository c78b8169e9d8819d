"""A small synthesised collection, and queries whose right answers are known."""

import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from songkin.errors import UsageError
from songkin.synth import RATE, compose, render, resample

SONGS = (
    "amber-road",
    "blue-harbour",
    "copper-sky",
    "driftwood",
    "evening-tram",
    "fox-and-fern",
    "glass-river",
    "high-meadow",
    "ink-and-rain",
    "juniper",
    "kite-weather",
    "lantern-hill",
)


@dataclass(frozen=True)
class DemoQuery:
    """A query file, how it was made, and the songs that it was made from."""

    path: Path
    story: str
    sources: tuple[str, ...]


def write_demo(folder: Path) -> tuple[Path, list[DemoQuery]]:
    """Fill a new or empty folder with WAV files. Returns the folder of songs, and the queries."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder}: is in use; give the demo a new or empty folder")
    scores = {name: compose(seed) for seed, name in enumerate(SONGS, 1)}
    songs = {name: render(score) for name, score in scores.items()}
    for name, samples in songs.items():
        _write_wav(folder / "songs" / f"{name}.wav", samples)

    def cut(song: str, start: int, end: int) -> NDArray[np.float32]:
        return songs[song][start * RATE : end * RATE]

    def query(name: str, samples: NDArray[np.float32], story: str, *sources: str) -> DemoQuery:
        path = folder / "queries" / f"{name}.wav"
        _write_wav(path, samples)
        return DemoQuery(path, story.format(*sources), sources)

    return folder / "songs", [
        query(
            "cover",
            render(scores["copper-sky"], tempo=0.9, transpose=2, style=1),
            "Another band plays {}, 10% slower and 2 semitones higher.",
            "copper-sky",
        ),
        query(
            "sped-up",
            resample(cut("glass-river", 20, 70), 1.25),
            "Part of {}, played 25% too fast.",
            "glass-river",
        ),
        query(
            "mashup",
            _overlap(cut("amber-road", 0, 35), cut("juniper", 40, 75), 10 * RATE),
            "{} runs into {}, and for 10 seconds both play.",
            "amber-road",
            "juniper",
        ),
        query("stranger", render(compose(len(SONGS) + 1)), "A song that is not in the collection."),
    ]


def _overlap(first: NDArray[np.float32], second: NDArray[np.float32], shared: int) -> NDArray[np.float32]:
    mix = np.pad(first, (0, len(second) - shared))
    mix[-len(second) :] += second
    return mix * np.float32(0.5)


def _write_wav(path: Path, samples: NDArray[np.float32]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, len(samples), "NONE", ""))
        file.writeframes((samples * 32767).astype(np.int16).tobytes())
