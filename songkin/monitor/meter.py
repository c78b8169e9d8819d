"""Progress that moves inside a long file too.

A pool reports only finished items, so a worker leaves a note of how far it has read. One that cannot reach
the job's folder leaves none, and its file counts when it is finished.
"""

import hashlib
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Self

from songkin.audio import RATE, probe_duration
from songkin.audio.source import Samples
from songkin.workers import Progress

STAGE = "searching (kB)"
NOTE_SECONDS = 0.5  # between a worker's notes, and between readings of them
NOTE_SUFFIX = ".read"


def _note_name(path: str) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest() + NOTE_SUFFIX


def noted(blocks: Iterable[Samples], path: str, scratch: str) -> Iterator[Samples]:
    """Pass a file's blocks on, and now and then note the share of it that has been read."""
    seconds, duration, last = 0.0, None, time.monotonic()
    for block in blocks:
        seconds += len(block) / RATE
        if time.monotonic() - last >= NOTE_SECONDS:
            duration = duration or probe_duration(path) or float("inf")
            with suppress(OSError), open(os.path.join(scratch, _note_name(path)), "w") as note:
                note.write(f"{min(1.0, seconds / duration):.5f}")
            last = time.monotonic()
        yield block


class Meter:
    """Reports kilobytes searched. Between files it calls `progress` from a thread, never twice at once."""

    def __init__(self, sizes: dict[str, int], scratch: str, progress: Progress) -> None:
        self._sizes = {_note_name(path): size // 1000 + 1 for path, size in sizes.items()}
        self._scratch, self._progress = scratch, progress
        self._total, self._finished = sum(self._sizes.values()), 0
        self._partly: dict[str, int] = {}
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._report()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def finish(self, path: str) -> None:
        name = _note_name(path)
        with self._lock:
            self._finished += self._sizes.pop(name)
            self._partly.pop(name, None)
            with suppress(OSError):
                os.remove(os.path.join(self._scratch, name))
            self._report()

    def _watch(self) -> None:
        while not self._stopped.wait(NOTE_SECONDS):
            # A note that is being rewritten is empty; the next reading gets it.
            with self._lock, suppress(OSError, ValueError):
                for name in self._sizes.keys() & os.listdir(self._scratch):
                    with open(os.path.join(self._scratch, name)) as note:
                        self._partly[name] = int(float(note.read()) * (self._sizes[name] - 1))
                self._report()

    def _report(self) -> None:
        self._progress(STAGE, self._finished + sum(self._partly.values()), self._total)
