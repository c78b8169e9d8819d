"""Joining indexes into one."""

import os
from collections.abc import Iterable
from contextlib import ExitStack

from songkin.api.index import Index
from songkin.api.opening import Path, absolute
from songkin.errors import UsageError
from songkin.indexer import folder
from songkin.indexer.merging import Merger, check_settings
from songkin.indexer.reports import AddReport
from songkin.indexer.snapshot import open_snapshot
from songkin.workers import Progress


def merge(
    sources: Path | Iterable[Path],
    into: Path | None = None,
    *,
    vocabulary_from: Path | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> AddReport:
    """Add the tracks of the indexes `sources` to the index `into`. No audio is read, and no source changes.

    A new index takes the first source's settings, and trains its own vocabulary unless `vocabulary_from` is
    given. Raises `SettingsError`, before anything is written, when the `[index]` settings differ.
    """
    given = [absolute(path) for path in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    into = absolute(into)
    if not (others := [path for path in given if os.path.realpath(path) != os.path.realpath(into)]):
        raise UsageError(f"{into}: there is nothing to merge into it; name at least one other index")
    with ExitStack() as stack:
        indexes = {path: stack.enter_context(Index.open(path, readonly=True)) for path in given}
        snapshots = [stack.enter_context(open_snapshot(indexes[path]._store)) for path in others]
        check_settings(snapshots, snapshots[0].settings, others[0])
        settings = None if folder.exists(into) else snapshots[0].settings
        target = stack.enter_context(Index.open(into, settings=settings, vocabulary_from=vocabulary_from))
        with target._writing(jobs, progress) as writer:
            return Merger(writer, snapshots).run()
