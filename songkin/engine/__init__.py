"""Votes, L-map, correlation, alignment and verdicts."""

from songkin.engine.search import search

__all__ = ["search"]
