"""Measures how many bodies are made of single detections, with one tracklet or with none.

Links of two tracklets give the odds of a report. These bodies are fainter, and many of their kind are false,
so each kind has a factor of its own: its shortest links, over the number that those odds lead one to expect.
"""

from dataclasses import replace

import numpy as np

from kilink.evidence.detection import KINDS, OCTAVES
from kilink.evidence.redetection import corrected
from kilink.evidence.score import link_chances
from kilink.fitting.arcs import ArcSet
from kilink.linking.run import LinkRun
from kilink.linking.trials import count_trials
from kilink.orbits.attributable import have_rates
from kilink.parameters.singles import PRIOR_LINKS

_SHORTEST = (4, 3)  # with no tracklet, and with one
_ITERATIONS = 20


def _next_odds(run: LinkRun, arcs: ArcSet, gap_days: float) -> float:
    """The odds of a single detection on any later night, were every one free."""
    any_station = np.zeros(len(run.table.rows), np.int64)
    tried = count_trials(
        run, "singles-steps", arcs, [np.arange(len(arcs.rows))], any_station, (0.0, gap_days)
    )
    tried = tried[tried["class"] < OCTAVES]
    return float(tried["trials"] @ np.exp(run.shares["steps"][0, tried["band"]]))


def with_single_shares(run: LinkRun, links: ArcSet, gap_days: float) -> LinkRun:
    """The links have no detection in common, and the run's factors are still 1."""
    rated = have_rates(run.table.attributables)
    rates = links.only(rated[links.rows]).sizes
    if not (rates < 2).any():
        return run
    lone = run.holders(links.select(links.log_odds > 0.0)) < 0
    step = _next_odds(run, links.select(rates < 2), gap_days) * lone[~rated].mean()
    shares = run.shares.copy()
    for tracklets, size in enumerate(_SHORTEST):
        starts = np.sum(lone & rated) * size if tracklets else np.sum(lone & ~rated)  # it may be on any night
        seen = shares["seen"][0, np.minimum(np.arange(size - 1), KINDS - 1)].sum()
        expected = starts * step ** (size - 1) * np.exp(seen)
        shortest = links.select((rates == tracklets) & (links.sizes == size))
        for _ in range(_ITERATIONS):
            real = np.sum(1.0 - link_chances(corrected(shortest, run.odds._replace(shares=shares)).orbits))
            shares["singles"][0, tracklets] = np.log((real + PRIOR_LINKS) / (expected + PRIOR_LINKS))
    return replace(run, shares=shares)
