"""Chroma, beats, timbre and patches: arrays in, arrays out."""

from songkin.features.analysis import analyse, analyse_windows, from_chroma
from songkin.features.record import Features

__all__ = ["Features", "analyse", "analyse_windows", "from_chroma"]
