"""`songkin demo`."""

from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

import songkin
from songkin.cli.matches import show_results
from songkin.cli.options import FormatOption, JobsOption, QuietOption
from songkin.cli.output import Output


def run(
    keep: Annotated[
        str | None, Option("--out", metavar="DIR", help="Keep the songs and their index in this new folder.")
    ] = None,
    jobs: JobsOption = None,
    quiet: QuietOption = False,
    format: FormatOption = "table",
) -> None:
    """Make a small collection, index it and search it.

    It works in a temporary folder, and never touches your own index.
    """
    from songkin.demo import write_demo

    place = nullcontext(keep) if keep else TemporaryDirectory(prefix="songkin-demo-")
    with Output(format, quiet=quiet) as out, place as name:
        folder = Path(name).resolve()
        songs, queries = write_demo(folder)
        out.message("Indexing a synthesised collection. A first run also compiles the search, and is slower.")
        with songkin.Index.open(folder / "index") as index:
            out.failures(index.add(songs, jobs=jobs).failures)
            out.message(f"Searching its {len(index)} songs for:")
            for query in queries:
                out.message(f"  {query.path.name:13} {query.story}")
            out.message("")
            show_results(out, (index.query(query.path) for query in queries), folder=str(folder))
        out.message("")
        out.message("Next: `songkin index FOLDER` on your own music, then `songkin query FILE`.")
