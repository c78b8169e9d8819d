"""`songkin monitor`."""

import os
from typing import Annotated

from typer import Argument, Exit, Option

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
from songkin.cli.output import Output
from songkin.formats import counted, printable

MATCHED = 3  # the exit status


def run(
    paths: Annotated[list[str], Argument(metavar="PATH", help="Audio files, folders and M3U playlists.")],
    folder: Annotated[str, Option("--out", metavar="DIR", help="The job's folder, for its results.")],
    min_duration: Annotated[
        float, Option(min=0, metavar="SECONDS", help="Leave out a track that a file uses for less than this.")
    ] = 0,
    exit_on_match: Annotated[
        bool, Option("--exit-on-match", help=f"Exit with status {MATCHED} when any file has a match.")
    ] = False,
    no_excerpts: Annotated[bool, Option("--no-excerpts", help="Save no audio for the report.")] = False,
    prune: Annotated[bool, Option("--prune", help="Forget earlier files that are not given now.")] = False,
    strictness: StrictnessOption = None,
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Search uploads and long recordings, and write a report.

    DIR gets results.jsonl, a cue sheet, totals for each track, and report.html. Run it again at any time: it
    resumes, and searches only new and changed files, or all of them if the index or the settings changed.
    """
    with (
        Output(format, quiet=quiet) as out,
        connect(scheduler) as cluster,
        open_index(directory, config, strictness=strictness) as index,
    ):
        note_if_empty(out, index)
        report = index.monitor(
            paths,
            folder,
            min_duration=min_duration,
            excerpts=not no_excerpts,
            prune=prune,
            jobs=jobs,
            pool=cluster,
            progress=out.progress,
        )
        if report.outdated:
            out.message(f"The index or settings changed: searched {counted(report.outdated, 'file')} again.")
        failed = len(report.failures)
        kept = f" Kept the results of {counted(report.kept, 'earlier file')}." if report.kept else ""
        out.summary(
            {**vars(report), "failed": failed, "failures": out.failures(report.failures)},
            f"{counted(report.files, 'file')}, {report.searched:,} searched now: "
            f"{report.matched:,} with a match, {failed:,} failed.{kept}",
            f"Report: {printable(os.path.join(folder, 'report.html'))}",
        )
        if exit_on_match and report.matched:
            raise Exit(MATCHED)
