"""The sections, form and chorus of files and sample arrays. No index is needed."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from songkin.api.opening import Path, SettingsSource, resolve
from songkin.api.querying import Source, _blocks, few, find_queries, name_of
from songkin.errors import InputError, SongkinError, UsageError
from songkin.features import Features, analyse
from songkin.indexer.adding import failure
from songkin.settings import Settings
from songkin.structure.methods import check_method, describe
from songkin.structure.records import Method, Structure
from songkin.workers import InlinePool, LocalPool, Pool, Progress, count_jobs, watched

TOO_LONG = "cut it into songs, or raise limits.structure_minutes"


def find_structure(
    source: Source,
    *,
    rate: float | None = None,
    name: str | None = None,
    method: Method = "default",
    settings: SettingsSource = None,
) -> Structure:
    """The structure of a file, or of a sample array at `rate`. Raises `InputError` when that cannot be used.

    `name` labels the result.
    """
    check_method(method)
    name = name_of(source, name)
    blocks = watched(_blocks(source, rate, name, resolve(settings).limits.structure_minutes, TOO_LONG))
    samples = np.concatenate(list(blocks)) if method == "fingerprint" else None
    return describe(analyse(blocks if samples is None else [samples]), method, name=name, samples=samples)


def find_structures(
    paths: Path | Iterable[Path],
    *,
    method: Method = "default",
    settings: SettingsSource = None,
    jobs: int | None = None,
    pool: Pool | None = None,
    progress: Progress | None = None,
) -> Generator[Structure, None, None]:
    """The structures of files, folders and playlists, in order. A bad file gives a result with an `error`."""
    check_method(method)
    task, jobs = partial(find_structure, method=method, settings=resolve(settings)), count_jobs(jobs)
    found = find_queries(paths)
    files = [path for _, path in found if isinstance(path, str)]
    results = (pool or (InlinePool() if few(files) else LocalPool(jobs))).map(task, files, ordered=True)
    with closing(results):
        for done, (name, path) in enumerate(found):
            if progress:
                progress("analysing", done, len(found))
            outcome = path if isinstance(path, InputError) else next(results)[1]
            if isinstance(outcome, UsageError):
                raise outcome
            if isinstance(outcome, SongkinError):
                outcome = Structure(name, failure(name, outcome).cause, method)
            yield replace(outcome, file=name)
    if progress:
        progress("analysing", len(found), len(found))


def stored_structure(name: str, features: Features, method: Method, settings: Settings) -> Structure:
    """The structure of an indexed track."""
    minutes = settings.limits.structure_minutes
    if features.duration > 60 * minutes:
        raise InputError(name, f"is too long (the limit is {minutes:g} min); {TOO_LONG}")
    return describe(features, method, name=name)
