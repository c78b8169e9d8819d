"""The tracks that sound like a file, a sample array or another track, without being versions of it."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, cast, get_args

import numpy as np

from songkin.api.querying import Source, _blocks, check_top, name_of
from songkin.audio import RATE
from songkin.engine import search
from songkin.engine.similar.ranking import Unsuitable, excerpt, rank
from songkin.engine.similar.sequences import CLIP_SECONDS, Likeness
from songkin.errors import InputError, UsageError
from songkin.features import Features, analyse
from songkin.features.frames import Floats
from songkin.formats import clock
from songkin.indexer.analysis import TOO_LONG
from songkin.indexer.catalogue import Catalogue
from songkin.indexer.upkeep import unknown_track
from songkin.results import SimilarBy, SimilarResult, SimilarTrack
from songkin.settings import Settings

if TYPE_CHECKING:
    from songkin.api.index import Index


def find_similar(
    index: "Index",
    source: Source | int,
    *,
    rate: float | None,
    name: str | None,
    by: SimilarBy | None,
    top: int,
    start: float | None,
    same_tempo: bool,
    keep_versions: bool,
) -> SimilarResult:
    """See `Index.similar`."""
    _check(by, top, start)
    settings = index.settings
    id = int(source) if isinstance(source, Integral) else None
    if id is None:
        name = name_of(cast(Source, source), name)
        song, query = _listen(cast(Source, source), rate, name, start, settings)
    with index.snapshot() as snapshot:
        if id is not None:
            if id not in snapshot:
                raise unknown_track(id)
            own_name, song = snapshot.track(id).track, snapshot.features(id)
            name = name or own_name
            query = song if start is None else excerpt(song, _clip_start(name, song, start))
        else:
            own_name = os.path.abspath(source) if isinstance(source, str | os.PathLike) else ""
        assert name is not None
        itself: list[int] = [] if id is None else [id]
        matches = () if keep_versions else search(snapshot, [song], settings, exclude=itself)
        exclude = [*itself, *(match.id for match in matches)]
        try:
            # One more than is wanted, as the file itself may be among them.
            by, compared, found = rank(
                snapshot, query, by, top=top + 1, same_tempo=same_tempo, exclude=exclude
            )
        except Unsuitable as error:
            raise InputError(name, str(error)) from None
        tracks = {it.track: it for it in (_described(snapshot, likeness) for likeness in found)}
        versions = {match.track: snapshot.track(match.id) for match in matches}
    compared -= tracks.pop(own_name, None) is not None
    versions.pop(own_name, None)
    start = None if start is None else round(query.start, 2)
    return SimilarResult(name, by, start, compared, tuple(tracks.values())[:top], tuple(versions.values()))


def _check(by: SimilarBy | None, top: int, start: float | None) -> None:
    if by is not None and by not in get_args(SimilarBy):
        raise UsageError(f"there is no method {by!r}; choose from {', '.join(get_args(SimilarBy))}")
    check_top(0 if top is None else top)
    if start is not None and not (isinstance(start, Real) and 0 <= start < np.inf):
        raise UsageError(f"start must be a number of seconds from 0 up, not {start!r}")


def _listen(
    source: Source, rate: float | None, name: str, start: float | None, settings: Settings
) -> tuple[Features, Features]:
    """A song's features, and the query: their stored form, or that of the clip at `start` analysed alone."""
    clip = np.empty(0, np.float32)

    def keeping_clip(blocks: Iterable[Floats], end: float) -> Iterator[Floats]:
        nonlocal clip
        missing = round(min(end, 60 * settings.limits.track_minutes) * RATE)
        for block in blocks:
            if missing > 0:
                clip = np.concatenate([clip, block[:missing]])[-round(CLIP_SECONDS * RATE) :]
                missing -= len(block)
            yield block

    blocks = _blocks(source, rate, name, settings.limits.track_minutes, TOO_LONG)
    song = analyse(
        keeping_clip(blocks, 0 if start is None else start + CLIP_SECONDS), bars=settings.index.bars
    )
    if start is None:
        return song, song.compact()
    return song, replace(analyse([clip]).compact(), start=_clip_start(name, song, start))


def _clip_start(name: str, song: Features, start: float) -> float:
    """A clip that would run past the end is the last one."""
    if start >= song.duration:
        raise InputError(name, f"ends at {clock(song.duration)}; choose an earlier start")
    return max(0.0, min(float(start), song.duration - CLIP_SECONDS))


def _described(catalogue: Catalogue, likeness: Likeness) -> SimilarTrack:
    query_start, track_start = (
        None if seconds is None else round(seconds, 2)
        for seconds in (likeness.query_start, likeness.track_start)
    )
    track = asdict(catalogue.track(likeness.id))
    return SimilarTrack(
        **track, score=round(likeness.score, 4), query_start=query_start, track_start=track_start
    )
