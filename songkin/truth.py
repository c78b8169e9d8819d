"""Read a table of right answers, and find its files on disk and in the index."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from songkin.audio import locate
from songkin.errors import InputError, UsageError
from songkin.results import Track
from songkin.text import Row, read_table

WORK_COLUMNS = {"file": ("path", "filename"), "work": ("group", "clique")}
PAIR_COLUMNS = {"query": (), "track": ("reference",)}
SPLIT_COLUMN = {"split": ()}


@dataclass(frozen=True)
class Question:
    """A query, as the table names it, and the tracks that it should find.

    `id` is set when the query is itself indexed, and `path` when it is on disk. `unfindable` counts further
    right answers that are not in the index.
    """

    name: str
    id: int | None
    path: str | None
    relevant: frozenset[int]
    unfindable: int = 0


def read_truth(
    path: str, tracks: Iterable[Track], *, split: str | None = None, root: str | None = None
) -> tuple[list[Question], list[InputError]]:
    """The questions of one split or of all, and an error for each right answer that is not indexed."""
    if root is not None and not os.path.isdir(root):
        raise InputError(root, "no such folder; give the folder that the table's files are in")
    rows = _read_rows(path)
    chosen = [row for row in rows if split is None or row.cells["split"].casefold() == split.casefold()]
    if not chosen:
        splits = ", ".join(sorted({row.cells["split"] for row in rows} - {""}))
        advice = f"choose from {splits}" if splits else "add a column named split"
        raise UsageError(f"{path}: no row has the split {split}; {advice}")
    folder = os.path.dirname(path) if root is None else root
    if "work" in rows[0].cells:
        return _ask_works(rows, chosen, folder, list(tracks)), []
    return _ask_pairs(chosen, folder, list(tracks))


def _read_rows(path: str) -> list[Row]:
    try:
        rows, column = read_table(path, WORK_COLUMNS, optional=SPLIT_COLUMN), "file"
    except InputError as error:
        try:
            rows, column = read_table(path, PAIR_COLUMNS, optional=SPLIT_COLUMN), "query"
        except InputError as other:
            causes = [cause for cause in (error.cause, other.cause) if "no header row" not in cause]
            causes.append("has no header row with the columns file, work or query, track; add one")
            raise InputError(path, causes[0]) from error
    if not rows:
        raise InputError(path, "has no rows under its header; add one for each file")
    for row in rows:
        if not row.cells[column]:
            raise InputError(path, f"line {row.line} names no {column}; fill it in or delete the row")
    return rows


def _ask_works(rows: list[Row], chosen: list[Row], folder: str, tracks: list[Track]) -> list[Question]:
    """Each file should find the indexed files of its works, whichever split they are in."""
    paths = {row.cells["file"]: locate(row.cells["file"], folder) for row in rows}
    ids = _identify(paths, tracks, by_name=paths)
    versions: dict[str, set[int]] = defaultdict(set)
    for row in rows:
        if row.cells["work"] and row.cells["file"] in ids:
            versions[row.cells["work"]].add(ids[row.cells["file"]])
    relevant: dict[str, set[int]] = defaultdict(set)
    for row in chosen:
        relevant[row.cells["file"]] |= versions[row.cells["work"]]
    return [
        Question(name, ids.get(name), paths[name], frozenset(id for id in found if id != ids.get(name)))
        for name, found in relevant.items()
    ]


def _ask_pairs(rows: list[Row], folder: str, tracks: list[Track]) -> tuple[list[Question], list[InputError]]:
    """Each query should find the tracks beside it. An empty track means that it should find nothing."""
    answers: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        answers[row.cells["query"]] |= {row.cells["track"]} - {"", row.cells["query"]}
    wanted = set().union(*answers.values())
    paths = {name: locate(name, folder) for name in {*answers, *wanted}}
    # A query that is on disk is often named after its source, so it is never taken for a track by name.
    ids = _identify(paths, tracks, by_name=wanted | {name for name in answers if paths[name] is None})
    questions = [
        Question(
            name,
            ids.get(name),
            paths[name],
            frozenset(ids[track] for track in found if track in ids),
            sum(track not in ids for track in found),
        )
        for name, found in answers.items()
    ]
    cause = "names no single indexed track, so it counts as a miss; index it, or give more of its path"
    return questions, [InputError(name, cause) for name in sorted(wanted - ids.keys())]


def _identify(
    paths: Mapping[str, str | None], tracks: list[Track], *, by_name: Iterable[str]
) -> dict[str, int]:
    """The id of each name: by its place on disk, or else by the longest ending shared with a track."""
    places = {os.path.realpath(track.track): track.id for track in tracks if os.path.isabs(track.track)}
    real = {name: os.path.realpath(path) for name, path in paths.items() if path}
    ids = {name: places[place] for name, place in real.items() if place in places}

    taken = set(ids.values())
    track_endings, name_endings = defaultdict(list), defaultdict(list)
    for track in tracks:
        for ending in _endings(track.track):
            track_endings[ending].append(track.id)
    for name in set(by_name) - ids.keys():
        for ending in _endings(name):
            name_endings[ending].append(name)
    for ending in sorted(name_endings, key=len, reverse=True):
        names = [name for name in name_endings[ending] if name not in ids]
        candidates = [id for id in track_endings[ending] if id not in taken]
        if len(names) == len(candidates) == 1:
            ids[names[0]] = candidates[0]
            taken.add(candidates[0])
    return ids


def _endings(path: str) -> list[tuple[str, ...]]:
    parts = tuple(unicodedata.normalize("NFC", path).replace("\\", "/").split("/"))
    return [parts[start:] for start in range(len(parts))]
