"""Measure `songkin structure`: on Billboard's chroma, on real music cut into known forms, and for time."""

import argparse
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks import corpus
from benchmarks.common import print_table, share
from benchmarks.structure_data import ALTERATIONS, billboard, cut_forms
from benchmarks.structure_scores import score
from songkin.audio import read_audio, read_blocks
from songkin.features import analyse
from songkin.structure.clusters import label_sections
from songkin.structure.methods import describe
from songkin.structure.records import METHODS, Method, Structure

ON_CHROMA = ("default", "histogram", "chroma", "chords")
MEASURES = ("pairwise F", "boundary F", "Tian precision", "Tian recall", "repeated time F")
BASELINE = "one section"
TIMED_SONGS = 12
Scores = Sequence[Mapping[str, float]]


def mean(scores: Scores, measure: str) -> str:
    return f"{np.mean([song[measure] for song in scores if measure in song]):.3f}"


def count(scores: Scores, measure: str) -> str:
    hits = [song[measure] for song in scores if measure in song]
    return share(round(sum(hits)), len(hits))


def on_billboard(folder: Path, split: str, methods: Sequence[Method], limit: int | None) -> None:
    scores = defaultdict(list)
    for features, truth in billboard(folder, split, limit):
        for method in methods:
            if method in ON_CHROMA:
                scores[method].append(score(describe(features, method), truth))
        scores[BASELINE].append(
            score(Structure("", None, "default", label_sections([], features.duration)), truth)
        )
    measures = (*MEASURES[:2], "boundary F, music", *MEASURES[2:])
    print(f"Billboard, {len(scores[BASELINE])} `{split}` songs\n")
    rows = [
        (name, *(mean(songs, it) for it in measures), count(songs, "chorus"))
        for name, songs in scores.items()
    ]
    print_table(("method", *measures, "chorus"), rows)


def on_cut_forms(songs: Sequence[corpus.Song], options: argparse.Namespace) -> None:
    records, scores = cut_forms(songs, options.split, options.rounds, options.work), defaultdict(list)
    for record in records:
        samples = read_audio(record["file"])
        features = analyse([samples])
        for method in options.methods:
            found = describe(features, method, samples=samples)
            figures = score(found, record["parts"])
            figures["form"] = found.form == "".join(part.letter for part in record["parts"])
            scores[method].append(figures | {record["alteration"]: figures["pairwise F"]})
    print(f"{len(records)} songs cut from the `{options.split}` tracks of Debian's music\n")
    rows = [
        (method, *(mean(songs, it) for it in (*MEASURES, *ALTERATIONS)), count(songs, "form"))
        for method, songs in scores.items()
    ]
    print_table(("method", *MEASURES, *(f"pairwise F, {it}" for it in ALTERATIONS), "exact form"), rows)


def timing(songs: Sequence[corpus.Song], methods: Sequence[Method]) -> None:
    """Processor time in a warm process. The first song only loads the compiled code."""
    seconds = defaultdict(list)
    for song in songs:
        start = time.process_time()
        blocks = list(read_blocks(song.path))
        features = analyse(blocks)
        seconds["decoding and analysis"].append(time.process_time() - start)
        for method in methods:
            start = time.process_time()
            describe(features, method, samples=np.concatenate(blocks) if method == "fingerprint" else None)
            seconds[method].append(time.process_time() - start)
    times = {name: np.array(values[1:]) for name, values in seconds.items()}
    ratios = {name: values / times["decoding and analysis"] for name, values in times.items()}
    length = np.mean([song.duration for song in songs[1:]])
    print(f"Time on {len(songs) - 1} covers80 songs, of {length:.0f} s on average\n")
    rows = [
        (it, f"{times[it].mean():.3f}", f"{ratios[it].mean():.2f}", f"{ratios[it].max():.2f}") for it in times
    ]
    print_table(("step", "seconds a song", "times decoding and analysis", "worst"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--billboard", type=Path, metavar="DIR", help="chroma.npz, sections.csv and songs.csv"
    )
    parser.add_argument("--work", type=Path, metavar="DIR", help="the cache folder of benchmarks.corpus")
    parser.add_argument("--split", choices=corpus.SPLITS, default="tune")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--limit", type=int, metavar="N", help="only the first N Billboard songs")
    parser.add_argument("--rounds", type=int, default=2, metavar="N", help="songs a form and alteration")
    options = parser.parse_args()
    if not (options.billboard or options.work):
        parser.error("give --billboard, --work or both")
    if options.billboard:
        on_billboard(options.billboard, options.split, options.methods, options.limit)
    if options.work:
        songs = corpus.load(options.work)
        on_cut_forms(songs, options)
        timed = [song for song in songs if (song.soundtrack, song.split) == (corpus.COVERS80, options.split)]
        timing(timed[:: max(1, len(timed) // TIMED_SONGS)][: TIMED_SONGS + 1], options.methods)


if __name__ == "__main__":
    main()
