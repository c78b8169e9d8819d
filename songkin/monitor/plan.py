"""Deciding which files of a run need searching, and which earlier results still stand."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from songkin.api.opening import Path
from songkin.api.querying import find_queries
from songkin.audio import content_hash
from songkin.errors import InputError
from songkin.indexer.analysis import file_status
from songkin.monitor.folder import is_excerpt
from songkin.monitor.journal import Entry
from songkin.results import QueryResult
from songkin.workers import Progress


@dataclass
class Plan:
    """Everything is keyed by real path."""

    entries: dict[str, Entry]
    """The journal, less the files that were moved and the failures of files not given."""
    names: dict[str, str] = field(default_factory=dict)
    """The inputs, as the caller spelled them."""
    waiting: dict[str, int] = field(default_factory=dict)
    """The size of each file to search."""
    unreachable: dict[str, str] = field(default_factory=dict)
    """Why an input could not even be looked at."""
    outdated: int = 0
    """How many wait only because the index, the settings or songkin changed."""


def make_plan(
    paths: Path | Iterable[Path], journal: dict[str, Entry], basis: str, *, excerpts: bool, progress: Progress
) -> Plan:
    def current(entry: Entry) -> bool:
        return entry.basis == basis and (entry.excerpts or not excerpts or not entry.evidence)

    progress("finding files", 0, 0)
    found = find_queries(paths)
    plan = Plan(dict(journal))
    by_size: dict[int, dict[str, list[Entry]]] = defaultdict(lambda: defaultdict(list))
    for entry in journal.values():
        if entry.status and entry.content:
            by_size[entry.status[0]][entry.content].append(entry)
    for done, (name, file) in enumerate(found):
        progress("checking files", done, len(found))
        path = _real(file.source if isinstance(file, InputError) else file)
        if path in plan.names or is_excerpt(path):
            continue
        plan.names[path] = name
        try:
            if isinstance(file, InputError):
                raise file
            status = file_status(path)
        except InputError as error:
            plan.unreachable[path] = error.cause
            continue
        known = journal.get(path)
        if known is None or known.status != status:
            known = _same_bytes(path, by_size.get(status[0], {}), plan.entries)
        if known:
            del plan.entries[known.path]
            record = {**known.record, "query": name}
            plan.entries[path] = replace(known, path=path, status=status, record=record)
        if not (known and current(known)):
            plan.waiting[path] = status[0]
            plan.outdated += bool(known and known.basis != basis)
    for path, cause in plan.unreachable.items():
        if path not in plan.entries or plan.entries[path].error:  # a result outlives its file
            plan.entries[path] = Entry(path, QueryResult(plan.names[path], cause, ()).record())
    plan.entries = {path: it for path, it in plan.entries.items() if path in plan.names or not it.error}
    return plan


def _real(source: str) -> str:
    """A source that is no absolute path is a line of a playlist that named no file."""
    return os.path.realpath(source) if os.path.isabs(source) and "\0" not in source else source


def _same_bytes(path: str, by_content: dict[str, list[Entry]], entries: dict[str, Entry]) -> Entry | None:
    """The entry of this file from before it was touched or moved."""
    with suppress(InputError):
        for entry in by_content.get(content_hash(path).hex(), ()) if by_content else ():
            if entries.get(entry.path) is entry and (entry.path == path or not os.path.lexists(entry.path)):
                return entry
    return None
