"""What the tests of the index share."""

import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np

from songkin import ChromaTrack
from songkin.indexer.vocabulary import POSTING

ROOT = Path(__file__).parent.parent
PATIENCE = 300  # seconds; only a broken test waits this long


def chroma_track(seed, name=None, seconds=30):
    """Random chords, a second each."""
    chords = np.random.default_rng(seed).random((seconds, 12)) ** 4
    return ChromaTrack(
        name or f"chords {seed}", chords.repeat(4, axis=0), 4.0, beats=np.arange(0, seconds, 0.5)
    )


def canonical(words, postings):
    return sorted(
        zip(words.tolist(), map(bytes, np.array(postings).view(f"V{POSTING.itemsize}")), strict=True)
    )


def assert_postings_are_exact(index):
    """The inverted file holds what the stored features encode to, and nothing else."""
    with index.snapshot() as catalogue:
        if not catalogue.count:
            assert catalogue.vocabulary is None
            return
        encoded = [catalogue.vocabulary.encode(catalogue.features(id), id) for id in catalogue.ids()]
        for layer, size in enumerate(catalogue.vocabulary.words):
            offsets, postings = catalogue.postings(layer, np.arange(size))
            expected = sorted(pair for track in encoded for pair in canonical(*track[layer]))
            assert canonical(np.repeat(np.arange(size), np.diff(offsets)), postings) == expected


def nearest_track(catalogue, features):
    """The id that most of these features' patches lie nearest to."""
    words, postings = catalogue.vocabulary.encode(features, 0)[-1]
    layer = len(catalogue.vocabulary.words) - 1
    found = catalogue.nearest(layer, words.astype(np.int32)[:, None], postings["signature"], 1)
    return int(np.bincount(found.track[found.distance < 255]).argmax())


def assert_all_found(index):
    with index.snapshot() as catalogue:
        for id in catalogue.ids():
            assert nearest_track(catalogue, catalogue.features(id)) == id


def start_python(code, *arguments, **options):
    """Run code in a new interpreter, with `sys`, `songkin` and this module's names at hand."""
    prelude = f"import sys, songkin; sys.path.append({str(ROOT / 'tests')!r}); from index_tools import *\n"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-u", "-c", prelude + textwrap.dedent(code), *map(str, arguments)]
    return subprocess.Popen(command, text=True, **pipes, **options)


def finish(process):
    """The output of a process that must succeed."""
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def running(pid):
    """Whether a process exists and is not a zombie."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def children(pid=None):
    listing = subprocess.run(
        ["ps", "-A", "-ww", "-o", "pid=,ppid=,args="], capture_output=True, text=True
    ).stdout
    rows = (line.split(None, 2) for line in listing.splitlines())
    return [
        int(row[0]) for row in rows if row[1:2] == [str(pid or os.getpid())] and "songkin.workers" in row[-1]
    ]
