"""The catalogue of real music that the benchmarks share: covers80 and Debian's game soundtracks.

A *family* is the recordings of one piece of music. Each family belongs to the `tune` or the `report`
split, and a fifth of the families stay out of the index, as negatives. One index serves both splits.
"""

import argparse
import csv
import hashlib
import subprocess
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import songkin
from benchmarks import sound
from benchmarks.common import Record, draw, print_table, read_jsonl, write_jsonl
from songkin.results import Segment
from songkin.settings import Settings

SPLITS = ("tune", "report")
COVERS80 = "covers80"
PACKAGES = (
    "asc-music",
    "drascula-music",
    "hyperrogue-music",
    "nexuiz-music",
    "singularity-music",
    "ufoai-music",
    "warzone2100-music",
    "wesnoth-1.16-music",
)
SUFFIXES = {".mp3", ".ogg", ".opus"}
SHORTEST_SECONDS = 45.0
HELD_OUT_SHARE = 0.2

# Versions of one piece inside a soundtrack, by file stem. They are always indexed. The groups are
# model-labelled: from the file names, or from 20 s in which the chroma correlates above 0.8.
VERSIONS = {
    "drascula-music": [("track1", "track30")],
    "nexuiz-music": [("sixtyfour_", "sixtyfour_revisited")],
    "warzone2100-music": [("menu", "menu_enhanced"), ("track3", "track3_enhanced"), ("track10", "track15")],
    "wesnoth-1.16-music": [("frantic", "frantic-old")],
}


@dataclass(frozen=True)
class Song:
    """One recording. `name` is the same on every machine, so the seeded draws depend on it."""

    path: str
    name: str
    family: str
    soundtrack: str
    duration: float
    split: str = ""
    indexed: bool = True


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that locate the data. Only `--work` is needed once the catalogue is cached."""
    parser.add_argument("--covers80", type=Path, metavar="AUDIO_DIR", help="the covers80 recordings")
    parser.add_argument("--truth", type=Path, metavar="CSV", help="file, work and split of each of them")
    parser.add_argument("--debian", type=Path, metavar="DIR", help="Debian's music; downloaded if empty")
    parser.add_argument("--work", type=Path, metavar="DIR", required=True, help="the cache folder")


def add_search_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of a benchmark that searches the catalogue."""
    parser.add_argument("--split", choices=SPLITS, default="tune", help="whose songs the queries use")
    parser.add_argument("--index", type=Path, metavar="DIR", help="songkin's index (default: WORK/index)")
    parser.add_argument("--config", metavar="FILE", help="songkin's settings")
    parser.add_argument("--jobs", type=int, metavar="N", help="songkin's processes (default: all cores)")
    parser.add_argument("--audfprint", action="store_true", help="run audfprint2 too")
    parser.add_argument("--no-songkin", action="store_true", help="make the audio, but do not run songkin")


def from_options(options: argparse.Namespace) -> list[Song]:
    """Load the catalogue that the options name, making it on first use."""
    options.work = options.work.resolve()
    if not (options.work / "catalogue.jsonl").exists():
        if not (options.covers80 and options.truth and options.debian):
            raise SystemExit(f"{options.work}: no catalogue yet; give --covers80, --truth and --debian")
        songs = build(options.covers80.resolve(), options.truth, options.debian.resolve(), options.work)
        write_jsonl(options.work / "catalogue.jsonl", map(asdict, songs))
    return load(options.work)


def load(work: str | Path) -> list[Song]:
    """Read the catalogue cached in `work`."""
    return [Song(**record) for record in read_jsonl(Path(work, "catalogue.jsonl"))]


def build(covers80: Path, truth: Path, debian: Path, work: Path) -> list[Song]:
    """List the songs, without jingles and identical files, and draw the splits and the negatives."""
    if not any(debian.glob("*")):
        download_debian(debian)
    distinct: dict[bytes, Song] = {}
    for song in (*_covers80_songs(covers80, truth), *_debian_songs(debian, work)):
        if song.duration >= SHORTEST_SECONDS:
            distinct.setdefault(hashlib.sha256(Path(song.path).read_bytes()).digest(), song)
    covers = [song for song in distinct.values() if song.soundtrack == COVERS80]
    games = _draw_splits([song for song in distinct.values() if song.soundtrack != COVERS80])
    return _hold_out(covers, sizes=None) + _hold_out(games, sizes={1})


def describe(song: Song, segments: Sequence[Segment], songs: Sequence[Song]) -> Record:
    """The truth about one song in a query. `relatives` are the other tracks of its family."""
    return {
        "track": song.path,
        "family": song.family,
        "relatives": [other.path for other in songs if other.family == song.family and other != song],
        "segments": list(map(asdict, segments)),
    }


def index_songs(songs: Sequence[Song], directory: Path, *, settings: Settings, jobs: int | None) -> None:
    """Create songkin's index of the catalogue, or bring it up to date."""
    with songkin.Index.open(directory, settings=settings) as index:
        report = index.add([song.path for song in songs if song.indexed], jobs=jobs)
    if report.failures:
        raise SystemExit(f"{directory}: some songs could not be indexed: {report.failures}")


def download_debian(folder: Path) -> None:
    """Download the music packages and unpack each into a folder of its name. Nothing is installed."""
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["apt-get", "download", *PACKAGES], cwd=folder, check=True)
    for package in PACKAGES:
        archive = next(folder.glob(f"{package}_*.deb"))
        subprocess.run(["dpkg-deb", "-x", archive, folder / package], check=True)
        archive.unlink()


def _covers80_songs(folder: Path, truth: Path) -> Iterator[Song]:
    with open(truth, encoding="utf-8-sig", newline="") as lines:
        for row in csv.DictReader(lines):
            path = folder / row["file"]
            if not path.is_file():
                raise SystemExit(f"{path}: listed in {truth} but missing; check --covers80")
            name, family = f"{COVERS80}/{path.stem}", f"{COVERS80}/{row['work']}"
            yield Song(str(path), name, family, COVERS80, sound.duration(path), row["split"])


def _debian_songs(debian: Path, work: Path) -> Iterator[Song]:
    for package in PACKAGES:
        if not (debian / package).is_dir():
            raise SystemExit(f"{debian / package}: missing; give an empty --debian folder to download it")
        unzipped = work / "unzipped" / package
        for archive in (debian / package).rglob("*.pk3"):
            with zipfile.ZipFile(archive) as files:
                files.extractall(unzipped)
        first_version = {stem: stems[0] for stems in VERSIONS.get(package, ()) for stem in stems}
        for path in sorted([*(debian / package).rglob("*"), *unzipped.rglob("*")]):
            if path.suffix in SUFFIXES and not path.is_symlink():
                family = f"{package}/{first_version.get(path.stem, path.stem)}"
                yield Song(str(path), f"{package}/{path.stem}", family, package, sound.duration(path))


def _draw_splits(songs: Sequence[Song]) -> list[Song]:
    families = sorted({song.family for song in songs}, key=lambda family: draw("split", family))
    tune = set(families[: len(families) // 2])
    return [replace(song, split="tune" if song.family in tune else "report") for song in songs]


def _hold_out(songs: Sequence[Song], *, sizes: set[int] | None) -> list[Song]:
    """Keep a fifth of each split out of the index, in whole families of the given sizes (default: any)."""
    held: set[str] = set()
    for split in SPLITS:
        members = Counter(song.family for song in songs if song.split == split)
        wanted = round(HELD_OUT_SHARE * members.total())
        for family in sorted(members, key=lambda family: draw("hold out", family)):
            if members[family] <= wanted and (sizes is None or members[family] in sizes):
                held.add(family)
                wanted -= members[family]
    return [replace(song, indexed=song.family not in held) for song in songs]


def main() -> None:
    parser = argparse.ArgumentParser(description="Make the catalogue of real music, and describe it.")
    add_options(parser)
    songs = from_options(parser.parse_args())
    groups = {name: [song for song in songs if song.soundtrack == name] for name in (COVERS80, *PACKAGES)}
    rows = [
        (
            name,
            len(group),
            f"{sum(song.duration for song in group) / 3600:.1f}",
            sum(song.split == "tune" for song in group),
            sum(song.indexed for song in group),
        )
        for name, group in {**groups, "all": songs}.items()
    ]
    print_table(("source", "songs", "hours", "in `tune`", "indexed"), rows)


if __name__ == "__main__":
    main()
