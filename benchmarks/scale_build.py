"""Grow an index of the real catalogue with synthetic songs, keeping a copy and the cost at each size."""

import argparse
import json
import shutil
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

import songkin
from benchmarks import corpus, timing
from benchmarks.distractors import distractors, load_material
from benchmarks.timing import Cost
from songkin.settings import load_settings

SIZES = (1_000, 10_000, 100_000)


def add_options(parser: argparse.ArgumentParser) -> None:
    corpus.add_options(parser)
    parser.add_argument("--billboard", type=Path, metavar="DIR", required=True, help="holds chroma.npz")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, metavar="N")


def grown(options: argparse.Namespace) -> dict[int, tuple[Path, int, Cost]]:
    """For each size: its index, the synthetic songs added since the size before, and what that cost."""
    songs = corpus.from_options(options)
    load_material(options.billboard, songs, options.work)
    smaller = options.work / "scale" / "real"
    if not smaller.exists():
        corpus.index_songs(songs, options.work / "index", settings=load_settings(), jobs=None)
        shutil.copytree(options.work / "index", smaller)
    with songkin.Index.open(smaller) as index:
        index.add([song.path for song in songs if song.soundtrack == corpus.COVERS80])
        real = count = len(index)
    indexes = {}
    for size in sorted(options.sizes):
        folder = options.work / "scale" / str(size)
        record = folder.with_suffix(".json")
        if not record.exists():
            shutil.rmtree(folder, ignore_errors=True)
            shutil.copytree(smaller, folder)
            arguments = (folder, options.work / "distractor-material.npy", count - real, size - real)
            cost = timing.run([sys.executable, "-m", "benchmarks.scale_build", *map(str, arguments)])[1]
            record.write_text(json.dumps(asdict(cost)))
        indexes[size] = folder, size - count, Cost(**json.loads(record.read_text()))
        smaller, count = folder, size
    return indexes


def main(folder: str, material: str, first: str, last: str) -> None:
    """One step of growth, in a process of its own so that it can be measured."""
    with songkin.Index.open(folder) as index:
        report = index.add_chroma(distractors(np.load(material), int(first), int(last)))
    if report.failures:
        raise SystemExit(str(report.failures[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
