"""What a structure analysis returns. Times are seconds."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

Method = Literal["default", "histogram", "fingerprint", "melody", "chroma", "chords"]
METHODS: tuple[Method, ...] = get_args(Method)


@dataclass(frozen=True)
class Section:
    """A stretch of a song. Sections with the same `label` are the same music."""

    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Structure:
    """The sections of one song, which cover it from 0 to its end, or the cause of its failure."""

    file: str
    error: str | None
    method: Method
    sections: tuple[Section, ...] = ()
    chorus: Section | None = None
    """The occurrence of the chorus that best stands for the song. None when nothing repeats."""

    @property
    def duration(self) -> float | None:
        return self.sections[-1].end if self.sections else None

    @property
    def form(self) -> str:
        """The labels in order, as in "AABA". After Z come A2, B2 and so on."""
        return "".join(section.label for section in self.sections)

    @property
    def choruses(self) -> tuple[Section, ...]:
        """Every occurrence of the chorus."""
        return tuple(it for it in self.sections if self.chorus and it.label == self.chorus.label)

    def record(self) -> dict[str, Any]:
        """The JSON record that `songkin structure` prints."""
        return {
            "file": self.file,
            "error": self.error,
            "method": self.method,
            "duration": self.duration,
            "form": self.form,
            "sections": [asdict(section) for section in self.sections],
            "chorus": asdict(self.chorus) if self.chorus else None,
        }

    def lab(self) -> str:
        """The text of a `.lab` file, which Audacity and mir_eval read: start, end and label, with tabs."""
        return "".join(f"{it.start:.3f}\t{it.end:.3f}\t{it.label}\n" for it in self.sections)
