"""Make the altered queries of one split, and the manifest that says what each one holds.

A manifest record has `file`, `kind`, `role` (`positive`, `negative` or `non-music`) and `sources`, each
with its `track`, `family`, `relatives` (the family's other tracks) and true `segments`. The sources of a
negative are not in the index.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import sound
from benchmarks.alterations import CLIP_SECONDS, KINDS, NON_MUSIC
from benchmarks.common import Record, draw, generator, read_jsonl, write_jsonl
from benchmarks.corpus import COVERS80, Song, describe

QUERIES_PER_KIND = {"positive": 20, "negative": 14}
QUERIES_PER_NON_MUSIC = 4


def load_manifest(songs: Sequence[Song], work: Path, split: str) -> list[Record]:
    """The manifest of a split. The queries are made on first use."""
    path = work / "altered" / split / "manifest.jsonl"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        own = [song for song in songs if song.split == split]
        write_jsonl(path, [*_music(own, path.parent, split), *_non_music(path.parent, split)])
    return read_jsonl(path)


def _music(songs: Sequence[Song], folder: Path, split: str) -> Iterator[Record]:
    for role, queries in QUERIES_PER_KIND.items():
        pool = [song for song in songs if song.indexed == (role == "positive")]
        for name, kind in KINDS.items():
            for number, amount in enumerate(np.linspace(0, 1, queries).tolist()):
                sources = _choose(pool, number, kind.songs, label=name)
                clip = kind.alter(sources, amount, generator(split, role, name, number))
                truth = [
                    describe(song, segments, songs)
                    for song, segments in zip(sources, clip.segments, strict=True)
                ]
                file = _save(clip.samples, folder / f"{role}-{name}-{number:02}.mp3")
                yield {"file": file, "kind": name, "role": role, "sources": truth}


def _choose(pool: Sequence[Song], number: int, wanted: int, *, label: str) -> list[Song]:
    """Songs of different families for query `number`. Even numbers take covers80, odd ones Debian."""
    half = [song for song in pool if (song.soundtrack == COVERS80) == (number % 2 == 0)]
    half.sort(key=lambda song: draw(label, song.name))
    chosen = [half[number // 2 % len(half)]]
    while len(chosen) < wanted:
        others = [song for song in pool if all(song.family != taken.family for taken in chosen)]
        chosen.append(min(others, key=lambda song: draw(label, number, song.name)))
    return chosen


def _non_music(folder: Path, split: str) -> Iterator[Record]:
    for name, make in NON_MUSIC.items():
        for number in range(1 if name == "only_silence" else QUERIES_PER_NON_MUSIC):
            file = _save(
                make(CLIP_SECONDS, generator(split, name, number)), folder / f"{name}-{number:02}.mp3"
            )
            yield {"file": file, "kind": name, "role": "non-music", "sources": []}


def _save(samples: sound.Samples, path: Path) -> str:
    sound.write_mp3(path, [sound.normalise(samples)])
    return str(path)
