"""Read a file's title and artist."""

import os
from typing import NamedTuple

from songkin.audio import ffmpeg
from songkin.text import open_file


class Tags(NamedTuple):
    title: str | None = None
    artist: str | None = None


def read_tags(path: str | os.PathLike[str]) -> Tags:
    try:
        with open_file(os.fspath(path)) as file, ffmpeg.open_container(file) as container:
            found = {
                k.lower(): v for k, v in {**container.streams.audio[0].metadata, **container.metadata}.items()
            }
    except Exception:
        return Tags()
    return Tags(found.get("title"), found.get("artist"))
