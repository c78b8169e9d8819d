"""`songkin query`."""

from contextlib import closing
from typing import Annotated

from typer import Argument, Option

from songkin.cli.matches import show_results
from songkin.cli.options import (
    AllOption,
    ConfigOption,
    FormatOption,
    IndexOption,
    JobsOption,
    PlotOption,
    QuietOption,
    SchedulerOption,
    StrictnessOption,
    connect,
    note_if_empty,
    open_index,
)
from songkin.cli.output import Output
from songkin.errors import UsageError


def run(
    paths: Annotated[list[str], Argument(metavar="PATH", help="Audio files, folders and M3U playlists.")],
    top: Annotated[int | None, Option(min=1, metavar="N", help="At most this many matches a file.")] = None,
    include_all: AllOption = False,
    strictness: StrictnessOption = None,
    plot: PlotOption = None,
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Name the indexed songs in each file.

    A match is a `recording` (the indexed audio itself, however altered) or a `cover` (the same music,
    performed again). Under it, each line gives a stretch of the file and the stretch of the track that it
    comes from.
    """
    plotted = None if plot is None else _only_file(paths)
    sharded = len(directory or ()) > 1  # then a cluster's workers take a shard each, and not a file
    with (
        Output(format, quiet=quiet) as out,
        connect(scheduler) as cluster,
        open_index(directory, config, strictness=strictness, shards_on=cluster if sharded else None) as index,
    ):
        note_if_empty(out, index)
        pool = None if sharded else cluster
        results = index.query_many(
            paths, top=top, include_all=include_all, jobs=jobs, pool=pool, progress=out.progress
        )
        with closing(results):
            show_results(out, results)
        if plot is not None and plotted and not out.failed:
            from songkin.web.plot import save_plot

            save_plot(plot, plotted, index=index)


def _only_file(paths: list[str]) -> str | None:
    from songkin.audio import find_audio

    files = list(find_audio(paths))
    if len(files) != 1:
        raise UsageError(f"--plot draws one query, not {len(files)}; give a single file")
    return files[0] if isinstance(files[0], str) else None
