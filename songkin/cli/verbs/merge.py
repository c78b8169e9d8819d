"""`songkin merge`."""

from typing import Annotated

from typer import Argument

import songkin
from songkin.cli.options import (
    FormatOption,
    IndexOption,
    JobsOption,
    QuietOption,
    VocabularyOption,
    only_index,
    open_index,
)
from songkin.cli.output import Output
from songkin.cli.verbs.index import show_report


def run(
    sources: Annotated[list[str], Argument(metavar="SOURCE", help="The folders of the indexes to add.")],
    directory: IndexOption = None,
    vocabulary_from: VocabularyOption = None,
    jobs: JobsOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Add the tracks of other indexes to this one, which is created if need be.

    No audio is read, and the sources stay as they are. Run it again at any time: it adds only what is new.
    """
    with Output(format, quiet=quiet) as out:
        report = songkin.merge(
            sources, only_index(directory), vocabulary_from=vocabulary_from, jobs=jobs, progress=out.progress
        )
        with open_index(directory, None) as index:
            show_report(out, report, len(index), nothing="No tracks found")
