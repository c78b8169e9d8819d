"""Check that answers survive trimming, a change in the size of the index, and tracks that lure matches."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import songkin
from benchmarks import sound, synthetic
from benchmarks.alterations import CLIP_SECONDS, KINDS
from benchmarks.common import Record, draw, generator, print_table, reported, share
from benchmarks.corpus import Song
from songkin.results import QueryResult
from songkin.settings import Settings

TRIM_SECONDS = (0.01, 0.1, 0.37, 1.0, 2.5, 5.3, 12.0)
SAMPLED_PER_KIND = 2
NEGATIVES_PER_TRACK = 5
LONG_TRACK_SECONDS = 3600.0
LURE_SECONDS = 180.0
DRONES = 6
CHORD_LOOPS = 12


@dataclass(frozen=True)
class Setup:
    """What a check works on. `folder` caches its audio, and `directory` is the catalogue's index."""

    songs: Sequence[Song]
    manifest: Sequence[Record]
    split: str
    folder: Path
    directory: Path
    settings: Settings
    jobs: int | None

    def open(self) -> "songkin.Index":
        """Open the catalogue's index to search it."""
        return songkin.Index.open(self.directory, settings=self.settings, create=False, readonly=True)

    def sample(self, role: str, per_kind: int) -> list[Record]:
        """A seeded choice of queries of each kind."""
        queries = [query for query in self.manifest if query["role"] == role]
        queries.sort(key=lambda query: draw("sample", Path(query["file"]).name))
        return [query for kind in KINDS for query in [q for q in queries if q["kind"] == kind][:per_kind]]


def check_trimming(setup: Setup) -> None:
    """Cut the start off the 30 s queries, and compare each answer with that for the whole query."""
    tracks: Counter[float] = Counter()
    verdicts: Counter[float] = Counter()
    changes, total = [], 0
    with setup.open() as index:
        for query in setup.sample("positive", SAMPLED_PER_KIND) + setup.sample("negative", 1):
            samples = sound.read(query["file"])
            if len(samples) < sound.count(CLIP_SECONDS - 1):
                continue
            total += 1
            whole = _verdicts(index.query(samples, rate=sound.RATE))
            for seconds in TRIM_SECONDS:
                trimmed = _verdicts(index.query(samples[sound.count(seconds) :], rate=sound.RATE))
                tracks[seconds] += trimmed.keys() == whole.keys()
                verdicts[seconds] += trimmed == whole
                if trimmed != whole:
                    changes.append((Path(query["file"]).name, seconds, _describe(whole), _describe(trimmed)))
    rows = [(cut, share(tracks[cut], total), share(verdicts[cut], total)) for cut in TRIM_SECONDS]
    print_table(("seconds trimmed", "same tracks", "same tracks and verdicts"), rows)
    if changes:
        print_table(("query", "seconds trimmed", "before", "after"), changes)


def check_sizes(setup: Setup) -> None:
    """Ask about the same pairs of query and track with `compare`, an index of one song, and the catalogue."""
    negatives = [query["file"] for query in setup.manifest if query["role"] == "negative"]
    positives = setup.sample("positive", SAMPLED_PER_KIND)
    matched: Counter[tuple[str, bool]] = Counter()
    with setup.open() as catalogue:
        for query in positives:
            track = query["sources"][0]["track"]
            negatives.sort(key=lambda file: draw(Path(query["file"]).name, Path(file).name))
            with (
                tempfile.TemporaryDirectory(dir=setup.folder) as folder,
                songkin.Index.open(Path(folder, "index"), settings=setup.settings) as single,
            ):
                single.add([track], jobs=1)
                for file in (query["file"], *negatives[:NEGATIVES_PER_TRACK]):
                    answers = {
                        "`compare`": songkin.compare(file, track, settings=setup.settings),
                        "index of 1 song": single.query(file),
                        f"index of {len(catalogue)} songs": catalogue.query(file),
                    }
                    for name, result in answers.items():
                        matched[name, file == query["file"]] += track in _verdicts(result)
    pairs = len(positives)
    rows = [
        (name, share(matched[name, True], pairs), share(matched[name, False], pairs * NEGATIVES_PER_TRACK))
        for name in answers
    ]
    print_table(("searched with", "true pairs matched", "unrelated pairs matched"), rows)


def check_lures(setup: Setup) -> None:
    """Add an hour-long track, drones and four-chord loops to a copy of the index, and count their matches.

    The queries are the whole manifest and the split's unindexed songs in full. None holds any of the lures.
    """
    lures = _make_lures(setup)
    files = [query["file"] for query in setup.manifest]
    files += [song.path for song in setup.songs if song.split == setup.split and not song.indexed]
    with tempfile.TemporaryDirectory(dir=setup.folder) as folder:
        copy = shutil.copytree(setup.directory, Path(folder, "index"))
        with songkin.Index.open(copy, settings=setup.settings) as index:
            if failures := index.add(list(lures), jobs=setup.jobs).failures:
                raise SystemExit(f"some lures could not be indexed: {failures}")
            results = list(index.query_many(files, jobs=setup.jobs))
    false = [(result.query, track) for result in results for track in _verdicts(result) if track in lures]
    rows = [
        (kind, tracks, share(len({file for file, track in false if lures[track] == kind}), len(files)))
        for kind, tracks in Counter(lures.values()).items()
    ]
    print_table(("added to the index", "tracks", "queries that match one"), rows)
    if false:
        print_table(("query", "false match"), [(Path(file).name, Path(track).name) for file, track in false])


def _make_lures(setup: Setup) -> dict[str, str]:
    """Write the lures once. Returns the kind of each by its path."""
    folder = setup.folder / "lures"
    long = folder / "long.mp3"
    drones = [folder / f"drone-{number}.mp3" for number in range(DRONES)]
    loops = [folder / f"chords-{number}.mp3" for number in range(CHORD_LOOPS)]
    if not (folder / "complete").exists():
        folder.mkdir(exist_ok=True)
        sound.write_mp3(long, _long_mix([s for s in setup.songs if s.split != setup.split and not s.indexed]))
        for path in drones:
            sound.write_mp3(path, [synthetic.drone(LURE_SECONDS, generator(setup.split, path.name))])
        for number, path in enumerate(loops):
            rng = generator(setup.split, path.name)
            sound.write_mp3(path, [synthetic.chord_loop(LURE_SECONDS, rng, progression=number)])
        (folder / "complete").touch()
    kinds = {"60-minute mix of other songs": [long], "drones": drones, "four-chord loops": loops}
    return {str(path): kind for kind, paths in kinds.items() for path in paths}


def _long_mix(songs: Sequence[Song]) -> Iterator[sound.Samples]:
    """An equal part of each song, to hold as much varied music as an hour can."""
    fraction = min(1.0, LONG_TRACK_SECONDS / sum(song.duration for song in songs))
    for song in songs:
        seconds = fraction * song.duration
        yield sound.normalise(sound.read(song.path, (song.duration - seconds) / 2, seconds))


def _verdicts(result: QueryResult) -> dict[str, str]:
    return {track: match["verdict"] for track, match in reported(result.record()).items()}


def _describe(verdicts: dict[str, str]) -> str:
    return ", ".join(f"{Path(track).name} ({verdict})" for track, verdict in verdicts.items()) or "no match"


CHECKS = {"trimming": check_trimming, "sizes": check_sizes, "lures": check_lures}
