"""Seeded, synthesised music for the demo and the tests."""

from songkin.synth.songs import RATE, Score, compose, render, resample

__all__ = ["RATE", "Score", "compose", "render", "resample"]
