"""Run audfprint2, a landmark fingerprinter, and give its answers in the shape of songkin's records.

It keeps its default settings, except that it may report many matches for a query, with their times, and
that track times do not wrap at six minutes. Databases and answers are cached by their input files.
"""

import hashlib
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import soundfile

from benchmarks import sound, timing
from benchmarks.common import Record, read_jsonl, write_jsonl
from benchmarks.timing import Cost
from songkin.results import Match, QueryResult, Segment

# Results are printed only with --verbose, and options must come before the verb.
COMMAND = (sys.executable, "-m", "audfprint2", "--verbose", "--ncores", "1")
BUILD_OPTIONS = ("--maxtime", "65536")  # frames of 23 ms
MATCH_OPTIONS = ("--find-time-range", "--max-matches", "1000")  # each repeat in a track counts as a match
WINDOW_SECONDS = 20
JOIN_SECONDS = 20.0  # the longest gap bridged between the windows' segments of one track
HALF_SCORE_HASHES = 20
COPY_MARK = "/songkin-copy-of"  # in the path of a copy, just before the absolute path of its original
MATCHED = re.compile(
    r"Matched +(?P<seconds>\S+) s starting at +(?P<query_start>\S+) s in (?P<query>.+?)"
    r" to time +(?P<track_start>\S+) s in (?P<track>.+?) with +(?P<hashes>\d+) of"
)


def build(tracks: Sequence[str], work: Path) -> tuple[Path, Cost]:
    """Build a database of `tracks`. Returns its path and what building it cost."""
    database = work / "audfprint" / f"{_key(tracks, *BUILD_OPTIONS)}.hdf"

    def make() -> tuple[list[Record], Cost]:
        with tempfile.TemporaryDirectory(dir=database.parent) as folder:
            readable = [_readable(track, Path(folder)) for track in tracks]
            return [], run("new", database, readable, BUILD_OPTIONS)[1]

    return database, _cached(database.with_suffix(".jsonl"), make)[1]


def match(database: Path, files: Sequence[str]) -> tuple[list[Record], Cost]:
    """Match short files in one process. Returns a record for each, in order, and the cost."""

    def make() -> tuple[list[Record], Cost]:
        output, cost = run("match", database, files, MATCH_OPTIONS)
        return [result.record() for result in parse(output, files)], cost

    return _cached(database.with_name(f"{_key(files, database.name, *MATCH_OPTIONS)}.jsonl"), make)


def match_long(database: Path, file: str) -> tuple[Record, Cost]:
    """Match a long recording in windows, since audfprint ranks tracks by their hits in a whole query."""

    def make() -> tuple[list[Record], Cost]:
        with tempfile.TemporaryDirectory(dir=database.parent) as folder:
            windows = _write_windows(file, Path(folder))
            output, cost = run("match", database, windows, MATCH_OPTIONS)
        return [join_windows(file, parse(output, windows)).record()], cost

    key = _key([file], database.name, *MATCH_OPTIONS, WINDOW_SECONDS, JOIN_SECONDS)
    records, cost = _cached(database.with_name(f"{key}.jsonl"), make)
    return records[0], cost


def parse(output: str, files: Sequence[str]) -> list[QueryResult]:
    """Read audfprint's log. Of a track's alignments that share a part of the query, keep the strongest."""
    found: dict[str, dict[str, Match]] = {file: {} for file in files}
    for line in MATCHED.finditer(output):  # strongest first
        seconds, start, place = (float(line[name]) for name in ("seconds", "query_start", "track_start"))
        segment = Segment(start, start + seconds, place, place + seconds, 1.0, 0.0)
        score = int(line["hashes"]) / (int(line["hashes"]) + HALF_SCORE_HASHES)
        matches, track = found[line["query"]], line["track"].split(COPY_MARK)[-1]
        known = matches.setdefault(track, Match(0, track, None, None, score, "recording", ()))
        if all(start >= other.query_end or start + seconds <= other.query_start for other in known.segments):
            segments = sorted((*known.segments, segment), key=lambda each: each.query_start)
            matches[track] = replace(known, segments=tuple(segments))
    return [QueryResult(file, None, tuple(matches.values())) for file, matches in found.items()]


def join_windows(file: str, windows: Sequence[QueryResult]) -> QueryResult:
    """Put consecutive windows' answers on one time line, and join each track's neighbouring segments."""
    joined: dict[str, Match] = {}
    for number, window in enumerate(windows):
        for found in window.matches:
            known = joined.get(found.track, replace(found, segments=()))
            segments = list(known.segments)
            for segment in found.segments:
                start, end = (number * WINDOW_SECONDS + at for at in (segment.query_start, segment.query_end))
                if segments and start - segments[-1].query_end <= JOIN_SECONDS:
                    segments[-1] = replace(segments[-1], query_end=end, track_end=segment.track_end)
                else:
                    segments.append(replace(segment, query_start=start, query_end=end))
            joined[found.track] = replace(
                known, score=max(known.score, found.score), segments=tuple(segments)
            )
    return QueryResult(file, None, tuple(sorted(joined.values(), key=lambda found: -found.score)))


def _readable(track: str, folder: Path) -> str:
    """The track, or a WAV copy if ffmpeg, which decodes for audfprint, refuses it (some of Debian's Ogg)."""
    probe = [*sound.FFMPEG, "-i", f"file:{track}", "-t", "0.1", "-f", "null", "-"]
    if subprocess.run(probe, stderr=subprocess.DEVNULL).returncode == 0:
        return track
    copy = Path(f"{folder}{COPY_MARK}{track}")
    copy.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(copy, sound.read(track), sound.RATE, format="WAV")
    return str(copy)


def _write_windows(file: str, folder: Path) -> list[str]:
    windows, decoded = [], folder / "whole.wav"  # soundfile damages an MP3 frame between two reads
    subprocess.run([*sound.FFMPEG, "-i", f"file:{file}", f"file:{decoded}"], check=True)
    with soundfile.SoundFile(decoded) as audio:
        while len(block := audio.read(WINDOW_SECONDS * audio.samplerate)) >= audio.samplerate:
            windows.append(str(folder / f"{len(windows)}.wav"))
            soundfile.write(windows[-1], block, audio.samplerate)
    return windows


def run(verb: str, database: Path, files: Sequence[str], options: Sequence[str]) -> tuple[str, Cost]:
    """Run one verb on files, uncached."""
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as listing:
        listing.write("".join(f"{file}\n" for file in files))
        listing.flush()
        return timing.run([*COMMAND, *options, "--dbase", database, "--list", verb, listing.name])


def _key(files: Sequence[str], *settings: object) -> str:
    stamps = [(file, Path(file).stat().st_mtime_ns) for file in files]
    return hashlib.sha256(json.dumps([stamps, settings]).encode()).hexdigest()[:16]


def _cached(path: Path, make: Callable[[], tuple[list[Record], Cost]]) -> tuple[list[Record], Cost]:
    """Keep the cost on a file's first line, and the records below it."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        records, cost = make()
        write_jsonl(path, [asdict(cost), *records])
    first, *records = read_jsonl(path)
    return records, Cost(**first)
