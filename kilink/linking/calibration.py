"""Puts the shares that a file's own links show in place of those that the search assumed."""

from dataclasses import replace
from functools import partial

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fits_well, trim_ends
from kilink.evidence.redetection import corrected, measure_coverage, measure_returns, measure_steps
from kilink.execution.units import Arrays
from kilink.fitting.arcs import Arc, ArcSet, Collector, Columns, collect, is_full, load_arc
from kilink.linking.run import UNIT_SECONDS, LinkRun, arcs_in_parts, collect_arcs, evidence_for
from kilink.linking.trials import count_trials
from kilink.orbits.attributable import have_rates
from kilink.parameters.links import APPARITION_DAYS, FOLLOW_UP_SECONDS, LINK_LOG_ODDS, SETTLED_LOG_ODDS


def calibrated(run: LinkRun, links: ArcSet, pairs: ArcSet, gap_days: float) -> tuple[LinkRun, ArcSet, ArcSet]:
    """With the shares within an apparition, and the arcs' odds under them."""
    if not len(links):
        return run, links, pairs
    run.progress.begin("measuring how often bodies are seen again", len(run.table.rows), "tracklets")
    old, stations = run.odds, np.unique(run.table.tracklets.stations[run.table.rows], return_inverse=True)[1]
    tried = count_trials(run, "steps", links, stations, (0.0, gap_days))
    new = measure_steps(old, stations, links, tried, gap_days)
    # Where sure links hold most tracklets, a coincidence must come from the few others.
    free = run.unexplained(links)[have_rates(old.attributables)]
    new.shares["steps"] += max(0.0, np.log((len(free) - free.sum() + 1.0) / (free.sum() + 1.0)))
    run = replace(run, table=replace(run.table, background=new.background), shares=new.shares)
    return run, corrected(links, old, new), corrected(pairs, old, new)


def with_shares(run: LinkRun, links: ArcSet, shares: np.ndarray) -> tuple[LinkRun, ArcSet]:
    return replace(run, shares=shares), corrected(links, run.odds, run.odds._replace(shares=shares))


def with_coverage(run: LinkRun, links: ArcSet, pairs: ArcSet, gap_days: float) -> tuple[LinkRun, ArcSet]:
    """With the shares at which every body returns once, and the links' odds under them."""
    if not len(arcs := ArcSet.joined([links, pairs.select(pairs.log_odds > 0.0)])):
        return run, links
    run.progress.begin("measuring how often a body's place is covered", len(run.table.rows), "tracklets")
    any_station = np.zeros(len(run.table.rows), np.int64)
    tried = count_trials(run, "coverage", arcs, any_station, (APPARITION_DAYS, float(gap_days)))
    return with_shares(run, links, measure_coverage(run.odds, tried).shares)


def with_returns(run: LinkRun, links: ArcSet, pairs: ArcSet, hopeful: bool = False) -> tuple[LinkRun, ArcSet]:
    """With the shares at which bodies did return, and the links' odds under them.

    Bodies that return only once are the hardest to find, so their share is too low until they have been
    sought. For that search, `hopeful` makes a first return as likely as a further one.
    """
    new = measure_returns(run.odds, links, pairs.within(links.owners(len(run.table.rows)) < 0))
    if hopeful:
        new.shares["returns"] = new.shares["returns"].max()
    return with_shares(run, links, new.shares)


@kernel
def reweigh_arcs(evidence: Evidence, _: None, links: Columns, start: int, arc: Arc, found: Collector) -> int:
    """Fit and trim each. One that stays whole keeps its rival."""
    for number in range(start, len(links.orbits)):
        if is_full(found):
            return number
        load_arc(links, number, arc)
        before = links.orbits[number]
        if fits_well(evidence, arc) and trim_ends(evidence, arc):
            is_whole = arc.size == links.starts[number + 1] - links.starts[number]
            arc.orbit.rival = before.rival if is_whole else arc.orbit.rival
            collect(found, evidence.fitter, arc)
    return len(links.orbits)


def settling_task(unit: Arrays) -> Arrays:
    return collect_arcs(reweigh_arcs, evidence_for(unit), None, unit)


def settled(run: LinkRun, links: ArcSet, stage: str, end_log_odds: float = 0.0) -> ArcSet:
    """The links that stand under the run's shares. Those in doubt are fitted and trimmed again."""
    in_doubt = np.minimum(links.orbits["weakest"], links.log_odds) < SETTLED_LOG_ODDS
    doubtful = links.select(in_doubt)
    run.progress.begin("weighing doubtful links again", len(doubtful), "links")
    seconds = FOLLOW_UP_SECONDS * np.where(doubtful.orbits["perturbed"], 1.0, 0.1)
    units = (
        partial(run.cut_arcs, part, part.rows[:0]) for part in arcs_in_parts(doubtful, seconds, UNIT_SECONDS)
    )
    links = ArcSet.joined([links.select(~in_doubt), run.gather_arcs(stage, settling_task, units)]).in_order()
    return links.select((links.log_odds > LINK_LOG_ODDS) & (links.orbits["weakest"] > end_log_odds))
