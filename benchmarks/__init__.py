"""Benchmarks of songkin. Run one with `python -m benchmarks.NAME --help`."""
