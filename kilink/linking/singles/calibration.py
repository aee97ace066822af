"""Measures the odds of the bodies that are made of single detections, with one tracklet or with none.

Links of two tracklets give the odds of a report. But these bodies are fainter, so their pauses are longer.
And many of the detections that could start one are false. So each kind also gets a factor of its own: its
shortest links, over the number that the odds lead one to expect.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kilink.evidence.detection import OCTAVES, STEP_STARTS_DAYS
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
_MOST_MEMBERS = 8  # of a link, so that no long one outweighs the rest


class _Census(NamedTuple):
    links: ArcSet
    tracklets: np.ndarray  # of each link: 0 or 1
    starts: tuple[int, int]  # the single detections that no link holds, and such tracklets
    onward: np.ndarray  # trials after a body's first, second and third detection, by band
    after_links: np.ndarray  # and after a link's last


def _trials(
    run: LinkRun, stage: str, links: ArcSet, origins: list[np.ndarray], gap_days: float
) -> np.ndarray:
    """Of single detections, were all of them free. A row for each list of origins, a column for each band."""
    tried = count_trials(run, stage, links, origins, np.zeros_like(run.table.rows), (0.0, gap_days))
    tried, trials = tried[tried["class"] < OCTAVES], np.zeros((len(origins), len(STEP_STARTS_DAYS)))
    np.add.at(trials, (tried["seen"], tried["band"]), tried["trials"])
    return trials


def _ends_of_parts(links: ArcSet) -> list[np.ndarray]:
    """The last of any one, two and three members of a link. The more there are, the fewer nights are left."""
    before = np.arange(len(links.rows)) - np.repeat(links.columns.starts[:-1], links.sizes)
    places = np.flatnonzero(before < _MOST_MEMBERS)
    before = before[places]
    return [places, np.repeat(places, before), np.repeat(places, before * (before - 1) // 2)]


def _shares_given(odds: Odds, census: _Census, real: np.ndarray) -> np.ndarray:
    """A longer link that ends in a single detection is a report of the link without it."""
    (links, tracklets, starts, onward, after_links), shares = census, odds.shares.copy()
    steps, seen = shares["steps"][0], shares["seen"][0]
    last, before = (odds.attributables.take(links.rows[links.columns.starts[1:] - back]) for back in (1, 2))
    bands = np.digitize(last["mjd_tdb"] - before["mjd_tdb"], STEP_STARTS_DAYS[1:])
    is_longer = links.sizes > _SHORTEST[tracklets]
    reports = np.bincount(bands, real * (is_longer & ~have_rates(last)), len(steps))
    expected = real.sum() * after_links * np.exp(steps + seen[-1])
    overall = (reports.sum() + PRIOR_REPORTS) / (expected.sum() + PRIOR_REPORTS)
    seen[-1] += np.log(overall)
    steps += np.log((reports + PRIOR_REPORTS) / (overall * expected + PRIOR_REPORTS))
    for count, size in enumerate(_SHORTEST):
        orders = size if count else 1  # a tracklet may be on any of the nights
        found = real @ ((tracklets == count) & ~is_longer)
        due = starts[count] * orders * np.prod((onward @ np.exp(steps) * np.exp(seen))[: size - 1])
        shares["singles"][0, count] = np.log((found + PRIOR_LINKS) / (due + PRIOR_LINKS))
    return shares


def with_single_shares(run: LinkRun, links: ArcSet, gap_days: float) -> LinkRun:
    """The links have no detection in common. Each counts by its probability under the odds that result."""
    rated = have_rates(run.table.attributables)
    lone, tracklets = run.holders(links.select(links.log_odds > 0.0)) < 0, links.only(rated[links.rows]).sizes
    if not len(links := links.select(tracklets < 2)):
        return run
    onward = _trials(run, "singles-onward", links, _ends_of_parts(links), gap_days)
    (after,) = _trials(run, "singles-after", links, [links.columns.starts[1:] - 1], gap_days)
    starts, share, shares = (np.sum(lone & ~rated), np.sum(lone & rated)), lone[~rated].mean(), run.shares
    census = _Census(links, tracklets[tracklets < 2], starts, share * onward, share * after)
    for _ in range(_ITERATIONS):
        real = 1.0 - link_chances(corrected(links, run.odds._replace(shares=shares)).orbits)
        shares = _shares_given(run.odds, census, real)
    return replace(run, shares=shares)
