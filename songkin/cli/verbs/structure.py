"""`songkin structure`."""

from collections.abc import Iterator
from contextlib import closing
from typing import Annotated

from typer import Argument, Option

import songkin
from songkin.cli.options import ConfigOption, FormatOption, JobsOption, QuietOption
from songkin.cli.output import Output
from songkin.cli.sections import VIEW, Exports
from songkin.structure.records import Method, Structure


def run(
    paths: Annotated[list[str], Argument(metavar="PATH", help="Audio files, folders and M3U playlists.")],
    method: Annotated[
        Method, Option(help="How to find repeats. The others are published methods.")
    ] = "default",
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the repeats into a .png, .svg or .pdf file.")
    ] = None,
    lab: Annotated[
        str | None,
        Option(metavar="FILE", help="Write the sections to a .lab file, for Audacity or mir_eval."),
    ] = None,
    clip: Annotated[
        str | None, Option(metavar="FILE", help="Save the chorus as a new .mp3, .ogg, .wav or .flac file.")
    ] = None,
    config: ConfigOption = None,
    jobs: JobsOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Find each song's sections, form and chorus.

    Sections with the same letter are the same music. Music with no repetition is one section, and has no
    chorus. For several songs, give --plot, --lab and --clip a folder in place of a file.
    """
    exports = Exports(paths, plot=plot, lab=lab, clip=clip)
    with Output(format, quiet=quiet) as out:
        found = songkin.find_structures(
            paths, method=method, settings=config, jobs=jobs, progress=out.progress
        )

        def exported() -> Iterator[Structure]:
            for structure in found:
                if structure.error is None:
                    exports.write(structure, out)
                else:
                    out.failure(f"{structure.file}: {structure.error}")
                yield structure

        with closing(found):
            out.items(exported(), VIEW)
