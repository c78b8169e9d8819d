"""Made-up training songs, which keep the networks from learning that all music is a chart song.

Billboard's songs last minutes, open with an introduction, and always repeat. These are short, start at once,
and some repeat nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from string import ascii_uppercase

import numpy as np
from numpy.random import Generator

from benchmarks.common import generator
from benchmarks.structure_data import Part, music
from songkin.features import Features, analyse
from songkin.synth import compose, render

Labelled = tuple[Features, Sequence[Part]]

MADE_UP_SHARE = 0.4  # songs of each kind, for each real song
UNREPEATED_SHARE = 0.2  # of forms
REPEAT_CHANCE = 0.5  # that any other form goes on with a repeat
COLLAGE_SECONDS = (10.0, 30.0)  # of a section


def made_up(songs: Sequence[Labelled]) -> Iterator[Labelled]:
    for number in range(round(MADE_UP_SHARE * len(songs))):
        rng = generator("structure example", number)
        yield _excerpt(songs[rng.integers(len(songs))], rng)
        yield _collage(songs, rng)
        yield _synthesised(rng)


def _form(rng: Generator) -> str:
    """New sections, and repeats of one or two earlier ones."""
    form, length = "A", rng.integers(2, 10)
    chance = 0 if rng.random() < UNREPEATED_SHARE else REPEAT_CHANCE
    while len(form) < length:
        earlier = form[rng.integers(len(form)) :][: rng.integers(1, 3)]
        form += earlier if rng.random() < chance else ascii_uppercase[len(set(form))]
    return form


def _notes(features: Features, part: Part) -> np.ndarray:
    return features.notes[round(part.start * features.rate) : round(part.end * features.rate)]


def _joined(like: Features, pieces: Sequence[np.ndarray], form: Sequence[str]) -> Labelled:
    edges = np.cumsum([0, *map(len, pieces)]) / like.rate
    parts = [Part(*it) for it in zip(edges, edges[1:], form, strict=False)]
    return replace(like, notes=np.concatenate(pieces), duration=edges[-1]), parts


def _excerpt(song: Labelled, rng: Generator) -> Labelled:
    """A few consecutive sections of a real song."""
    features, parts = song[0], music(song[1])
    first = rng.integers(max(1, len(parts) - 3))
    parts = parts[first : first + rng.integers(4, 7)]
    return _joined(features, [_notes(features, part) for part in parts], [part.letter for part in parts])


def _collage(songs: Sequence[Labelled], rng: Generator) -> Labelled:
    """Sections of different songs in a random form, each time with some other music mixed in."""
    form, sections = _form(rng), []
    while len(sections) < len(set(form)):
        features, parts = songs[rng.integers(len(songs))]
        part = parts[rng.integers(len(parts))]
        if COLLAGE_SECONDS[0] <= part.end - part.start <= COLLAGE_SECONDS[1]:
            sections.append(_notes(features, part))
    pieces = []
    for letter in form:
        notes, other = sections[ascii_uppercase.index(letter)], songs[rng.integers(len(songs))][0].notes
        other = np.resize(other[rng.integers(len(other) // 2) :], notes.shape)
        pieces.append(notes + np.float32(rng.uniform(0.2, 0.8)) * other)
    return _joined(features, pieces, form)


def _synthesised(rng: Generator) -> Labelled:
    score = compose(int(rng.integers(1000, 10**9)), _form(rng), bars=int(rng.choice([4, 6, 8, 8, 12])))
    seconds = score.section_seconds
    parts = [Part(n * seconds, (n + 1) * seconds, letter) for n, letter in enumerate(score.form)]
    return analyse([render(score, style=int(rng.integers(3)))]), parts
