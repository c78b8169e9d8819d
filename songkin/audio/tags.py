"""Read a file's title and artist, including tags that old players wrote in a local code page."""

import os
import re
from contextlib import suppress
from typing import NamedTuple

from songkin.audio.source import Path, RefusedError, links
from songkin.errors import InputError
from songkin.text import open_file

MAX_TAG_CHARACTERS = 500
CODE_PAGES = ("cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932", "cp949")
# Western text has its accents among plain letters. Other scripts give runs of high bytes, or use the
# bytes that Windows-1252 leaves out or spends on rare signs.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\A[\x80-\xff]{3}|[\x81-\x83\x86-\x89\x8d\x8f\x90\x9d]")


class Tags(NamedTuple):
    title: str | None = None
    artist: str | None = None


def read_tags(path: Path) -> Tags:
    """Give each tag as one line of text, or None where it is absent. Never raises for a bad file."""
    found = _stored_tags(os.fspath(path))
    title = found.get("title", "")
    artist = found.get("artist") or found.get("author") or found.get("album_artist", "")
    return Tags(*map(_one_line, _repair([title[:MAX_TAG_CHARACTERS], artist[:MAX_TAG_CHARACTERS]])))


def _stored_tags(path: str) -> dict[str, str]:
    from songkin.audio import ffmpeg, sndfile

    with suppress(InputError, OSError, RefusedError), open_file(path) as file:
        source = links(file)[0]
        with suppress(RefusedError):
            return ffmpeg.tags(source)
        if source.head.startswith(b"OggS"):
            return sndfile.tags(source)
    return {}


def _repair(texts: list[str]) -> list[str]:
    """Decode again the texts that are really bytes. They are judged together, since each is short."""
    stored = [_stored_bytes(text) for text in texts]
    encoding = _code_page([raw for raw in stored if raw])
    return [raw.decode(encoding, "replace") if raw else text for text, raw in zip(texts, stored, strict=True)]


def _stored_bytes(text: str) -> bytes | None:
    """Legacy bytes reach us escaped, or read as Latin-1 because ID3 calls them that."""
    if text.isascii():
        return None
    if re.search("[\udc80-\udcff]", text):
        return text.encode("utf-8", "surrogateescape")
    return text.encode("latin-1") if max(text) <= "\xff" else None


def _code_page(texts: list[bytes]) -> str:
    joined = b" ".join(texts)
    with suppress(UnicodeDecodeError):
        joined.decode()
        return "utf-8"
    if not any(NOT_WESTERN.search(text) for text in texts):
        return "cp1252"
    import chardet

    return chardet.detect(joined, include_encodings=CODE_PAGES)["encoding"] or "cp1252"


def _one_line(text: str) -> str | None:
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ufeff]", " ", text).split()) or None
