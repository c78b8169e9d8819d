"""`songkin index`."""

from typing import Annotated

from typer import Argument

import songkin
from songkin.cli.options import (
    ConfigOption,
    FormatOption,
    IndexOption,
    JobsOption,
    QuietOption,
    SchedulerOption,
    VocabularyOption,
    connect,
    only_index,
)
from songkin.cli.output import Output
from songkin.formats import counted


def run(
    paths: Annotated[list[str], Argument(metavar="PATH", help="Audio files, folders and M3U playlists.")],
    directory: IndexOption = None,
    vocabulary_from: VocabularyOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Add music to the index, which is created if need be.

    Run it again at any time: it adds new files, refreshes changed ones, follows moved ones, and decodes
    nothing else.
    """
    target = only_index(directory)
    with (
        Output(format, quiet=quiet) as out,
        connect(scheduler) as cluster,
        songkin.Index.open(target, settings=config, vocabulary_from=vocabulary_from) as index,
    ):
        report = index.add(paths, jobs=jobs, pool=cluster, progress=out.progress)
        show_report(out, report, len(index), nothing="No audio files found")


def show_report(out: Output, report: "songkin.AddReport", tracks: int, *, nothing: str) -> None:
    counts = {
        "added": len(report.added),
        "updated": len(report.updated),
        "moved": len(report.moved),
        "unchanged": len(report.unchanged),
        "failed": len(report.failures),
    }
    outcome = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    out.summary(
        {**counts, "tracks": tracks, "failures": out.failures(report.failures)},
        f"{outcome or nothing}. The index holds {counted(tracks, 'track')}.",
    )
