"""Cost and accuracy as an index grows to 100,000 songs, nearly all of them synthetic.

`--confusability` first checks the synthetic songs against as many real ones.
"""

import argparse
import itertools
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import songkin
from benchmarks import corpus, covers, scale_build, timing
from benchmarks.altered_queries import load_manifest
from benchmarks.altered_scores import score
from benchmarks.common import Record, print_table, share
from benchmarks.corpus import Song
from benchmarks.distractors import billboard_tracks, distractors, load_material
from songkin.audio import read_blocks
from songkin.engine import search
from songkin.features import analyse_windows
from songkin.results import QueryResult
from songkin.settings import Settings, load_settings

TIMED_SONGS = 40
RIVALS = 10  # the best wrong candidates of each query
EASY_KINDS = (  # those that must be found 95% of the time in a small index
    *("clip10", "distorted", "noise", "layered", "reordered"),
    *("resampled", "resampled_echo", "resampled_drums", "tempo", "pitch"),
)


def search_times(
    folders: Sequence[Path], songs: Sequence[Song], settings: Settings
) -> tuple[float, list[float]]:
    """Median seconds to decode and analyse a whole song, and for a warm search of it in each index."""
    analysing: list[float] = []
    searching: dict[Path, list[float]] = {folder: [] for folder in folders}
    indexes = {folder: songkin.Index.open(folder, readonly=True) for folder in folders}
    for warm, song in itertools.product((False, True), songs[:: len(songs) // TIMED_SONGS]):
        started = time.perf_counter()
        windows = list(analyse_windows(read_blocks(song.path)))
        analysing += [time.perf_counter() - started] * warm
        for folder, index in indexes.items():
            started = time.perf_counter()
            with index.snapshot() as catalogue:
                search(catalogue, windows, settings)
            searching[folder] += [time.perf_counter() - started] * warm
    for index in indexes.values():
        index.close()
    return statistics.median(analysing), [statistics.median(times) for times in searching.values()]


def accuracy(folder: Path, songs: Sequence[Song], manifest: Sequence[Record], split: str) -> dict[str, str]:
    """covers80 is all in the index, so the songs held out as negatives are excluded from altered queries."""
    versions = [song for song in songs if song.soundtrack == corpus.COVERS80]
    truth, held_out = covers.Truth(versions), {song.path for song in songs if not song.indexed}
    with songkin.Index.open(folder, readonly=True) as index:
        answers = covers.ask(index, [song for song in versions if song.split == split], index.settings)
        absent = [track.id for track in index.tracks(limit=len(songs)) if track.track in held_out]
        with index.snapshot() as catalogue:
            records = [
                QueryResult(
                    file, None, search(catalogue, covers.windows_of(file), index.settings, exclude=absent)
                ).record()
                for file in (query["file"] for query in manifest)
            ]
    scores, (precision, recall, _) = score(manifest, records), truth.verdicts(answers)
    return {
        "covers80 MAP": f"{truth.mean_average_precision(answers):.3f}",
        "covers80 precision": precision,
        "covers80 recall": recall,
        "altered recordings found, the ten easier kinds": share(*scores.found(*EASY_KINDS)),
        "found, the five harder kinds": share(
            *scores.found("clip5", "speech", "mashup", "looped", "under_speech")
        ),
        "negatives with any match": share(*scores.wrong("negative")),
    }


def confusability(options: argparse.Namespace, songs: Sequence[Song]) -> None:
    """Add Billboard's songs, or as many synthetic ones, to covers80, and see which disturbs more."""
    versions = [song for song in songs if song.soundtrack == corpus.COVERS80]
    real = list(billboard_tracks(options.billboard))
    synthetic = list(distractors(load_material(options.billboard, songs, options.work), 0, len(real)))
    truth, rows = covers.Truth(versions), []
    with songkin.Index.open(options.work / "scale" / "confusability") as index:
        index.add([song.path for song in versions])
        for name, tracks in (("real (Billboard)", real), ("synthetic", synthetic)):
            added = index.add_chroma(tracks)
            index.rebuild()
            answers = covers.ask(
                index, [song for song in versions if song.split == options.split], load_settings()
            )
            ids = {*added.added, *added.unchanged}
            rivals = [
                [it for it in matches if not truth.right(song, it)][:RIVALS] for song, matches in answers
            ]
            among = statistics.mean(it.id in ids for wrong in rivals for it in wrong)
            best = statistics.mean(
                max((it.score for it in found if it.id in ids), default=0) for _, found in answers
            )
            rows.append(
                [
                    f"{len(ids)} {name}",
                    f"{truth.mean_average_precision(answers):.3f}",
                    f"{among:.0%}",
                    f"{best:.3f}",
                ]
            )
            index.remove(ids)
    print_table(
        ("distractors", "MAP", f"share of the {RIVALS} best wrong answers", "their best score, mean"), rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    scale_build.add_options(parser)
    parser.add_argument("--split", choices=corpus.SPLITS, default="tune", help="whose songs the queries use")
    parser.add_argument("--accuracy", type=int, nargs="*", metavar="N", help="sizes to score (default: all)")
    parser.add_argument("--confusability", action="store_true")
    options = parser.parse_args()
    songs = corpus.from_options(options)
    if options.confusability:
        confusability(options, songs)
    manifest = [it for it in load_manifest(songs, options.work, options.split) if it["role"] != "non-music"]
    timed = [song for song in songs if song.soundtrack == corpus.COVERS80]
    indexes = scale_build.grown(options)
    folders, defaults = [folder for folder, _, _ in indexes.values()], load_settings()
    analysing, searching = search_times(folders, timed, defaults)
    level = search_times(folders, timed, defaults.updated({"search": {"deepening": 1}}))[1]
    columns, built, spent = [], 0, 0.0
    for (size, (folder, added, cost)), seconds, even in zip(indexes.items(), searching, level, strict=True):
        built, spent = built + added, spent + cost.cpu_seconds
        query = timing.run([sys.executable, "-m", "songkin", "query", timed[0].path, "--index", folder])[1]
        disk = sum(file.stat().st_size for file in folder.iterdir())
        scored = options.accuracy is None or size in options.accuracy
        columns.append(
            {
                "warm search for a whole song, s": f"{seconds:.3f}",
                f"against decoding and analysing it ({analysing:.3f} s)": f"{seconds / analysing:.2f}x",
                "against the smallest index": f"{seconds / searching[0]:.2f}x",
                "the same, with equally many candidates at each size": f"{even / level[0]:.2f}x",
                "indexing a song's chroma, retraining included, CPU ms": f"{1000 * spent / built:.1f}",
                "disk per song, KB": f"{disk / size / 1000:.0f}",
                "private memory, query, MB": f"{query.private_mb:.0f}",
                "private memory, building, all processes, MB": f"{cost.private_mb:.0f}",
                **(accuracy(folder, songs, manifest, options.split) if scored else {}),
            }
        )
    rows = [[name, *(column.get(name, "-") for column in columns)] for name in max(columns, key=len)]
    print_table(["songs", *(f"{size:,}" for size in indexes)], rows)


if __name__ == "__main__":
    main()
