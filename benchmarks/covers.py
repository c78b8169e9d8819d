"""Cover retrieval on covers80: each file is queried against all the others.

Prints the quality with the default settings and at each strictness. `--stages` shows what each stage adds,
`--paper` the published method at four vocabulary sizes, and `--batches` the effect of adding in ten batches.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

import songkin
from benchmarks import corpus
from benchmarks.common import draw, print_table, share
from benchmarks.corpus import Song
from songkin.audio import read_blocks
from songkin.engine import search
from songkin.engine.verdicts import THRESHOLDS
from songkin.features import Features, analyse_windows
from songkin.results import Match
from songkin.settings import Settings, load_settings

Answers = list[tuple[Song, tuple[Match, ...]]]

STAGES = {
    "votes": {"lmap_passes": 0, "correlation": False, "alignment": False},
    "+ L-map": {"correlation": False, "alignment": False},
    "+ correlation": {"alignment": False},
    "+ alignment (the default)": {},
}
PAPER_WORDS = (10, 100, 1_000, 10_000)
BATCHES = 10


@cache
def windows_of(path: str) -> list[Features]:
    return list(analyse_windows(read_blocks(path)))


def ask(index: songkin.Index, queries: Sequence[Song], settings: Settings) -> Answers:
    """Every ranked candidate for each query's audio, without the query's own track."""
    with index.snapshot() as catalogue:
        ids = {catalogue.track(id).track: id for id in catalogue.ids().tolist()}

        def ranking(song: Song) -> tuple[Match, ...]:
            options = {"top": settings.search.candidates, "include_all": True, "exclude": [ids[song.path]]}
            return search(catalogue, windows_of(song.path), settings, **options)

        return [(song, ranking(song)) for song in queries]


class Truth:
    """Which tracks are versions of which."""

    def __init__(self, songs: Sequence[Song]) -> None:
        self.families = {song.path: song.family for song in songs}
        self.sizes = Counter(self.families.values())

    def right(self, song: Song, match: Match) -> bool:
        return self.families.get(match.track) == song.family

    def ranks(self, song: Song, matches: Sequence[Match]) -> np.ndarray:
        return np.flatnonzero([self.right(song, match) for match in matches]) + 1

    def mean_average_precision(self, answers: Answers, split: str | None = None) -> float:
        """A version that is not returned counts as a miss."""
        precisions = []
        for song, matches in answers:
            if split in (None, song.split):
                ranks = self.ranks(song, matches)
                precisions.append(
                    (np.arange(1, len(ranks) + 1) / ranks).sum() / (self.sizes[song.family] - 1)
                )
        return float(np.mean(precisions))

    def verdicts(self, answers: Answers) -> list[str]:
        """Precision, recall, and the share of the covers found that are called `recording`."""
        found = [(song, match) for song, matches in answers for match in matches if match.verdict != "none"]
        right = [match for song, match in found if self.right(song, match)]
        wanted = sum(self.sizes[song.family] - 1 for song, _ in answers)
        recordings = sum(match.verdict == "recording" for match in right)
        return [share(len(right), len(found)), share(len(right), wanted), share(recordings, len(right))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    corpus.add_options(parser)
    parser.add_argument("--split", nargs="+", choices=corpus.SPLITS, default=["tune"], help="which files ask")
    for flag in ("--strictness", "--stages", "--paper", "--batches"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    songs = [song for song in corpus.from_options(options) if song.soundtrack == corpus.COVERS80]
    queries = [song for song in songs if song.split in options.split]
    truth, defaults = Truth(songs), load_settings()
    header = [f"MAP, `{split}`" for split in options.split]

    def maps(answers: Answers) -> list[str]:
        return [f"{truth.mean_average_precision(answers, split):.3f}" for split in options.split]

    with (
        tempfile.TemporaryDirectory(dir=options.work) as folder,
        songkin.Index.open(Path(folder, "all")) as index,
    ):
        index.add([song.path for song in songs])
        answers = ask(index, queries, defaults)
        print_table(["covers80", *header], [["default settings", *maps(answers)]])
        rows = []
        for level in THRESHOLDS if options.strictness else ["normal"]:
            settings = defaults.updated({"search": {"strictness": level}})
            given = answers if level == "normal" else ask(index, queries, settings)
            for split in options.split:
                rows.append(
                    [level, f"`{split}`", *truth.verdicts([it for it in given if it[0].split == split])]
                )
        print_table(["strictness", "rows", "precision", "recall", "called `recording`"], rows)
        if options.stages:
            runs = {name: defaults.updated({"search": changes}) for name, changes in STAGES.items()}
            print_table(
                ["stage", *header], [[name, *maps(ask(index, queries, it))] for name, it in runs.items()]
            )
        if options.batches:
            order = sorted((song.path for song in songs), key=lambda path: draw("batch", Path(path).name))
            with songkin.Index.open(Path(folder, "batches")) as grown:
                for batch in range(BATCHES):
                    grown.add(order[batch::BATCHES])
                rows = [["at once", *maps(answers)], ["in ten batches", *maps(ask(grown, queries, defaults))]]
            print_table(["added", *header], rows)
        if options.paper:
            rows = []
            for words in PAPER_WORDS:
                paper = load_settings("paper").updated({"index": {"words": words}})
                index.rebuild(settings=paper)
                runs = [
                    ask(index, queries, paper.updated({"search": {"lmap_passes": passes}}))
                    for passes in (0, 1)
                ]
                rows.append([f"{words:,}", *(f"{truth.mean_average_precision(run):.3f}" for run in runs)])
            print_table(["words", "MAP, votes alone", "MAP, with the L-map"], rows)


if __name__ == "__main__":
    main()
