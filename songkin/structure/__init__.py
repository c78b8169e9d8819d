"""Repetition inside one song: its sections, its form and its chorus.

Importing this loads no numerical library, so that the command line can list the methods.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from songkin.features import Features

__all__ = ["choruses", "find_chorus"]


def find_chorus(features: "Features") -> tuple[float, float] | None:
    """The start and end of the best occurrence of the chorus, or None when nothing repeats."""
    from songkin.structure.methods import describe

    chorus = describe(features).chorus
    return (chorus.start, chorus.end) if chorus else None


def choruses(features: "Features") -> tuple[tuple[float, float], ...]:
    """The start and end of every occurrence of the chorus, in order."""
    from songkin.structure.methods import describe

    return tuple((section.start, section.end) for section in describe(features).choruses)
