"""What a worker does to one input: from a file, samples or chroma to an entry that is ready to store."""

import os
from dataclasses import dataclass

from numpy.typing import ArrayLike

from songkin.audio import content_hash, read_blocks, read_tags, sample_blocks
from songkin.errors import InputError
from songkin.features import Features, analyse, from_chroma
from songkin.features.outline import outline
from songkin.indexer.reports import ChromaTrack
from songkin.indexer.schema import Record, digest
from songkin.indexer.writer import Entry
from songkin.settings import Settings
from songkin.text import unreadable
from songkin.workers import watched

TOO_LONG = "cut it into parts, or search it with `songkin monitor` if it is not a song to be found"


@dataclass(frozen=True)
class FileJob:
    """A file to store."""

    name: str
    twin: tuple[str, bytes] | None = None
    """The digest and the stored features of an indexed copy, which spare decoding it."""
    displaces: int | None = None


def file_status(path: str) -> tuple[int, int]:
    """A file's size and time."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise unreadable(path, error) from error
    return status.st_size, status.st_mtime_ns


def analyse_file(job: FileJob, settings: Settings) -> Entry:
    """The file's time is taken first, so that one which changes meanwhile is refreshed by the next run."""
    size, modified = file_status(job.name)
    if job.twin and content_hash(job.name).hex() == job.twin[0]:
        content, features = job.twin[0], Features.from_bytes(job.twin[1])
    else:
        blocks = read_blocks(job.name, max_seconds=60 * settings.limits.track_minutes, advice=TOO_LONG)
        features = analyse(watched(blocks), bars=settings.index.bars).compact()
        content = content_hash(job.name).hex()
    tags = read_tags(job.name)
    record = Record(
        job.name, tags.title, tags.artist, features.duration, content, size, modified, settings.index.bars
    )
    return Entry(record, features.to_bytes(), summary_of(features), outline(features), job.displaces)


def analyse_samples(
    samples: ArrayLike, rate: float, name: str, title: str | None, artist: str | None, settings: Settings
) -> Entry:
    limit = 60 * settings.limits.track_minutes
    blocks = sample_blocks(samples, rate, name=name, max_seconds=limit, advice=TOO_LONG)
    return _without_file(analyse(blocks, bars=settings.index.bars), name, title, artist)


def analyse_chroma(track: ChromaTrack, settings: Settings) -> Entry:
    try:
        features = from_chroma(track.chroma, track.frame_rate, bass=track.bass, beats=track.beats)
    except (ValueError, TypeError) as error:
        raise InputError(track.name, str(error)) from error
    if features.duration > 60 * (limit := settings.limits.track_minutes):
        raise InputError(track.name, f"is too long (the limit is {limit:g} min); check the frame rate")
    return _without_file(features, track.name, track.title, track.artist)


def summary_of(features: Features) -> bytes:
    return features.summary().astype("<f2").tobytes()


def _without_file(features: Features, name: str, title: str | None, artist: str | None) -> Entry:
    if not (
        name and isinstance(name, str) and isinstance(title, str | None) and isinstance(artist, str | None)
    ):
        raise InputError(repr(name), "needs a name; the name, the title and the artist must be text")
    features = features.compact()
    stored = features.to_bytes()
    record = Record(name, title, artist, float(features.duration), digest(stored))
    return Entry(record, stored, summary_of(features), outline(features))
