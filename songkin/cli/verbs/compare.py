"""`songkin compare`."""

import os
from typing import Annotated

from typer import Argument

import songkin
from songkin.cli.matches import show_results
from songkin.cli.options import (
    AllOption,
    ConfigOption,
    FormatOption,
    PlotOption,
    QuietOption,
    StrictnessOption,
    with_strictness,
)
from songkin.cli.output import Output
from songkin.errors import InputError
from songkin.results import QueryResult
from songkin.settings import load_settings


def run(
    query: Annotated[str, Argument(metavar="A", help="The file to search in, such as an upload.")],
    track: Annotated[str, Argument(metavar="B", help="The song to search for.")],
    include_all: AllOption = False,
    strictness: StrictnessOption = None,
    plot: PlotOption = None,
    config: ConfigOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Say whether A uses the song B, with no index.

    The answer is the one that `songkin query A` gives for an index that holds only B.
    """
    settings = with_strictness(load_settings(config), strictness)
    with Output(format, quiet=quiet) as out:
        try:
            result = songkin.compare(query, track, settings=settings, include_all=include_all)
        except InputError as error:
            about_query = os.path.realpath(error.source) == os.path.realpath(query)
            result = QueryResult(query, error.cause if about_query else str(error), ())
        show_results(out, [result])
        if plot is not None and not out.failed:
            from songkin.web.plot import save_plot

            save_plot(plot, query, track_path=track, settings=settings)
