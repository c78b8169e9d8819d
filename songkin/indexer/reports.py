"""What goes into an index, and what its upkeep reports."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from songkin.errors import InputError
from songkin.results import Track
from songkin.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class ChromaTrack:
    """A track known only by its chroma. Adding the same name again refreshes it."""

    name: str
    chroma: "ArrayLike"
    """(frame, 12), starting at C, on any non-negative scale."""
    frame_rate: float
    bass: "ArrayLike | None" = field(default=None, kw_only=True)
    """A second chroma of the same shape, for the low notes."""
    beats: "ArrayLike | None" = field(default=None, kw_only=True)
    """Seconds. Without them, beats are tracked on the chroma."""
    title: str | None = field(default=None, kw_only=True)
    artist: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class AddReport:
    """The ids of the tracks that were given, by what happened to them, and the inputs that failed."""

    added: tuple[int, ...]
    updated: tuple[int, ...]
    moved: tuple[int, ...]
    unchanged: tuple[int, ...]
    failures: tuple[InputError, ...]


@dataclass(frozen=True)
class RemoveReport:
    """The tracks that were removed, and the ids or paths that named none."""

    removed: tuple[Track, ...]
    failures: tuple[InputError, ...]


@dataclass(frozen=True)
class RebuildReport:
    """How many tracks the index now holds, and those whose stored features could not be used or renewed."""

    tracks: int
    failures: tuple[InputError, ...]


@dataclass(frozen=True)
class CheckReport:
    """What was verified, and one line for each thing that is wrong."""

    tracks: int
    postings: int
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems


@dataclass(frozen=True)
class IndexInfo:
    """The state of an index."""

    directory: str
    format: int
    tracks: int
    seconds: float
    bytes: int
    """The size of the data file, free space inside it included."""
    words: dict[str, int]
    """The size of each layer's vocabulary; 0 before the first track."""
    postings: dict[str, int]
    """Stored in each layer, with those of removed tracks that are yet to be dropped."""
    vocabulary: str | None
    """A digest. Indexes that share a vocabulary have the same one."""
    frozen: bool
    """Whether the vocabulary came from another index, and so is never retrained."""
    revision: str
    """Changes whenever the answer to a query could."""
    settings: Settings
    """As recorded in the index."""
