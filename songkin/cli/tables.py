"""Aligned columns for the table format."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import typer

from songkin.formats import printable

GAP = "  "
ELLIPSIS = "..."
NARROWEST = 12  # cells that a column keeps when the terminal is too narrow


@dataclass(frozen=True)
class Column:
    """A `number` is aligned to the right. A `path` that does not fit loses its start, and not its end."""

    heading: str
    number: bool = False
    path: bool = False


def table(columns: Sequence[Column], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Headings and rows. On a terminal the widest columns are cut to fit; in a pipe nothing is cut."""
    from rich.cells import cell_len

    lines = [[column.heading for column in columns], *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, cells)) for cells in zip(*lines, strict=True)]
    if sys.stdout is not None and sys.stdout.isatty():
        room = shutil.get_terminal_size().columns - len(GAP) * (len(columns) - 1)
        while sum(widths) > room and max(widths) > NARROWEST:
            widths[widths.index(max(widths))] -= 1

    def fit(cell: str, column: Column, width: int) -> str:
        if cell_len(cell) > width:
            cell = cell[-width:] if column.path else cell[:width]
            while cell_len(cell) > width - len(ELLIPSIS):
                cell = cell[1:] if column.path else cell[:-1]
            cell = ELLIPSIS + cell if column.path else cell + ELLIPSIS
        padding = " " * (width - cell_len(cell))
        return padding + cell if column.number else cell + padding

    for number, cells in enumerate(lines):
        line = GAP.join(map(fit, cells, columns, widths)).rstrip()
        yield line if number else typer.style(line, bold=True)


def facts(pairs: Sequence[tuple[str, str]]) -> Iterator[str]:
    """Names and their values, one pair a line."""
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        yield typer.style(name.ljust(width), bold=True) + GAP + printable(value)


def short_path(path: str, folder: str | None = None) -> str:
    """A path relative to `folder`, by default the working one, if it lies inside."""
    with contextlib.suppress(OSError):  # the working folder may have been deleted
        return path.removeprefix((folder or os.getcwd()) + os.sep)
    return path
