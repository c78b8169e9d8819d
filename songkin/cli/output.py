"""Everything that a verb prints: results on standard output; progress and messages on standard error."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from types import TracebackType
from typing import Any, Generic, Literal, Self, TypeVar

import typer

from songkin.cli import FAILED
from songkin.cli.progress import ProgressLine
from songkin.errors import InputError
from songkin.formats import csv_line, json_line, printable

Format = Literal["table", "json", "jsonl", "csv"]
Item = TypeVar("Item")


@dataclass(frozen=True)
class View(Generic[Item]):
    """How one kind of result looks in each format.

    `text` gives the lines of the table format, and passes what users wrote through `printable`. `record`
    gives one item as JSON. `rows` gives one item as CSV rows with `columns`; by default that is its record.
    """

    text: Callable[[Iterable[Item]], Iterable[str]]
    columns: Sequence[str]
    record: Callable[[Any], Mapping[str, Any]] = asdict
    rows: Callable[[Item], Iterable[Mapping[str, Any]]] | None = None


class _PipeClosed(Exception):
    """Whoever read the results has had enough, as `head` does."""


class Output:
    """One verb's output. Leaving the `with` block after any `failure` ends the command with status 1."""

    def __init__(self, format: Format, *, quiet: bool) -> None:
        self.format = format
        self._quiet = quiet
        self.failed = False
        self._progress = ProgressLine(_write_message)

    def __enter__(self) -> Self:
        if self.format == "csv" and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._progress.erase()
        if isinstance(error, _PipeClosed) or (error is None and self.failed):
            raise typer.Exit(FAILED if self.failed else 0)

    def progress(self, stage: str, done: int, total: int) -> None:
        """The `progress` callback of the API."""
        if not self._quiet:
            self._progress(stage, done, total)

    def message(self, text: str) -> None:
        """Tell the user something that is not a result, unless `--quiet` was given."""
        if not self._quiet:
            self._progress.erase()
            _write_message(printable(text) + "\n")

    def failure(self, text: str) -> None:
        """Report one failed input. The verb carries on."""
        self.failed = True
        self._progress.erase()
        print_error(text)

    def failures(self, errors: Iterable[InputError]) -> list[dict[str, str]]:
        """Report failed inputs, and return them in the form that they take in a JSON record."""
        records = []
        for error in errors:
            self.failure(str(error))
            records.append({"file": error.source, "error": error.cause})
        return records

    def items(self, items: Iterable[Item], view: View[Item]) -> None:
        """Print any number of results, each as soon as it comes. JSON makes them one array."""
        if self.format == "table":
            for line in view.text(items):
                self._write(line + "\n")
        elif self.format == "csv":
            self._write(csv_line(view.columns) + "\n")
            for item in items:
                for row in view.rows(item) if view.rows else [view.record(item)]:
                    self._write(csv_line(row[column] for column in view.columns) + "\n")
        elif self.format == "jsonl":
            for item in items:
                self._write(json_line(view.record(item)) + "\n")
        else:
            lead = "["
            for item in items:
                self._write(f"{lead}{json_line(view.record(item))}\n")
                lead = ","
            self._write("[]\n" if lead == "[" else "]\n")

    def item(self, item: Item, view: View[Item]) -> None:
        """Print a verb's only result. JSON makes it one object."""
        if self.format == "json":
            self._write(json_line(view.record(item)) + "\n")
        else:
            self.items([item], view)

    def summary(self, record: Mapping[str, Any], *lines: str) -> None:
        """Print a verb's only result: `lines` as the table, or else `record`, less its lists in CSV."""
        columns = [name for name, value in record.items() if not isinstance(value, list | tuple | dict)]
        self.item(record, View(lambda _: lines, columns, dict))

    def _write(self, text: str) -> None:
        self._progress.erase()
        try:
            typer.echo(text, nl=False, color=False if os.environ.get("NO_COLOR") else None)
        except OSError as error:
            # Python flushes again at exit, and would complain of the same thing.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise _PipeClosed from error
            raise OSError(error.errno, error.strerror, "standard output") from error


def print_error(text: str) -> None:
    _write_message(f"songkin: {printable(text)}\n")


def _write_message(text: str) -> None:
    """A message that nobody reads is no reason to stop a job."""
    with contextlib.suppress(OSError):
        typer.echo(text, nl=False, err=True, color=True)
