"""`songkin similar`: how often each method picks music from the query's own soundtrack, and how fast it is.

Sharing a soundtrack is a proxy for sounding alike. Nobody listened.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import get_args

import numpy as np

import songkin
from benchmarks import corpus
from benchmarks.common import print_table
from songkin.engine.similar.ranking import excerpt, rank
from songkin.engine.similar.sequences import CLIP_SECONDS
from songkin.engine.similar.sketches import Sketches
from songkin.results import SimilarBy

METHODS = get_args(SimilarBy)
TOP = 5
CLIP_START = 60.0  # seconds, as in the paper; the middle of a song that is under twice as long
TIMED_QUERIES = 3


def precision(rankings: Sequence[Sequence[bool]], top: int) -> float:
    """The share of the first `top` places that are right. An empty place is wrong."""
    return sum(sum(ranking[:top]) for ranking in rankings) / (top * len(rankings))


def score_methods(index: songkin.Index, songs: Sequence[corpus.Song], split: str) -> None:
    """Query with each indexed Debian song of a split, among the Debian songs outside its family."""
    ids = {track.track: track.id for track in index.tracks()}
    games = {ids[song.path]: song for song in songs if song.indexed and song.soundtrack != corpus.COVERS80}
    queries = [id for id, song in games.items() if song.split == split]
    rivals = {id: {other for other in games if games[other].family != games[id].family} for id in queries}

    def right(id: int, other: int) -> bool:
        return games[other].soundtrack == games[id].soundtrack

    with index.snapshot() as snapshot:
        catalogue = SimpleNamespace(summaries=snapshot.summaries, features=cache(snapshot.features))

        def ranking(id: int, by: SimilarBy, same_tempo: bool, clip: bool) -> list[bool]:
            query, exclude = catalogue.features(id), set(ids.values()) - rivals[id]
            if clip:
                query = excerpt(query, min(CLIP_START, (query.duration - CLIP_SECONDS) / 2))
            found = rank(catalogue, query, by, top=TOP, same_tempo=same_tempo, exclude=exclude)[2]
            return [right(id, likeness.id) for likeness in found]

        rows = []
        for by, same_tempo in [*((by, False) for by in METHODS), ("chroma-mfcc", True)]:
            whole, clips = ([ranking(id, by, same_tempo, clip) for id in queries] for clip in (False, True))
            cells = [f"{precision(whole, 1):.0%}", f"{precision(whole, TOP):.0%}"]
            # An index holds no rhythm for a part of a track.
            cells.append("-" if by in ("sound", "rhythm") else f"{precision(clips, TOP):.0%}")
            rows.append([f"`{by}`" + " `--same-tempo`" * same_tempo, *cells])
    chance = np.mean([np.mean([right(id, other) for other in rivals[id]]) for id in queries])
    print(f"Same-soundtrack precision (a proxy): {len(queries)} `{split}` queries, {len(games)} tracks\n")
    header = ("`--by`", "whole song, first", f"whole song, top {TOP}", f"10 s, top {TOP}")
    print_table(header, [*rows, ["chance", *[f"{chance:.0%}"] * 3]])


def time_methods(index: songkin.Index) -> None:
    """Time `Index.similar` on an open index, from tracks that have timbre."""
    with index.snapshot() as snapshot:
        ids, summaries = snapshot.summaries()
        heard = ids[Sketches.split(summaries).heard].tolist() if len(ids) else []
    if not heard:
        raise SystemExit(f"{index.directory}: no track was added from audio; give another --index")
    queries = heard[:: max(1, len(heard) // TIMED_QUERIES)][:TIMED_QUERIES]
    rows = []
    for by in METHODS:
        compared = index.similar(queries[0], by=by).compared  # which also warms up
        calls = [partial(index.similar, by=by, keep_versions=keep) for keep in (True, False)]
        rows.append([f"`{by}`", f"{compared:,}", *(_seconds(call, queries) for call in calls)])
    print(f"Seconds a query: {len(ids):,} tracks, {len(heard):,} of them with timbre\n")
    print_table(("`--by`", "tracks compared", "ranking", "with the search for versions"), rows)


def time_repeated(index: songkin.Index, size: int) -> None:
    """Time the ranking alone as if the index's tracks were repeated, so that all `size` have timbre."""
    with index.snapshot() as snapshot:
        ids, summaries = snapshot.summaries()
        rows = np.arange(size, dtype=np.uint32) % len(ids)
        repeated = np.arange(size, dtype=np.uint32), summaries[rows]
        catalogue = SimpleNamespace(
            summaries=lambda: repeated, features=lambda id: snapshot.features(int(ids[rows[id]]))
        )
        queries = [snapshot.features(id) for id in ids[:: max(1, len(ids) // TIMED_QUERIES)][:TIMED_QUERIES]]
        table = [(f"`{by}`", _seconds(partial(rank, catalogue, by=by, top=10), queries)) for by in METHODS]
    print(f"Seconds a query: {len(ids):,} tracks repeated to {size:,}, with their sketches in memory\n")
    print_table(("`--by`", "ranking"), table)


def _seconds(call: Callable, queries: Sequence) -> str:
    """The median wall time, and processor time after it."""
    costs = []
    for query in queries:
        wall, cpu = time.perf_counter(), time.process_time()
        call(query)
        costs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return "{:.2f} (CPU {:.2f})".format(*map(median, zip(*costs, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    corpus.add_options(parser)
    parser.add_argument("--split", choices=corpus.SPLITS, default="tune", help="whose songs the queries are")
    parser.add_argument("--index", type=Path, metavar="DIR", help="only time every method, on this index")
    parser.add_argument("--repeat-to", type=int, metavar="N", help="only time them, on N repeated tracks")
    options = parser.parse_args()
    songs = corpus.from_options(options)
    directory = options.index or options.work / "index"
    if not options.index and not directory.exists():
        corpus.index_songs(songs, directory, settings=songkin.load_settings(None), jobs=None)
    with songkin.Index.open(directory, readonly=True) as index:
        if options.repeat_to:
            time_repeated(index, options.repeat_to)
        elif options.index:
            time_methods(index)
        else:
            score_methods(index, songs, options.split)


if __name__ == "__main__":
    main()
