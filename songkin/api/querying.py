"""From a file or an array to its answer, with or without an index."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Integral

from numpy.typing import ArrayLike

from songkin.api.opening import Path, SettingsSource, resolve
from songkin.audio import find_audio, read_blocks, read_tags, sample_blocks
from songkin.errors import InputError, SongkinError, StoreError, UsageError
from songkin.features import Features, analyse, analyse_windows
from songkin.features.frames import Floats
from songkin.indexer.adding import INLINE_BYTES, INLINE_FILES, failure
from songkin.indexer.analysis import TOO_LONG
from songkin.indexer.catalogue import Catalogue, MemoryCatalogue
from songkin.results import Match, QueryResult, Track
from songkin.settings import Settings
from songkin.workers import watched

Source = Path | ArrayLike
"""A file, or samples shaped (frame,), (frame, channel) or (channel, frame)."""

SAMPLES_NAME = "<samples>"
USE_MONITOR = "use `songkin monitor` for long recordings"


def name_of(source: Source, name: str | None = None) -> str:
    return name or (os.fspath(source) if isinstance(source, str | os.PathLike) else SAMPLES_NAME)


def find_queries(paths: Path | Iterable[Path]) -> list[tuple[str, str | InputError]]:
    """What `find_audio` finds, each after its name: its path, beginning as the caller spelled it."""
    given = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    spellings = {os.path.abspath(path): path for path in given if path and "\0" not in path}

    def spell(path: str) -> str:
        folder, name = os.path.split(path)
        return spellings.get(path) or (os.path.join(spell(folder), name) if folder and name else path)

    found = find_audio(given)
    return [(spell(it) if isinstance(it, str) else spellings.get(it.source, it.source), it) for it in found]


def few(files: list[str]) -> bool:
    """Whether workers would cost more than they save. One query never needs them."""
    sizes = (os.path.getsize(path) for path in files if os.path.isfile(path))
    return len(files) <= 1 or (len(files) <= INLINE_FILES and sum(sizes) <= INLINE_BYTES)


def check_top(top: int | None) -> None:
    if top is not None and not (isinstance(top, Integral) and top >= 1):
        raise UsageError(f"top must be a whole number from 1 up, not {top!r}")


def query_windows(source: Source, rate: float | None, name: str, settings: Settings) -> Iterator[Features]:
    blocks = _blocks(source, rate, name, settings.limits.query_minutes, USE_MONITOR)
    return analyse_windows(watched(blocks), bars=settings.index.bars)


def answer(
    catalogue: Catalogue,
    name: str,
    windows: Iterable[Features],
    settings: Settings,
    *,
    top: int | None,
    include_all: bool,
    exclude: tuple[int, ...] = (),
) -> QueryResult:
    """Search, reading every window even when there is nothing to find, so that a bad file always fails."""
    from songkin.engine import search

    duration = 0.0

    def measured() -> Iterator[Features]:
        nonlocal duration
        for window in windows:
            duration = window.start + window.duration
            yield window

    stream = measured()
    matches = search(catalogue, stream, settings, top=top, include_all=include_all, exclude=exclude)
    for _ in stream:
        pass
    once: dict[str, Match] = {}  # shards may overlap
    for match in matches:
        once.setdefault(match.track, match)
    return QueryResult(name, None, tuple(once.values()), duration)


def as_result(name: str, outcome: QueryResult | SongkinError) -> QueryResult:
    """One query's failure as its result. An error that every query would meet is raised."""
    if isinstance(outcome, StoreError | UsageError):
        raise outcome
    if isinstance(outcome, SongkinError):
        return QueryResult(name, failure(name, outcome).cause, ())
    return replace(outcome, query=name)


def compare(
    a: Source,
    b: Source,
    *,
    rate: float | None = None,
    settings: SettingsSource = None,
    include_all: bool = False,
) -> QueryResult:
    """Look for `b` in `a`, as if `b` were the only track of an index. `rate` is that of any sample array."""
    settings = resolve(settings)
    catalogue = lone_track(b, rate, settings)
    windows = query_windows(a, rate, name_of(a), settings)
    return answer(catalogue, name_of(a), windows, settings, top=None, include_all=include_all)


def lone_track(source: Source, rate: float | None, settings: Settings) -> MemoryCatalogue:
    """A catalogue of one track, whose id is 1."""
    blocks = _blocks(source, rate, name_of(source), settings.limits.track_minutes, TOO_LONG)
    features = analyse(blocks, bars=settings.index.bars).compact()
    track = Track(1, SAMPLES_NAME, None, None, features.duration)
    if isinstance(source, str | os.PathLike):
        tags = read_tags(source)
        track = Track(1, os.path.abspath(source), tags.title, tags.artist, features.duration)
    return MemoryCatalogue([(track, features)], settings.index)


def _blocks(source: Source, rate: float | None, name: str, minutes: float, advice: str) -> Iterator[Floats]:
    if isinstance(source, str | os.PathLike):
        return read_blocks(source, max_seconds=60 * minutes, advice=advice)
    if rate is None:
        raise UsageError("a sample array needs its rate, as in rate=44100")
    return sample_blocks(source, rate, name=name, max_seconds=60 * minutes, advice=advice)
