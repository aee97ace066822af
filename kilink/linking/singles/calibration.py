"""Measures the odds of the bodies that are made of single detections, with one tracklet or with none.

Links of two tracklets give the odds of a report. But these bodies are fainter, so their pauses are longer.
And many of the detections that could start one are false. So each kind also gets a factor of its own: its
shortest links, over the number that the odds lead one to expect.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kilink.evidence.detection import KINDS, OCTAVES, STEP_STARTS_DAYS
from kilink.evidence.redetection import Odds, corrected
from kilink.evidence.score import link_chances
from kilink.fitting.arcs import ArcSet
from kilink.linking.run import LinkRun
from kilink.linking.trials import count_trials
from kilink.orbits.attributable import have_rates
from kilink.parameters.evidence import PRIOR_REPORTS
from kilink.parameters.singles import PRIOR_LINKS

_SHORTEST = np.array([4, 3])  # with no tracklet, and with one
_ITERATIONS = 10


class _Census(NamedTuple):
    links: ArcSet
    tracklets: np.ndarray  # of each link: 0 or 1
    starts: tuple[int, int]  # the single detections that no link holds, and such tracklets
    trials: np.ndarray  # by band: after any detection of a link, and after its last


def _trials(run: LinkRun, links: ArcSet, gap_days: float) -> np.ndarray:
    """Of single detections, were all of them free."""
    origins, any_station = (
        [np.arange(len(links.rows)), links.columns.starts[1:] - 1],
        np.zeros_like(run.table.rows),
    )
    tried, trials = (
        count_trials(run, "singles-steps", links, origins, any_station, (0.0, gap_days)),
        np.zeros((2, len(STEP_STARTS_DAYS))),
    )
    tried = tried[tried["class"] < OCTAVES]
    np.add.at(trials, (tried["seen"], tried["band"]), tried["trials"])
    return trials


def _shares_given(odds: Odds, census: _Census, real: np.ndarray) -> np.ndarray:
    """A longer link that ends in a single detection is a report of the link without it."""
    (links, tracklets, starts, trials), shares = census, odds.shares.copy()
    steps, seen = shares["steps"][0], shares["seen"][0]
    last, before = (odds.attributables.take(links.rows[links.columns.starts[1:] - back]) for back in (1, 2))
    bands = np.digitize(last["mjd_tdb"] - before["mjd_tdb"], STEP_STARTS_DAYS[1:])
    is_longer = links.sizes > _SHORTEST[tracklets]
    reports = np.bincount(bands, real * (is_longer & ~have_rates(last)), len(steps))
    expected = real.sum() * trials[1] * np.exp(steps + seen[-1])
    overall = (reports.sum() + PRIOR_REPORTS) / (expected.sum() + PRIOR_REPORTS)
    seen[-1] += np.log(overall)
    steps += np.log((reports + PRIOR_REPORTS) / (overall * expected + PRIOR_REPORTS))
    for count, size in enumerate(_SHORTEST):
        orders = size if count else 1  # a tracklet may be on any of the nights
        each = (trials[0] @ np.exp(steps)) * np.exp(seen[np.minimum(np.arange(size - 1), KINDS - 1)])
        found = real @ ((tracklets == count) & ~is_longer)
        due = starts[count] * orders * each.prod()
        shares["singles"][0, count] = np.log((found + PRIOR_LINKS) / (due + PRIOR_LINKS))
    return shares


def with_single_shares(run: LinkRun, links: ArcSet, gap_days: float) -> LinkRun:
    """The links have no detection in common. Each counts by its probability under the odds that result."""
    rated = have_rates(run.table.attributables)
    lone, tracklets = run.holders(links.select(links.log_odds > 0.0)) < 0, links.only(rated[links.rows]).sizes
    if not len(links := links.select(tracklets < 2)):
        return run
    trials, shares = _trials(run, links, gap_days) * lone[~rated].mean(), run.shares
    census = _Census(links, tracklets[tracklets < 2], (np.sum(lone & ~rated), np.sum(lone & rated)), trials)
    for _ in range(_ITERATIONS):
        real = 1.0 - link_chances(corrected(links, run.odds._replace(shares=shares)).orbits)
        shares = _shares_given(run.odds, census, real)
    return replace(run, shares=shares)
