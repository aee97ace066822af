"""Puts the odds of detection that a file's own arcs show in place of those that the search assumed."""

from dataclasses import replace

import numpy as np

from kilink.evidence.redetection import Census, corrected, measure_coverage, measure_returns, measure_steps
from kilink.fitting.arcs import ArcSet
from kilink.linking.conflicts import best_apart
from kilink.linking.run import LinkRun
from kilink.linking.trials import count_trials
from kilink.orbits.attributable import have_rates
from kilink.parameters.links import APPARITION_DAYS


def _free_pairs(run: LinkRun, links: ArcSet, pairs: ArcSet) -> ArcSet:
    return best_apart(corrected(pairs.within(run.holders(links) < 0), run.odds), run.table.claims)


def calibrated(run: LinkRun, links: ArcSet, pairs: ArcSet, gap_days: float) -> LinkRun:
    """With the odds of a report within an apparition. The run must have those that were assumed."""
    # Bodies with fewer tracklets are fainter, and get factors of their own.
    links = links.select(links.only(have_rates(run.table.attributables)[links.rows]).sizes > 1)
    if not len(links):
        return run
    run.progress.begin("measuring how often bodies are seen again", len(run.table.rows), "tracklets")
    arcs = ArcSet.joined([corrected(links, run.odds), _free_pairs(run, links, pairs)])
    stations = np.unique(run.table.tracklets.stations[run.table.rows], return_inverse=True)[1]
    # A lone tracklet has no orbit to follow, so any tracklet of an arc stands for it.
    ends, is_likely = arcs.columns.starts[1:] - 1, arcs.log_odds > 0.0
    origins = [np.flatnonzero(np.repeat(is_likely, arcs.sizes))]
    of_pairs, of_links = ends[is_likely & (arcs.sizes == 2)], ends[is_likely & (arcs.sizes > 2)]
    origins += [of_pairs if len(of_pairs) else of_links, of_links]
    tried = count_trials(run, "steps", arcs, origins, stations, (0.0, gap_days))
    new = measure_steps(run.odds, Census(arcs, run.holders(arcs), stations, tried))
    return replace(run, table=replace(run.table, background=new.background), shares=new.shares)


def with_coverage(run: LinkRun, links: ArcSet, pairs: ArcSet, gap_days: float) -> LinkRun:
    """With the odds at which every body returns once."""
    if not len(arcs := ArcSet.joined([links, pairs.select(pairs.log_odds > 0.0)])):
        return run
    run.progress.begin("measuring how often a body's place is covered", len(run.table.rows), "tracklets")
    any_station, origins = np.zeros(len(run.table.rows), np.int64), [np.arange(len(arcs.rows))]
    tried = count_trials(run, "coverage", arcs, origins, any_station, (APPARITION_DAYS, float(gap_days)))
    return replace(run, shares=measure_coverage(run.odds, tried).shares)


def with_returns(run: LinkRun, links: ArcSet, pairs: ArcSet) -> LinkRun:
    """With the odds at which bodies did return."""
    return replace(run, shares=measure_returns(run.odds, links, _free_pairs(run, links, pairs)).shares)
