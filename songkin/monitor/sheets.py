"""The cue sheet and the totals, made from the records of `results.jsonl`."""

import codecs
from collections.abc import Iterable, Iterator, Sequence

from songkin.formats import MATCH_COLUMNS, PLACE_COLUMNS, csv_line
from songkin.monitor.journal import Record

CUE_COLUMNS = ("query", "start", "end", "seconds", *MATCH_COLUMNS, "chorus", *PLACE_COLUMNS)
TRACK_COLUMNS = ("id", "track", "title", "artist")
SUM_COLUMNS = ("files", "uses", "chorus_uses", "seconds", "recording_seconds", "cover_seconds")
TOTAL_COLUMNS = (*TRACK_COLUMNS, *SUM_COLUMNS)


def cue_rows(record: Record) -> list[Record]:
    """A row for each segment of one file, in the order of playing."""
    rows = [
        {
            **match,
            **segment,
            "query": record["query"],
            "start": _timecode(segment["query_start"]),
            "end": _timecode(segment["query_end"]),
            "seconds": round(segment["query_end"] - segment["query_start"], 2),
            "chorus": "yes" if use["chorus"] else "no",
        }
        for match, evidence in zip(record["matches"], record["evidence"], strict=True)
        for segment, use in zip(match["segments"], evidence["segments"], strict=True)
    ]
    return sorted(rows, key=lambda row: row["query_start"])


def total_rows(records: Iterable[Record]) -> list[Record]:
    """A row for each track that was used, the longest used first."""
    totals: dict[str, Record] = {}
    for record in records:
        cues = cue_rows(record)
        for cue in cues:
            total = totals.setdefault(cue["track"], dict.fromkeys(SUM_COLUMNS, 0))
            total.update({column: cue[column] for column in TRACK_COLUMNS})
            total["uses"] += 1
            total["chorus_uses"] += cue["chorus"] == "yes"
            for column in ("seconds", f"{cue['verdict']}_seconds"):
                total[column] = round(total[column] + cue["seconds"], 2)
        for track in {cue["track"] for cue in cues}:
            totals[track]["files"] += 1
    return sorted(totals.values(), key=lambda total: (-total["seconds"], total["track"]))


def sheet(columns: Sequence[str], rows: Iterable[Record]) -> Iterator[bytes]:
    """CSV with a byte-order mark, without which Excel does not read UTF-8."""
    yield codecs.BOM_UTF8 + f"{csv_line(columns)}\r\n".encode()
    for row in rows:
        yield f"{csv_line(row[column] for column in columns)}\r\n".encode()


def _timecode(seconds: float) -> str:
    """Always with hours, since a spreadsheet reads 3:20 as three hours and twenty minutes."""
    minutes, whole = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{whole:02}"
