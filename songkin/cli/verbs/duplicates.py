"""`songkin duplicates`."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from songkin.cli.options import (
    ConfigOption,
    FormatOption,
    IndexOption,
    JobsOption,
    QuietOption,
    SchedulerOption,
    StrictnessOption,
    connect,
    note_if_empty,
    open_index,
)
from songkin.cli.output import Output, View
from songkin.cli.tables import Column, short_path, table
from songkin.formats import clock, label
from songkin.results import Track

if TYPE_CHECKING:
    from songkin import VersionGroup

Numbered = tuple[int, "VersionGroup"]


def _members(numbered: Numbered) -> Iterator[tuple[int, int, Track]]:
    for recording, tracks in enumerate(numbered[1].recordings, 1):
        yield from ((numbered[0], recording, track) for track in tracks)


def _text(groups: Iterable[Numbered]) -> Iterator[str]:
    numbers = [Column(heading, number=True) for heading in ("group", "recording", "id", "length")]
    rows = [
        (
            str(group),
            str(recording),
            str(track.id),
            clock(track.duration),
            label(track),
            short_path(track.track),
        )
        for numbered in groups
        for group, recording, track in _members(numbered)
    ]
    yield from (
        table([*numbers, Column("song"), Column("file", path=True)], rows) if rows else ["no duplicates"]
    )


def _record(numbered: Numbered) -> dict[str, Any]:
    return {"group": numbered[0], **asdict(numbered[1])}


def _rows(numbered: Numbered) -> Iterator[dict[str, Any]]:
    for group, recording, track in _members(numbered):
        yield {"group": group, "recording": recording, **asdict(track)}


GROUPS = View(_text, ["group", "recording", *(field.name for field in fields(Track))], _record, _rows)


def run(
    strictness: StrictnessOption = None,
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Group the indexed tracks that are versions of one song.

    Within a group, tracks with the same `recording` number are the same audio, and those with different
    numbers are covers of each other. No audio is read, and nothing is changed.
    """
    with (
        Output(format, quiet=quiet) as out,
        connect(scheduler) as cluster,
        open_index(directory, config, strictness=strictness) as index,
    ):
        note_if_empty(out, index)
        report = index.duplicates(jobs=jobs, pool=cluster, progress=out.progress)
        out.failures(report.failures)
        out.items(enumerate(report.groups, 1), GROUPS)
