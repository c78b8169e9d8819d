"""Printing what `structure` finds, and saving its plots, label files and clips."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import chain, count
from typing import Any

import typer

from songkin.cli.output import Output, View
from songkin.cli.tables import short_path
from songkin.errors import InputError, UsageError
from songkin.formats import clock, printable
from songkin.structure.records import Structure

COLUMNS = ("file", "form", "start", "end", "label", "chorus", "error")
# What each option can write. A folder gets the first.
SUFFIXES = {
    "plot": (".png", ".svg", ".pdf"),
    "lab": (".lab", ".txt"),
    "clip": (".mp3", ".ogg", ".wav", ".flac"),
}
KEPT = "already exists, and a clip never replaces audio; remove it or choose another name"


def _text(structures: Iterable[Structure]) -> Iterator[str]:
    for number, found in enumerate(it for it in structures if it.error is None):
        if number:
            yield ""
        yield typer.style(printable(short_path(found.file)), bold=True) + f" ({clock(found.duration or 0)})"
        chorus = found.chorus and f"chorus {clock(found.chorus.start)}-{clock(found.chorus.end)}"
        yield f"  form {found.form}, {chorus or 'no chorus'}"
        choruses = found.choruses
        for section in found.sections:
            note = "  chorus" if section in choruses else ""
            yield f"  {clock(section.start)}-{clock(section.end)}  {section.label}{note}"


def _rows(found: Structure) -> list[dict[str, Any]]:
    song, choruses = dict.fromkeys(COLUMNS) | {"file": found.file, "form": found.form}, found.choruses
    rows = [song | asdict(section) | {"chorus": section in choruses} for section in found.sections]
    return rows or [song | {"error": found.error}]


VIEW = View(_text, COLUMNS, Structure.record, _rows)


class Exports:
    """Where `--plot`, `--lab` and `--clip` go: each to a file, or to a folder with a file for every song.

    A wrong target is refused here, before any song is analysed.
    """

    def __init__(self, paths: Sequence[str], **targets: str | None) -> None:
        self._targets = {kind: target for kind, target in targets.items() if target is not None}
        self._stems: set[str] = set()
        for kind, target in self._targets.items():
            if not _is_folder(target):
                _check_file(kind, target, paths)

    def write(self, found: Structure, out: Output) -> None:
        """Save what was asked for. A file that cannot be written is reported, and stops nothing."""
        stem = self._new_stem(found.file)
        for kind, target in self._targets.items():
            if kind == "clip" and found.chorus is None:
                out.message(f"{found.file}: has no chorus, so there is no clip")
                continue
            try:
                if _is_folder(target):
                    os.makedirs(target, exist_ok=True)
                    target = os.path.join(target, stem + SUFFIXES[kind][0])
                _save(kind, target, found)
            except InputError as error:
                out.failure(str(error))
            except OSError as error:
                out.failure(f"{target}: cannot be written: {(error.strerror or str(error)).lower()}")

    def _new_stem(self, path: str) -> str:
        """The song's name, numbered if an earlier song had it."""
        stem = os.path.splitext(os.path.basename(path))[0]
        stems = chain([stem], (f"{stem}-{number}" for number in count(2)))
        free = next(it for it in stems if it.casefold() not in self._stems)
        self._stems.add(free.casefold())
        return free


def _is_folder(target: str) -> bool:
    return target.endswith(("/", os.sep)) or os.path.isdir(target)


def _check_file(kind: str, target: str, paths: Sequence[str]) -> None:
    from songkin.audio import find_audio

    if not target.lower().endswith(SUFFIXES[kind]):
        raise UsageError(
            f"--{kind} {target}: end the name with {', '.join(SUFFIXES[kind])}, or with / for a folder"
        )
    if kind == "clip" and os.path.lexists(target):
        raise UsageError(f"--clip {target}: {KEPT}")
    if (songs := len(list(find_audio(paths)))) > 1:
        raise UsageError(f"--{kind} {target}: one file cannot hold {songs} songs; give a folder, ending in /")


def _save(kind: str, target: str, found: Structure) -> None:
    if kind == "plot":
        from songkin.web.structure_plot import save_structure_plot

        save_structure_plot(target, found)
    elif kind == "lab":
        with open(target, "w", encoding="utf-8") as file:
            file.write(found.lab())
    elif os.path.lexists(target):
        raise InputError(target, KEPT)
    elif found.chorus:
        from songkin.audio import write_excerpt

        write_excerpt(found.file, found.chorus.start, found.chorus.end, target)
