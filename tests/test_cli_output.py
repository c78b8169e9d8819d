"""What the command line prints, given results."""

import csv
import io
import json
import sys
from dataclasses import replace

import pytest
import typer
from rich.cells import cell_len

from songkin.cli.matches import show_results
from songkin.cli.output import Output
from songkin.cli.progress import ProgressLine
from songkin.cli.tables import Column, table
from songkin.formats import clock, csv_line, printable
from songkin.results import Match, QueryResult, Segment

SEGMENTS = (Segment(12.0, 41.4, 63.2, 100.1, 1.25, 3.86), Segment(60.0, 70.0, 0.0, 10.0, 1.0, -0.02))
MATCH = Match(17, "/music/b.flac", "B", "C", 0.93, "recording", SEGMENTS)
FOUND = QueryResult("uploads/a.mp3", None, (MATCH,), 200.0)
NOTHING = QueryResult("uploads/b.mp3", None, (), 30.0)


def shown(capsys, format, *results):
    with Output(format, quiet=False) as out:
        show_results(out, results)
    return capsys.readouterr().out


def test_table_reads_as_a_report(capsys):
    assert shown(capsys, "table", FOUND, NOTHING).splitlines() == [
        "uploads/a.mp3 (3:20)",
        "  recording  0.93  B - C",
        "                   /music/b.flac",
        "                   0:12-0:41 from 1:03-1:40, tempo 1.25x, pitch +3.9",
        "                   1:00-1:10 from 0:00-0:10, tempo 1.00x, pitch 0",
        "",
        "uploads/b.mp3 (0:30)",
        "  no match",
    ]


def test_candidates_under_the_threshold_are_still_no_match(capsys):
    near = replace(FOUND, matches=(replace(MATCH, verdict="none", segments=()),))
    assert "no match" in shown(capsys, "table", near)
    assert len(shown(capsys, "csv", near).splitlines()) == 2


def test_a_segment_shows_its_own_verdict_unless_the_match_has_none(capsys):
    mixed = replace(MATCH, segments=(SEGMENTS[0], replace(SEGMENTS[1], verdict="cover")))
    result = replace(FOUND, matches=(mixed, replace(mixed, verdict="none")))
    assert shown(capsys, "table", result).count(", cover") == 1
    rows = csv.DictReader(io.StringIO(shown(capsys, "csv", result)))
    assert [row["verdict"] for row in rows] == ["recording", "cover", "none", "none"]
    assert rows.fieldnames.count("verdict") == 1


@pytest.mark.parametrize("results", [(), (FOUND,), (FOUND, NOTHING)])
def test_json_and_jsonl_hold_the_same_records(capsys, results):
    records = [result.record() for result in results]
    assert json.loads(shown(capsys, "json", *results)) == records
    assert [json.loads(line) for line in shown(capsys, "jsonl", *results).splitlines()] == records


def test_csv_has_a_row_per_segment_and_one_for_no_match(capsys):
    rows = list(csv.DictReader(io.StringIO(shown(capsys, "csv", FOUND, NOTHING))))
    assert [(row["query"], row["id"], row["pitch"]) for row in rows] == [
        ("uploads/a.mp3", "17", "3.86"),
        ("uploads/a.mp3", "17", "-0.02"),
        ("uploads/b.mp3", "", ""),
    ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-M-", "@home", "  =1", "\uff1d1", '=T("a,b")'])
def test_csv_keeps_formulas_as_text(text):
    assert next(csv.reader([csv_line([text, -1.5, "a=b"])])) == [f"'{text}", "-1.5", "a=b"]


def test_a_failed_query_is_recorded_and_ends_with_status_1(capsys):
    with pytest.raises(typer.Exit) as stop:
        shown(capsys, "jsonl", QueryResult("bad.mp3", "is empty", ()), FOUND)
    out, err = capsys.readouterr()
    assert stop.value.exit_code == 1
    assert [json.loads(line)["error"] for line in out.splitlines()] == ["is empty", None]
    assert err == "songkin: bad.mp3: is empty\n"


@pytest.mark.parametrize("format", ["table", "csv", "json", "jsonl"])
def test_odd_tags_and_names_print_as_plain_text(capsys, format):
    odd = replace(MATCH, title="\x1b[2J[bold]x\r\n\x9b\u202e", track="/music/caf\udce9.mp3")
    text = shown(capsys, format, replace(FOUND, matches=(odd,)))
    assert text.replace("\n", "").isprintable()
    assert "[bold]x" in text
    if format == "jsonl":
        assert json.loads(text)["matches"][0]["track"] == odd.track


def test_printable_leaves_real_text_alone():
    assert printable("東京 🎸 Björk שלום") == "東京 🎸 Björk שלום"
    assert printable("caf\udce9\t") == r"caf\xe9\x09"


@pytest.mark.parametrize(
    ("seconds", "text"), [(0, "0:00"), (59.6, "1:00"), (754, "12:34"), (3601, "1:00:01")]
)
def test_clock(seconds, text):
    assert clock(seconds) == text


def test_tables_fit_a_terminal_and_stay_whole_in_a_pipe(capsys, monkeypatch):
    columns = [Column("id", number=True), Column("song"), Column("file", path=True)]
    row = ("7", "東京" * 30, "/a/long/way/down" * 6 + "/song.mp3")
    assert list(table(columns, [row]))[1] == " " + "  ".join(row)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    line = list(table(columns, [row]))[1]
    assert cell_len(line) == 80
    assert line.startswith(" 7  東京") and line.endswith("/song.mp3")


def test_progress_in_a_log_is_sparse_and_estimates_the_time_left(capsys):
    lines, seconds = [], 0
    progress = ProgressLine(lines.append, now=lambda: seconds)
    for seconds in range(0, 26, 2):
        progress("analysing", seconds // 2, 100)
    assert lines == ["analysing: 5 of 100, about 3:10 left\n", "analysing: 10 of 100, about 3:00 left\n"]


def test_progress_on_a_terminal_is_erased_and_quiet_hides_it(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for quiet in (False, True):
        with Output("table", quiet=quiet) as out:
            out.progress("analysing", 1, 2)
        drawn = "\r\x1b[K[##########          ] analysing: 1 of 2\r\x1b[K"
        assert capsys.readouterr() == ("", "" if quiet else drawn)
