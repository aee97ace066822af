"""Measurements of kilink. Run one with `python -m benchmarks.NAME --help`."""
