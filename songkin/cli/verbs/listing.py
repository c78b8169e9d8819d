"""`songkin list`."""

from collections.abc import Iterable, Iterator
from dataclasses import fields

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
from songkin.formats import clock, label
from songkin.results import Track


def _text(tracks: Iterable[Track]) -> Iterator[str]:
    columns = [
        Column("id", number=True),
        Column("length", number=True),
        Column("song"),
        Column("file", path=True),
    ]
    rows = [(str(track.id), clock(track.duration), label(track), short_path(track.track)) for track in tracks]
    if rows:
        yield from table(columns, rows)


TRACKS = View(_text, [field.name for field in fields(Track)])


def run(
    directory: IndexOption = None,
    config: ConfigOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """List the indexed tracks."""
    with Output(format, quiet=quiet) as out, open_index(directory, config) as index:
        note_if_empty(out, index)
        out.items(index.tracks(), TRACKS)
