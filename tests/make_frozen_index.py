"""Freeze a tiny index of the current format: `python tests/make_frozen_index.py`.

Run it once for each new format. The files that it writes are never made again, since they stand for the
indexes that users have.
"""

import gzip
import io
import sys
import tempfile
from pathlib import Path

import lmdb
import soundfile

import songkin
from songkin.indexer.store import FORMAT
from songkin.synth import RATE, compose, render

FROZEN = Path(__file__).parent / "frozen"
NAMES = {1: "first", 3: "third 音楽"}  # id 2 was removed
CLIP_SECONDS = 15


def freeze(folder):
    """Write the data file, and a clip of track 3, which keeps the test apart from later synthesisers."""
    songs = [render(compose(seed, "ABC")) for seed in (501, 502, 503)]
    with tempfile.TemporaryDirectory() as work:
        with songkin.Index.open(work) as index:
            for samples, name in zip(songs, (NAMES[1], "second", NAMES[3]), strict=True):
                index.add(samples, rate=RATE, name=name, title=name.title(), artist="Synthesised")
            index.remove(2)
        (compact := Path(work, "compact")).mkdir()
        with lmdb.open(work, readonly=True) as environment:
            environment.copy(str(compact), compact=True)
        data = (compact / "data.mdb").read_bytes()
    clip = io.BytesIO()
    soundfile.write(clip, songs[2][10 * RATE : (10 + CLIP_SECONDS) * RATE], RATE, format="OGG")
    folder.mkdir(parents=True)
    (folder / "data.mdb.gz").write_bytes(gzip.compress(data, mtime=0))
    (folder / "clip.ogg").write_bytes(clip.getvalue())


if __name__ == "__main__":
    if (target := FROZEN / f"format-{FORMAT}").exists():
        sys.exit(f"{target} exists, and must stay as it is")
    freeze(target)
