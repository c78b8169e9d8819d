"""The options that verbs share, and opening the index that they name."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

import songkin
from songkin.cli.output import Format, Output
from songkin.errors import UsageError
from songkin.settings import Settings, Strictness

if TYPE_CHECKING:
    from songkin.api import Index
    from songkin.cluster import Cluster

IndexOption = Annotated[
    list[str] | None,
    Option(
        "--index",
        metavar="DIR",
        help="The index's folder; repeat it to read shards. Default: $SONGKIN_INDEX, or your data folder.",
    ),
]
SchedulerOption = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at tcp://HOST:PORT.")
]
VocabularyOption = Annotated[
    str | None,
    Option("--vocabulary-from", metavar="DIR", help="Make a shard, with the vocabulary of this other index."),
]
ConfigOption = Annotated[
    str | None,
    Option("--config", metavar="FILE", help="A TOML file of settings, or 'paper' for the published method."),
]
JobsOption = Annotated[
    int | None, Option("--jobs", "-j", min=1, metavar="N", help="Worker processes. Default: one a core.")
]
QuietOption = Annotated[bool, Option("--quiet", "-q", help="Print only results and errors.")]
FormatOption = Annotated[Format, Option("--format", help="How to print the results.")]
AllOption = Annotated[bool, Option("--all", help="Add the best candidates under the threshold.")]
StrictnessOption = Annotated[
    Strictness | None,
    Option("--strictness", help="Lenient finds more, strict errs less. Default: as in the settings, normal."),
]
PlotOption = Annotated[
    str | None, Option("--plot", metavar="FILE", help="Draw the evidence into a .png, .svg or .pdf file.")
]


def with_strictness(settings: Settings, strictness: Strictness | None) -> Settings:
    return settings.updated({"search": {"strictness": strictness}}) if strictness else settings


def open_index(
    directory: list[str] | None,
    config: str | None,
    *,
    strictness: Strictness | None = None,
    readonly: bool = True,
    shards_on: "Cluster | None" = None,
) -> "Index":
    """Open an index that exists. `--config` overrides its settings, and `--strictness` overrides both."""
    opener = partial(songkin.Index.open, directory or None, create=False, readonly=readonly)
    if shards_on and directory:
        opener = partial(shards_on.open_shards, directory)
    index = opener(settings=config)
    if strictness is None:
        return index
    with index:
        settings = with_strictness(index.settings, strictness)
    return opener(settings=settings)


def only_index(directory: list[str] | None) -> str | None:
    """The folder for a verb that creates or changes an index."""
    if directory and len(directory) > 1:
        raise UsageError("shards are changed one at a time; give --index once")
    return directory[0] if directory else None


@contextmanager
def connect(scheduler: str | None) -> Iterator["Cluster | None"]:
    """The cluster of `--scheduler`. Dask's log is silenced, as each failure gets one line of our own."""
    if scheduler is None:
        yield None
        return
    import logging

    from songkin.cluster import Cluster

    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with Cluster(scheduler) as cluster:
        yield cluster


def note_if_empty(out: Output, index: "Index") -> None:
    if not len(index):
        out.message("The index is empty. Add music with `songkin index FOLDER`.")
