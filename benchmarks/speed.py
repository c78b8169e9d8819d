"""Speed, as ratios against a peer in the same run. Use a machine that is otherwise idle.

Every figure but the pair comparison times whole processes, start-up included, after the kernels have been
compiled once. "Per core" means processor seconds.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks import audfprint, corpus, timing
from benchmarks.altered_queries import load_manifest
from benchmarks.common import print_table
from benchmarks.corpus import Song
from benchmarks.timing import Cost
from songkin import Track
from songkin.audio import read_audio, read_blocks
from songkin.engine import search
from songkin.engine.candidates import Candidate
from songkin.engine.covers import Cover
from songkin.features import analyse
from songkin.features.harmony import Harmony
from songkin.indexer.catalogue import MemoryCatalogue
from songkin.settings import load_settings

Row = tuple[str, float, float]  # what is measured, the peer's seconds, songkin's seconds

BATCH_STRIDE = 3  # every third 30 s query of the altered benchmark
CORE_RUNS = 3
COLD_RUNS = 5
PAIRS = 3
SHORT_KINDS = ("clip5", "clip10", "only_silence")


def songkin(*arguments: object) -> Cost:
    return timing.run([sys.executable, "-m", "songkin", *map(str, arguments), "--quiet"])[1]


@dataclass
class Bench:
    songs: Sequence[Song]
    work: Path
    scratch: Path

    @cached_property
    def covers(self) -> list[str]:
        return [song.path for song in self.songs if song.soundtrack == corpus.COVERS80]

    @cached_property
    def clips(self) -> list[str]:
        manifest = load_manifest(self.songs, self.work, "report")
        return [query["file"] for query in manifest if query["kind"] not in SHORT_KINDS][::BATCH_STRIDE]

    @cached_property
    def index(self) -> Path:
        corpus.index_songs(self.songs, self.work / "index", settings=load_settings(), jobs=None)
        songkin("query", *self.clips[:4], self.covers[0], "--index", self.work / "index")
        return self.work / "index"

    @cached_property
    def database(self) -> Path:
        return audfprint.build([song.path for song in self.songs if song.indexed], self.work)[0]

    def indexing(self) -> Iterator[Row]:
        songkin("index", self.covers[0], "--index", self.scratch / "warm")
        own = songkin("index", *self.covers, "--index", self.scratch / "one", "--jobs", 1).cpu_seconds
        peer = audfprint.run("new", self.scratch / "peer.hdf", self.covers, ())[1]
        yield "indexing covers80 per core, against audfprint2", peer.cpu_seconds, own
        started = time.process_time()
        for path in self.covers:
            for _ in read_blocks(path):
                pass
        yield "the same, against decoding alone", time.process_time() - started, own

    def queries(self) -> Iterator[Row]:
        own = songkin("query", *self.clips, "--index", self.index, "--jobs", 1)
        peer = audfprint.run("match", self.database, self.clips, ())[1]
        yield (
            f"{len(self.clips)} queries of 30 s per core, against audfprint2",
            peer.cpu_seconds,
            own.cpu_seconds,
        )
        runs = [
            (
                audfprint.run("match", self.database, [clip], ())[1],
                songkin("query", clip, "--index", self.index),
            )
            for clip in self.clips[:: len(self.clips) // COLD_RUNS][:COLD_RUNS]
        ]
        yield "one cold query, wall time, against audfprint2", *_median_walls(runs)

    def cores(self) -> Iterator[Row]:
        """Medians of runs that alternate, since a machine's speed drifts."""
        for name, arguments in (
            ("indexing", ("index", *self.covers, "--index")),
            ("monitoring covers80", ("monitor", *self.covers, "--index", self.index, "--out")),
        ):
            runs = [
                [
                    songkin(*arguments, self.scratch / f"{name}-{run}-{jobs}", "--jobs", jobs)
                    for jobs in (1, 2)
                ]
                for run in range(CORE_RUNS)
            ]
            yield f"{name} on 2 cores, against 1", *_median_walls(runs)

    def pairs(self) -> Iterator[Row]:
        tune = sorted(
            (s for s in self.songs if s.path in self.covers and s.split == "tune"), key=lambda s: s.family
        )
        seconds = [_pair_seconds(tune[2 * n].path, tune[2 * n + 1].path) for n in range(PAIRS)]
        qmax, aligning, comparing = map(statistics.mean, zip(*seconds, strict=True))
        yield "one pair's cover score, against Essentia's Qmax", qmax, aligning
        yield "all of `compare` on the pair's features, against Qmax", qmax, comparing


def _median_walls(runs: Sequence[Sequence[Cost]]) -> tuple[float, float]:
    first, second = (
        statistics.median(cost.wall_seconds for cost in side) for side in zip(*runs, strict=True)
    )
    return first, second


def _pair_seconds(first: str, second: str) -> tuple[float, float, float]:
    """Qmax, the alignment that does its job here, and a whole comparison, each with its features given."""
    from essentia import standard
    from essentia.pytools.spectral import hpcpgram

    chromas = [hpcpgram(read_audio(path, rate=44100)) for path in (first, second)]
    query, track = analyse(read_blocks(first)), analyse(read_blocks(second)).compact()
    settings = load_settings()

    def compare() -> None:
        search(
            MemoryCatalogue([(Track(1, second, None, None, track.duration), track)], settings.index),
            [query],
            settings,
        )

    def align() -> None:
        Cover(Harmony(query), track, Candidate.unvoted(1), (), 0.0)

    qmax = _seconds(lambda: standard.CoverSongSimilarity()(standard.ChromaCrossSimilarity()(*chromas)))
    return qmax, *(statistics.median(_seconds(run) for _ in range(5)) for run in (align, compare))


def _seconds(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


def main() -> None:
    parts = ("indexing", "queries", "cores", "pairs")
    parser = argparse.ArgumentParser(description=__doc__)
    corpus.add_options(parser)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    songs = corpus.from_options(options)
    with tempfile.TemporaryDirectory(dir=options.work) as scratch:
        bench = Bench(songs, options.work, Path(scratch))
        rows = (row for part in options.parts for row in getattr(bench, part)())
        cells = ([name, f"{peer:.3g}", f"{own:.3g}", f"{peer / own:.2f}x"] for name, peer, own in rows)
        print_table(("measure", "peer, s", "songkin, s", "speed"), cells)


if __name__ == "__main__":
    main()
