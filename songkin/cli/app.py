"""The Typer application. To add a verb, write its function in `verbs/` and name it in `VERBS`."""

from collections.abc import Callable
from typing import Annotated

import typer

from songkin.cli.verbs import (
    check,
    compare,
    demo,
    duplicates,
    evaluate,
    index,
    info,
    listing,
    merge,
    monitor,
    query,
    rebuild,
    remove,
    serve,
    similar,
    structure,
)

# In the order of `--help`. A verb imports anything heavy inside its function, to keep `--help` quick.
VERBS: dict[str, Callable[..., None]] = {
    "index": index.run,
    "query": query.run,
    "compare": compare.run,
    "monitor": monitor.run,
    "duplicates": duplicates.run,
    "similar": similar.run,
    "structure": structure.run,
    "list": listing.run,
    "remove": remove.run,
    "info": info.run,
    "check": check.run,
    "rebuild": rebuild.run,
    "merge": merge.run,
    "evaluate": evaluate.run,
    "serve": serve.run,
    "demo": demo.run,
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name, verb in VERBS.items():
    app.command(name)(verb)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"songkin {version('songkin')}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find the songs inside a cover, remix, mashup, sped-up upload or broadcast.

    Try `songkin demo`. Then `songkin index FOLDER` reads your music, and `songkin query FILE` searches it.
    """
