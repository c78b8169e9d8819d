"""Turning results into text that is safe to print, to parse and to open in a spreadsheet.

Tags and file names come from strangers. They may hold terminal escapes, formulas, or bytes that are not
UTF-8, which Python carries as lone surrogates.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

from songkin.results import Match, QueryResult, Track

# Control characters, line separators, the marks that reorder text, and surrogates.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# Spreadsheets in East Asian locales also start a formula at the full-width signs.
FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")

MATCH_COLUMNS = ("id", "track", "title", "artist", "score", "verdict")
PLACE_COLUMNS = ("query_start", "query_end", "track_start", "track_end", "tempo", "pitch")
SEGMENT_COLUMNS = ("query", *MATCH_COLUMNS, *PLACE_COLUMNS, "error")


def printable(text: str) -> str:
    r"""One line of plain text: control characters and undecodable bytes become escapes such as `\x1b`."""
    return UNPRINTABLE.sub(_escape, text)


def _escape(found: re.Match[str]) -> str:
    code = ord(found[0])
    if 0xDC80 <= code <= 0xDCFF:  # a byte of a file name
        code -= 0xDC00
    return f"\\x{code:02x}" if code <= 0xFF else f"\\u{code:04x}"


def json_line(record: Any) -> str:
    """JSON on one line, in ASCII. A path that is not UTF-8 reads back in Python as the same path."""
    return json.dumps(record, allow_nan=False)


def csv_line(cells: Iterable[object]) -> str:
    """One CSV row, with no line ending. Text that a spreadsheet would run as a formula gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(_cell, cells))
    return line.getvalue()


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(FORMULA_SIGNS) else text


def segment_rows(result: QueryResult) -> Iterator[dict[str, Any]]:
    """A result as flat rows of `SEGMENT_COLUMNS`: one per segment, and at least one per match and query."""
    query = dict.fromkeys(SEGMENT_COLUMNS) | {"query": result.query, "error": result.error}
    if not result.matches:
        yield query
    for match in result.matches:
        row = query | {column: getattr(match, column) for column in MATCH_COLUMNS}
        # A row has its segment's own verdict, unless the whole match is under the threshold.
        rejected = {"verdict": "none"} if match.verdict == "none" else {}
        yield from [row | asdict(segment) | rejected for segment in match.segments] or [row]


def clock(seconds: float) -> str:
    """A time as m:ss, or h:mm:ss from one hour."""
    minutes, whole = divmod(max(round(seconds), 0), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{whole:02}" if hours else f"{minutes}:{whole:02}"


def label(track: Track | Match) -> str:
    """What to call a track: "Title - Artist", with the file's name for a missing title."""
    title = track.title or os.path.basename(track.track) or track.track
    return f"{title} - {track.artist}" if track.artist else title


def counted(number: int, noun: str) -> str:
    """As in "1 track" and "1,200 tracks"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
