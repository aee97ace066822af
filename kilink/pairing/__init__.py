"""Pairs of tracklets: `pair` and `batch`."""
