"""Find altered recordings of real music: clips, noise, speed and pitch changes, talk-over and mashups."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import songkin
from benchmarks import altered_checks, audfprint, corpus
from benchmarks.altered_queries import load_manifest
from benchmarks.altered_scores import print_misses, print_summary, score
from benchmarks.common import Record, print_table, write_jsonl
from songkin.settings import Settings, Strictness, load_settings


def run_queries(
    directory: Path, files: Sequence[str], *, settings: Settings, jobs: int | None
) -> list[Record]:
    """Search an index for each file. Returns the records that `songkin query --format jsonl` prints."""
    with songkin.Index.open(directory, settings=settings, create=False, readonly=True) as index:
        return [result.record() for result in index.query_many(files, jobs=jobs)]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    corpus.add_options(parser)
    corpus.add_search_options(parser)
    parser.add_argument("--strictness", nargs="+", choices=get_args(Strictness), help="levels to report")
    parser.add_argument(
        "--checks", nargs="+", choices=altered_checks.CHECKS, default=(), help="also run these"
    )
    parser.add_argument("--misses", action="store_true", help="list the queries that fell short")
    return parser.parse_args()


def main() -> None:
    options = parse_options()
    songs = corpus.from_options(options)
    manifest = load_manifest(songs, options.work, options.split)
    files = [query["file"] for query in manifest]
    folder, directory = options.work / "altered" / options.split, options.index or options.work / "index"
    settings = load_settings(options.config)
    print(f"{len(files)} `{options.split}` queries; {sum(song.indexed for song in songs)} songs indexed.\n")

    runs, times = {}, []
    if not options.no_songkin:
        corpus.index_songs(songs, directory, settings=settings, jobs=options.jobs)
        for level in options.strictness or [settings.search.strictness]:
            chosen, started = settings.updated({"search": {"strictness": level}}), time.perf_counter()
            records = run_queries(directory, files, settings=chosen, jobs=options.jobs)
            times.append((f"songkin, {level}: queries", f"{time.perf_counter() - started:.0f}", "-"))
            write_jsonl(folder / f"results-{level}.jsonl", records)
            runs[f"songkin, {level}"] = score(manifest, records)
    if options.audfprint:
        database, building = audfprint.build([song.path for song in songs if song.indexed], options.work)
        records, matching = audfprint.match(database, files)
        for name, cost in (("indexing", building), ("queries", matching)):
            times.append((f"audfprint2: {name}", f"{cost.wall_seconds:.0f}", f"{cost.cpu_seconds:.0f}"))
        runs["audfprint2"] = score(manifest, records)

    if runs:
        print_summary(runs)
        print_table(("step", "wall, s", "CPU, s"), times)
    for name, scores in runs.items() if options.misses else ():
        print(f"Misses of {name}:\n")
        print_misses(scores)
    setup = altered_checks.Setup(songs, manifest, options.split, folder, directory, settings, options.jobs)
    for name in () if options.no_songkin else options.checks:
        altered_checks.CHECKS[name](setup)


if __name__ == "__main__":
    main()
