"""Turn the files, folders and playlists that a user names into a list of audio files."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from songkin.audio.source import HEAD_BYTES, SIGNATURE, Path
from songkin.errors import InputError
from songkin.text import read_text, unreadable

_MEDIA = (
    ".3gp .aac .ac3 .aif .aifc .aiff .alac .amr .ape .asf .au .avi .bwf .caf .dsf .dts .eac3 .flac .flv .m2ts"
    " .m4a .m4b .m4r .m4v .mka .mkv .mov .mp2 .mp3 .mp4 .mpc .mpeg .mpg .mpga .oga .ogg .ogv .opus .rf64 .spx"
    " .tak .tta .vob .w64 .wav .wave .weba .webm .wma .wmv .wv"
)
MEDIA_SUFFIXES = frozenset(_MEDIA.split())
PLAYLIST_SUFFIXES = frozenset({".m3u", ".m3u8"})
# Where Windows, macOS and NAS boxes keep deleted files and thumbnails.
SYSTEM_FOLDERS = frozenset({"$RECYCLE.BIN", "System Volume Information", "__MACOSX", "@eaDir", "lost+found"})
# Audio that is still being downloaded.
PARTIAL_SUFFIXES = frozenset({".part", ".partial", ".crdownload", ".tmp"})


def find_audio(paths: Path | Iterable[Path]) -> Iterator[str | InputError]:
    """Yield the absolute path of each audio file once, or the error for an input that cannot be used.

    Inputs keep their order, and folders are walked in the order of their names. A file that is named is
    always yielded, so that the decoder can say what is wrong with it.
    """
    seen: set[str] = set()
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for found in _expand(_absolute(os.fspath(path))):
            if isinstance(found, InputError):
                yield found
            elif (real := os.path.realpath(found)) not in seen:
                seen.add(real)
                yield found


def _absolute(path: str) -> str:
    """Make a path absolute. Links are kept, unless a `..` after one would change the meaning."""
    if not path or "\0" in path:
        return path
    return os.path.realpath(path) if os.pardir in path.split(os.sep) else os.path.abspath(path)


def _expand(path: str, *, playlists: tuple[str, ...] = ()) -> Iterator[str | InputError]:
    try:
        os.stat(path)
    except (OSError, ValueError) as error:
        yield unreadable(path, error)
        return
    if os.path.isdir(path):
        yield from _walk(path)
    elif _suffix(path) not in PLAYLIST_SUFFIXES:
        yield path
    elif (real := os.path.realpath(path)) not in playlists:
        yield from _playlist(path, (*playlists, real))


def _walk(root: str) -> Iterator[str | InputError]:
    """Follow links to folders, but enter no folder twice."""
    visited = set()
    pending = [root]
    while pending:
        folder = pending.pop()
        if (real := os.path.realpath(folder)) in visited:
            continue
        visited.add(real)
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            yield unreadable(folder, error)
            continue
        folders = []
        for name in names:
            path = os.path.join(folder, name)
            if _hidden(name):
                continue
            if os.path.isdir(path):
                folders.append(path)
            elif _is_audio(path):
                yield path
            elif _suffix(path) in MEDIA_SUFFIXES and not os.path.exists(path):
                yield from _expand(path)
        pending.extend(reversed(folders))


def _hidden(name: str) -> bool:
    """A name such as "...And Justice for All" is music, not a hidden file."""
    return name in SYSTEM_FOLDERS or (name.startswith(".") and not name.startswith(("..", ". ")))


def _is_audio(path: str) -> bool:
    """Audio under an unknown extension, or none, is recognised by its first bytes."""
    if not os.path.isfile(path) or _suffix(path) in PARTIAL_SUFFIXES:
        return False
    if _suffix(path) in MEDIA_SUFFIXES:
        return True
    try:
        with open(path, "rb") as file:
            return SIGNATURE.match(file.read(HEAD_BYTES)) is not None
    except OSError:
        return False


def _playlist(path: str, playlists: tuple[str, ...]) -> Iterator[str | InputError]:
    try:
        lines = [line.strip() for line in read_text(path).split("\n")]
    except InputError as error:
        yield error
        return
    entries = [(number, line) for number, line in enumerate(lines, 1) if line and not line.startswith("#")]
    if any(line.startswith("#EXT-X-") for line in lines):
        yield InputError(path, "is an HLS stream, which songkin does not follow; save it as one audio file")
        return
    if not entries:
        yield InputError(path, "the playlist is empty")
    for number, entry in entries:
        if target := locate(entry, os.path.dirname(path)):
            yield from _expand(target, playlists=playlists)
        elif re.match(r"(?!file:)[a-z][a-z0-9+.-]+://", entry, re.IGNORECASE):
            yield InputError(entry, f"is a URL (line {number} of {path}); download it first")
        else:
            yield InputError(entry, f"no such file (line {number} of {path}); check the path")


def locate(entry: str, folder: str) -> str | None:
    """Find the file that a line of a playlist or table in `folder` means, however its system spelled it."""
    spellings = [entry, entry.strip('"').replace("\\", "/")]
    if url := re.match(r"file:(?://(?:localhost)?)?(?:/(?=[a-z]:))?(.*)", spellings[-1], re.IGNORECASE):
        spellings.append(url[1])
    spellings.append(unquote(spellings[-1], errors="surrogateescape"))
    for spelling in spellings:
        for name in _encodings(spelling):
            if os.path.exists(path := _absolute(os.path.join(folder, name))):
                return path
    return None


def _encodings(name: str) -> Iterator[str]:
    """A list that is not in Unicode was read as Windows-1252. The disk tells which code page was meant."""
    yield from (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    try:
        raw = name.encode("cp1252", "surrogateescape")
    except UnicodeEncodeError:
        return
    for encoding in ("utf-8", "cp1251", "cp1250", "gb18030", "cp932", "cp949", "cp950", "mac-roman", "cp850"):
        yield raw.decode(encoding, "surrogateescape")


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
