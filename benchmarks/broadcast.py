"""Monitor a made-up broadcast of real music: what is found, and how time and memory grow with length."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import audfprint, corpus, timing
from benchmarks.broadcast_audio import OPENING_SECONDS, load_broadcast
from benchmarks.broadcast_scores import Scores, print_summary, score
from benchmarks.common import Record, print_table, read_jsonl, write_jsonl
from benchmarks.timing import Cost
from songkin.settings import load_settings


def monitor(file: Path, directory: Path, *, config: str | None) -> tuple[Record, Cost]:
    """Run `songkin monitor` afresh on one file, in one job. Returns its record and its cost."""
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        out = Path(folder, "out")
        options = [
            "--out",
            out,
            "--index",
            directory,
            "--jobs",
            "1",
            *(["--config", config] if config else []),
        ]
        _, cost = timing.run([sys.executable, "-m", "songkin", "monitor", file, *options])
        [record] = read_jsonl(out / "results.jsonl")
    return record, cost


def print_costs(costs: list[tuple[str, float, Cost]]) -> None:
    """Print a row for each (program, seconds of audio, cost)."""
    rows = [
        (
            name,
            f"{seconds / 60:.0f}",
            f"{cost.wall_seconds:.1f}",
            f"{cost.cpu_seconds:.1f}",
            f"{seconds / cost.cpu_seconds:.0f}x",
            f"{cost.peak_mb:.0f}",
        )
        for name, seconds, cost in costs
    ]
    print_table(("program", "minutes", "wall, s", "CPU, s", "real time per core", "peak memory, MB"), rows)


def print_misses(scores: Scores) -> None:
    """Print the uses that were not found, and the false segments."""
    rows = [
        (
            fault,
            Path(track).name,
            *(f"{part[key]:.2f}" for key in ("query_start", "query_end", "tempo", "pitch")),
        )
        for fault, uses in (("missed", scores.missed), ("false", scores.false))
        for track, part in uses
    ]
    print_table(("fault", "track", "start", "end", "tempo", "pitch"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    corpus.add_options(parser)
    corpus.add_search_options(parser)
    parser.add_argument("--misses", action="store_true", help="list missed uses and false segments")
    options = parser.parse_args()
    songs = corpus.from_options(options)
    broadcast = load_broadcast(songs, options.work, options.split)
    indexed = sum(use["indexed"] for use in broadcast.truth)
    print(
        f"{broadcast.seconds / 60:.0f} minutes; {len(broadcast.truth)} plays, {indexed} of indexed songs.\n"
    )

    runs, costs = {}, []
    if not options.no_songkin:
        directory = options.index or options.work / "index"
        corpus.index_songs(songs, directory, settings=load_settings(options.config), jobs=options.jobs)
        monitor(broadcast.opening, directory, config=options.config)  # so that no timed run compiles kernels
        for file, seconds in ((broadcast.opening, OPENING_SECONDS), (broadcast.whole, broadcast.seconds)):
            record, cost = monitor(file, directory, config=options.config)
            costs.append(("songkin", seconds, cost))
        write_jsonl(broadcast.whole.with_name("results.jsonl"), [record])
        runs["songkin"] = score(broadcast.truth, record, broadcast.seconds)
    if options.audfprint:
        database, _ = audfprint.build([song.path for song in songs if song.indexed], options.work)
        record, cost = audfprint.match_long(database, str(broadcast.whole))
        costs.append(("audfprint2", broadcast.seconds, cost))
        runs["audfprint2"] = score(broadcast.truth, record, broadcast.seconds)

    if runs:
        print_summary(runs)
        print_costs(costs)
    for name, scores in runs.items() if options.misses else ():
        print(f"Misses of {name}:\n")
        print_misses(scores)


if __name__ == "__main__":
    main()
