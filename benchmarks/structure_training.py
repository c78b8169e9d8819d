"""Fit the four networks of `songkin.structure` to Billboard's `tune` songs, and write `networks.json`.

Each is fitted to what the ones before it find. Run this after any change to the evidence that they read.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.structure_data import Part, billboard, music
from benchmarks.structure_examples import Labelled, made_up
from benchmarks.structure_fitting import fit
from benchmarks.structure_scores import BOUNDARY_WINDOW, chorus_share, overlap
from songkin.structure import boundaries, default, network
from songkin.structure.chorus import chorus_evidence
from songkin.structure.clusters import label_sections
from songkin.structure.likeness import pair_evidence
from songkin.structure.network import Network, networks, probability
from songkin.structure.novelty import boundary_evidence
from songkin.structure.similarity import RATE, Similarity

TARGET = Path(network.__file__).with_name("networks.json")
BOUNDARY_BLUR = 1.0  # seconds; the deviation of the bump that marks a true boundary
RULED_OUT = 30.0  # log odds


@dataclass
class Example:
    """A song and its truth. Each cached step may be read only once its network is fitted."""

    similarity: Similarity
    truth: Sequence[Part]

    @cached_property
    def frame_evidence(self) -> np.ndarray:
        return boundary_evidence(self.similarity)

    @cached_property
    def possible(self) -> boundaries.Possibilities:
        return boundaries.possibilities(self.similarity, networks()["boundary"](self.frame_evidence))

    @cached_property
    def cuts(self) -> np.ndarray:
        return boundaries.choose(self.possible, networks()["section"](self.possible.evidence))

    @property
    def starts(self) -> np.ndarray:
        """The true boundaries inside the music."""
        return np.array([part.start for part in music(self.truth)[1:]])


def fit_boundaries(songs: Sequence[Example]) -> Network:
    evidence, targets = [song.frame_evidence for song in songs], []
    for song in songs:
        times = np.arange(song.similarity.count)[:, None] / RATE
        targets.append(np.exp(-0.5 * ((times - song.starts) / BOUNDARY_BLUR) ** 2).max(axis=1, initial=0))
    return fit(evidence, lambda song, odds: probability(odds) - targets[song], units=24, epochs=8, decay=0.7)


def fit_sections(songs: Sequence[Example]) -> Network:
    """Maximise the probability of the true way to cut each song."""
    penalties = [np.float32(RULED_OUT) * ~_true_sections(song) for song in songs]

    def gradient(song: int, scores: np.ndarray) -> np.ndarray:
        chances, sections = boundaries.section_chances, songs[song].possible.sections
        return chances(scores, sections) - chances(scores - penalties[song], sections)

    return fit([song.possible.evidence for song in songs], gradient, units=24, epochs=20, decay=0.4)


def _true_sections(song: Example) -> np.ndarray:
    """Mark the sections nearest to the true ones. One that is too long may be cut in any way."""
    frames, sections, _ = song.possible
    errors = np.abs(frames[:, None] / RATE - song.starts)
    nearest = errors.argmin(axis=0)[errors.min(axis=0) <= BOUNDARY_WINDOW]
    true = np.zeros(len(sections), bool)
    for start, end in pairwise(np.unique([0, *nearest, len(frames) - 1])):
        exact = (sections == (start, end)).all(axis=1)
        true |= exact if exact.any() else (sections[:, 0] >= start) & (sections[:, 1] <= end)
    return true


def fit_pairs(songs: Sequence[Example]) -> Network:
    """The target is the share of two sections' pairs of frames that have one letter, as in pairwise F."""
    evidence, targets, weights = [], [], []
    for song in songs:
        frames = song.cuts
        if len(frames) < 3:
            continue
        found, cells = (
            [Part(*ends, "") for ends in pairwise(frames / RATE)],
            np.triu_indices(len(frames) - 1, 1),
        )
        seconds = np.array([[overlap(section, part) for part in song.truth] for section in found])
        same = np.array([[a.letter == b.letter for a in song.truth] for b in song.truth])
        areas = np.outer(np.diff(frames), np.diff(frames))[cells] / RATE**2
        evidence.append(pair_evidence(song.similarity, frames))
        targets.append((seconds @ same @ seconds.T)[cells] / areas)
        weights.append(areas / areas.sum())

    def gradient(song: int, odds: np.ndarray) -> np.ndarray:
        return (probability(odds) - targets[song]) * weights[song]

    return fit(evidence, gradient, units=24, epochs=20, decay=0.4)


def fit_choruses(songs: Sequence[Example]) -> Network:
    evidence, targets = [], []
    for song in songs:
        if any(part.function == "chorus" for part in song.truth):
            pairs, cuts = default.pair_sections(song.similarity, song.cuts)
            if len(sections := label_sections(pairs, song.similarity.duration, cuts)) > 1:
                evidence.append(chorus_evidence(song.similarity, sections))
                targets.append([chorus_share(Part(it.start, it.end, ""), song.truth) for it in sections])

    def gradient(song: int, odds: np.ndarray) -> np.ndarray:
        return (probability(odds) - targets[song]) / len(odds)

    return fit(evidence, gradient, units=24, epochs=10, decay=2.5)


def train(real: Sequence[Labelled]) -> None:
    """Replace the networks that this process uses."""
    songs = [Example(Similarity(features), truth) for features, truth in (*real, *made_up(real))]
    steps = {"boundary": fit_boundaries, "section": fit_sections, "pair": fit_pairs, "chorus": fit_choruses}
    for name, step in steps.items():
        networks()[name] = step(songs)


def save() -> None:
    rounded = {name: [it.astype(float).round(4).tolist() for it in net] for name, net in networks().items()}
    TARGET.write_text(json.dumps(rounded, separators=(",", ":")) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--billboard", type=Path, metavar="DIR", required=True, help="as for benchmarks.structure"
    )
    train(list(billboard(parser.parse_args().billboard, "tune")))
    save()


if __name__ == "__main__":
    main()
