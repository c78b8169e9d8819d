"""`songkin remove`."""

from typing import Annotated

from typer import Argument

from songkin.cli.options import ConfigOption, FormatOption, IndexOption, QuietOption, open_index
from songkin.cli.output import Output
from songkin.cli.verbs.listing import TRACKS
from songkin.formats import counted


def run(
    targets: Annotated[
        list[str], Argument(metavar="TRACK", help="Ids from `songkin list`, files, or folders of files.")
    ],
    directory: IndexOption = None,
    config: ConfigOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Take tracks out of the index.

    It lists what it removed. The audio files are not touched, and need not exist any more.
    """
    with Output(format, quiet=quiet) as out, open_index(directory, config, readonly=False) as index:
        report = index.remove(targets, progress=out.progress)
        out.failures(report.failures)
        out.items(report.removed, TRACKS)
        out.message(f"{len(report.removed):,} removed. The index holds {counted(len(index), 'track')}.")
