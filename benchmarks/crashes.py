"""Kill writers at random moments, and verify that the index survives.

    python -m benchmarks.crashes [--rounds 100] [--songs 24]

Each round starts `index`, retraining, `remove` or `rebuild` on synthesised songs, in a process of its own,
and sends it SIGKILL. The index must then open, pass `check` and keep all that a reader had seen committed.
A rerun must end with the tracks, ids and answers of an undisturbed run. The writer commits in far smaller
steps than usual, so that the kills fall between and inside many commits and merges.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import soundfile

import songkin
from benchmarks.common import SEED, print_table
from songkin.indexer import adding, runs, writer
from songkin.synth import RATE, compose, render

OPERATIONS = ("index", "retrain", "remove", "rebuild")
QUERIES = 3
ROOT = Path(__file__).parent.parent


def perform(operation: str, index: songkin.Index, songs: list[Path]) -> None:
    if operation == "remove":
        index.remove(songs[::2])
    elif operation == "rebuild":
        index.rebuild()
    else:
        index.add(songs)


def victim(operation: str, directory: str, music: str) -> None:
    """The process that is killed. It prints a line when it has warmed up, and one when it has finished."""
    adding.BATCH_TRACKS, runs.STEP_BLOCKS, writer.RUN_POSTINGS = 1, 1, 1
    songs = sorted(Path(music).glob("*.wav"))
    with tempfile.TemporaryDirectory() as scratch, songkin.Index.open(scratch) as index:
        index.add(songs[0])  # or most kills would fall among imports
    print("ready", flush=True)
    with songkin.Index.open(directory) as index:
        perform(operation, index, songs)
    print("done", flush=True)


class Experiment:
    """One operation: the index before it, and how long it takes and how it ends when left alone."""

    def __init__(self, operation: str, music: Path, work: Path) -> None:
        self.operation, self.music = operation, music
        self.songs = sorted(music.glob("*.wav"))
        self.before, self.directory = work / f"before-{operation}", work / operation
        self.before.mkdir()
        if operation != "index":
            with songkin.Index.open(self.before) as index:
                index.add(self.songs[: len(self.songs) // 3] if operation == "retrain" else self.songs)
        with self._start() as process:
            started = time.monotonic()
            if not process.stdout or process.stdout.readline() != b"done\n":
                raise RuntimeError(f"{operation} failed without being disturbed")
            self.seconds = time.monotonic() - started
        with songkin.Index.open(self.directory) as index:
            self.expected = self._outcome(index)

    def crash(self, share: float) -> tuple[bool, list[str]]:
        """Kill after this share of the usual time. Returns whether work was cut short, and any faults."""
        with self._start() as process:
            time.sleep(share * self.seconds)
            seen = self._listed()
            process.kill()
            cut_short = not process.communicate()[0]
        with songkin.Index.open(self.directory) as index:
            faults = list(index.check().problems)
            now = set(index.tracks())
            if not (now <= seen if self.operation == "remove" else now >= seen):
                faults.append("a commit was undone")
            perform(self.operation, index, self.songs)
            faults += index.check().problems
            if self._outcome(index) != self.expected:
                faults.append("the rerun ended with other tracks or answers")
        return cut_short, faults

    def _start(self) -> subprocess.Popen:
        shutil.rmtree(self.directory, ignore_errors=True)
        shutil.copytree(self.before, self.directory)
        code = "import sys; from benchmarks.crashes import victim; victim(*sys.argv[1:])"
        command = [sys.executable, "-c", code, self.operation, str(self.directory), str(self.music)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, cwd=ROOT)
        assert process.stdout
        process.stdout.readline()
        return process

    def _listed(self) -> set[songkin.Track]:
        if not (self.directory / "data.mdb").exists():
            return set()
        with songkin.Index.open(self.directory, readonly=True) as index:
            return set(index.tracks())

    def _outcome(self, index: songkin.Index) -> object:
        answers = [index.query(song, include_all=True) for song in self.songs[-QUERIES:]]
        return list(index.tracks()), index.info().vocabulary, answers


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--songs", type=int, default=24)
    arguments = parser.parse_args()
    chance = random.Random(SEED)
    counts: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        work, music = Path(folder), Path(folder, "music")
        music.mkdir()
        for seed in range(arguments.songs):
            soundfile.write(music / f"{seed:03}.wav", render(compose(seed)), RATE)
        experiments = [Experiment(operation, music, work) for operation in OPERATIONS]
        for number in range(arguments.rounds):
            experiment = experiments[number % len(experiments)]
            cut_short, faults = experiment.crash(chance.random())
            for column, happened in (("kills", True), ("cut short", cut_short), ("survived", not faults)):
                counts[experiment.operation, column] += happened
            for fault in faults:
                print(f"round {number + 1}, {experiment.operation}: {fault}", file=sys.stderr)
    columns = ("kills", "cut short", "survived")
    print_table(("operation", *columns), [(it, *(counts[it, name] for name in columns)) for it in OPERATIONS])
    return int(any(counts[it, "survived"] < counts[it, "kills"] for it in OPERATIONS))


if __name__ == "__main__":
    sys.exit(main())
