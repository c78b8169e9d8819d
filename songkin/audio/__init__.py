"""Find audio files and decode them to mono blocks. No other package touches a decoder."""

from songkin.audio.decode import probe_duration
from songkin.audio.excerpt import write_excerpt
from songkin.audio.files import content_hash
from songkin.audio.find import find_audio, locate
from songkin.audio.read import RATE, read_audio, read_blocks, sample_blocks
from songkin.audio.tags import Tags, read_tags

__all__ = [
    "RATE",
    "Tags",
    "content_hash",
    "find_audio",
    "locate",
    "probe_duration",
    "read_audio",
    "read_blocks",
    "read_tags",
    "sample_blocks",
    "write_excerpt",
]
