"""The options that verbs share, and opening the index that they name."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import songkin
from songkin.cli.output import Format, Output
from songkin.settings import Settings, Strictness

if TYPE_CHECKING:
    from songkin.api import Index

IndexOption = Annotated[
    str | None,
    Option(
        "--index", metavar="DIR", help="The index's folder. Default: $SONGKIN_INDEX, or your data folder."
    ),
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
    directory: str | None, config: str | None, *, strictness: Strictness | None = None, readonly: bool = True
) -> "Index":
    """Open an index that exists. `--config` overrides its settings, and `--strictness` overrides both."""
    index = songkin.Index.open(directory, settings=config, create=False, readonly=readonly)
    if strictness is None:
        return index
    with index:
        settings = with_strictness(index.settings, strictness)
    return songkin.Index.open(directory, settings=settings, create=False, readonly=readonly)


def note_if_empty(out: Output, index: "Index") -> None:
    if not len(index):
        out.message("The index is empty. Add music with `songkin index FOLDER`.")
