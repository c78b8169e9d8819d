"""Printing the record that `query`, `compare`, `monitor` and `demo` share."""

from collections.abc import Iterable, Iterator
from functools import partial

import typer

from songkin.cli.output import Output, View
from songkin.cli.tables import short_path
from songkin.formats import SEGMENT_COLUMNS, clock, label, printable, segment_rows
from songkin.results import Match, QueryResult, Segment

COLOURS = {"recording": "green", "cover": "cyan", "none": None}
INDENT = " " * len("  recording  0.00  ")


def show_results(out: Output, results: Iterable[QueryResult], *, folder: str | None = None) -> None:
    """Print each result as it comes, and report those that failed. See `short_path` for `folder`."""

    def reported() -> Iterator[QueryResult]:
        for result in results:
            if result.error is not None:
                out.failure(f"{result.query}: {result.error}")
            yield result

    out.items(
        reported(), View(partial(_text, folder=folder), SEGMENT_COLUMNS, QueryResult.record, segment_rows)
    )


def _text(results: Iterable[QueryResult], folder: str | None) -> Iterator[str]:
    for number, result in enumerate(result for result in results if result.error is None):
        if number:
            yield ""
        length = "" if result.duration is None else f" ({clock(result.duration)})"
        yield typer.style(printable(short_path(result.query, folder)), bold=True) + length
        if all(match.verdict == "none" for match in result.matches):
            yield "  no match; the nearest tracks are:" if result.matches else "  no match"
        for match in result.matches:
            yield from _match(match, printable(short_path(match.track, folder)))


def _match(match: Match, path: str) -> Iterator[str]:
    tagged = match.title or match.artist
    verdict = typer.style(f"{match.verdict:9}", fg=COLOURS[match.verdict])
    yield f"  {verdict}  {match.score:.2f}  {printable(label(match)) if tagged else path}"
    if tagged:
        yield INDENT + typer.style(path, dim=True)
    for segment in match.segments:
        differs = match.verdict not in ("none", segment.verdict)
        yield INDENT + _segment(segment) + (f", {segment.verdict}" if differs else "")


def _segment(segment: Segment) -> str:
    pitch = f"{segment.pitch:+.1f}" if round(segment.pitch, 1) else "0"
    return (
        f"{clock(segment.query_start)}-{clock(segment.query_end)} "
        f"from {clock(segment.track_start)}-{clock(segment.track_end)}, "
        f"tempo {segment.tempo:.2f}x, pitch {pitch}"
    )
