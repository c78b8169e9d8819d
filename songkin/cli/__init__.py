"""The command line: one file per verb in `verbs/`, each a thin call to the API."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from songkin.errors import SongkinError, UsageError
from songkin.workers import ONE_THREAD

DONE, FAILED, WRONG_USAGE, INTERRUPTED = 0, 1, 2, 130
OBJECTS_PER_COLLECTION = 50_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. This is the one place where errors become a line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for name in ONE_THREAD:  # the arrays are small: more threads only spin, and --jobs fills the cores
        os.environ.setdefault(name, "1")
    # The libraries make many lasting objects, and sweeping them at start and exit slows a short command.
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        # Imported here, so that Ctrl-C during start-up is handled too.
        from songkin.cli.app import app

        app(arguments, prog_name="songkin")
    except SystemExit as stop:
        return int(stop.code or DONE)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (SongkinError, OSError, MemoryError) as error:
        from songkin.cli.output import print_error

        print_error(_describe(error))
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    return DONE


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller --jobs"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
