"""`songkin similar`."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from typing import Annotated, Any

from typer import Argument, Option

from songkin.cli.options import (
    ConfigOption,
    FormatOption,
    IndexOption,
    QuietOption,
    note_if_empty,
    open_index,
)
from songkin.cli.output import Output, View
from songkin.cli.tables import Column, short_path, table
from songkin.errors import UsageError
from songkin.formats import clock, counted
from songkin.results import SimilarBy, SimilarResult, SimilarTrack

BY_HELP = (
    "sound (the default) is timbre plus rhythm. chroma, mfcc and chroma-mfcc correlate beat by beat, "
    "and boundary does so at one place."
)


def run(
    file: Annotated[str | None, Argument(metavar="FILE", help="An audio file.")] = None,
    track: Annotated[
        int | None, Option(metavar="ID", help="Start from this indexed track, in place of a file.")
    ] = None,
    by: Annotated[SimilarBy | None, Option(help=BY_HELP)] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Use only the 10 s from here, given as 75 or 1:15.")
    ] = None,
    same_tempo: Annotated[
        bool, Option("--same-tempo", help="List only songs within 5% of its tempo.")
    ] = False,
    keep_versions: Annotated[bool, Option("--keep-versions", help="List its copies and covers too.")] = False,
    top: Annotated[int, Option(min=1, metavar="N", help="How many songs to list.")] = 10,
    directory: IndexOption = None,
    config: ConfigOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """List unrelated songs that sound like a song, or like 10 s of it.

    The song itself and its versions are left out; `songkin query` finds those.
    """
    source = file if track is None else track
    if source is None or (file is not None and track is not None):
        raise UsageError("give either a FILE or --track ID")
    seconds = None if start is None else _seconds(start)
    with Output(format, quiet=quiet) as out, open_index(directory, config) as index:
        note_if_empty(out, index)
        result = index.similar(
            source, by=by, top=top, start=seconds, same_tempo=same_tempo, keep_versions=keep_versions
        )
        out.item(result, VIEW)
        out.message(f"Compared by {result.by} with {result.compared:,} of {counted(len(index), 'track')}.")
        if result.versions:
            out.message(
                f"Left out {counted(len(result.versions), 'version')} of it; --keep-versions lists all."
            )


def _seconds(time: str) -> float:
    parts = time.split(":")
    if len(parts) > 3 or not all(part.replace(".", "", 1).isdecimal() for part in parts):
        raise UsageError(f"--start must be a time such as 75 or 1:15, not {time!r}")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(parts)))


def _text(results: Iterable[SimilarResult]) -> Iterator[str]:
    for result in results:
        if not result.tracks:
            yield "no similar songs"
            continue
        columns = [Column("score", number=True), Column("id", number=True)]
        if result.tracks[0].track_start is not None:
            columns += [Column("query at", number=True), Column("track at", number=True)]
        columns += [Column("title"), Column("artist"), Column("track", path=True)]
        yield from table(columns, map(_cells, result.tracks))


def _cells(track: SimilarTrack) -> list[str]:
    times = [clock(time) for time in (track.query_start, track.track_start) if time is not None]
    names = [track.title or "", track.artist or "", short_path(track.track)]
    return [f"{track.score:.2f}", str(track.id), *times, *names]


def _rows(result: SimilarResult) -> Iterator[dict[str, Any]]:
    return ({"query": result.query, "by": result.by, **asdict(track)} for track in result.tracks)


VIEW = View(
    _text, ("query", "by", *(field.name for field in fields(SimilarTrack))), SimilarResult.record, _rows
)
