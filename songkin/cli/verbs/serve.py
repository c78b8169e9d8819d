"""`songkin serve`."""

import signal
import sys
from contextlib import closing
from typing import Annotated

from typer import Option

from songkin.cli.options import (
    ConfigOption,
    IndexOption,
    QuietOption,
    StrictnessOption,
    note_if_empty,
    open_index,
)
from songkin.cli.output import Output
from songkin.errors import UsageError
from songkin.formats import counted

EXTRA_MODULES = ("fastapi", "starlette", "uvicorn", "python_multipart")


def run(
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="The port; 0 takes a free one.")] = 8765,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="The IP address. Any but a loopback one needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None, Option(envvar="SONGKIN_TOKEN", metavar="WORD", help="A secret that clients must send.")
    ] = None,
    max_upload: Annotated[int, Option(min=1, metavar="MB", help="The largest file to accept.")] = 200,
    strictness: StrictnessOption = None,
    directory: IndexOption = None,
    config: ConfigOption = None,
    jobs: Annotated[
        int | None, Option("--jobs", "-j", min=1, metavar="N", help="Searches at once. Default: one a core.")
    ] = None,
    quiet: QuietOption = False,
) -> None:
    """Search and listen in a browser, or over HTTP.

    Prints the page's address once it is ready, and runs until Ctrl-C. It never changes the index, and finds
    the songs that are indexed meanwhile.
    """
    try:
        from songkin.web import server
        from songkin.web.server_api import Service
        from songkin.web.server_guard import Access
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in EXTRA_MODULES:
            raise
        advice = 'run `pip install ".[serve]"` in songkin\'s source folder'
        raise UsageError(f"serve needs the serve extra; {advice}") from error
    from songkin.workers import count_jobs

    access = Access(host, token)
    with (
        Output("table", quiet=quiet) as out,
        open_index(directory, config, strictness=strictness) as index,
        server.listen(access, port) as listener,
        closing(Service(index, jobs=count_jobs(jobs), max_upload_bytes=max_upload * 10**6)) as service,
    ):
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that temporary files are still removed
        note_if_empty(out, index)
        out.message("Warming up. The first time, this compiles code and can take a minute.")
        server.warm(index)
        out.message(f"Serving {counted(len(index), 'track')} until Ctrl-C, at:")
        out.summary({}, server.url_of(listener))
        server.make_server(service, access).run([listener])
