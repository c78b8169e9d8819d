"""`songkin index`."""

from typing import Annotated

from typer import Argument

import songkin
from songkin.cli.options import ConfigOption, FormatOption, IndexOption, JobsOption, QuietOption
from songkin.cli.output import Output
from songkin.formats import counted


def run(
    paths: Annotated[list[str], Argument(metavar="PATH", help="Audio files, folders and M3U playlists.")],
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Add music to the index, which is created if need be.

    Run it again at any time: it adds new files, refreshes changed ones, follows moved ones, and decodes
    nothing else.
    """
    with Output(format, quiet=quiet) as out, songkin.Index.open(directory, settings=config) as index:
        report = index.add(paths, jobs=jobs, progress=out.progress)
        counts = {
            "added": len(report.added),
            "updated": len(report.updated),
            "moved": len(report.moved),
            "unchanged": len(report.unchanged),
            "failed": len(report.failures),
        }
        outcome = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        out.summary(
            {**counts, "tracks": len(index), "failures": out.failures(report.failures)},
            f"{outcome or 'No audio files found'}. The index holds {counted(len(index), 'track')}.",
        )
