"""Turns the arcs that won into links, once their observations confirm them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from kilink.astrometry.ordering import concatenated
from kilink.caps import Cap
from kilink.determination.fitted_arcs import LINKS_A_BLOCK, FittedArcs, observed_in
from kilink.determination.results import LinkBlock
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import Observed, are_consistent, fit_observations
from kilink.linking.conflicts import refitted
from kilink.linking.run import LinkRun, arcs_in_parts, evidence_for
from kilink.orbits.forces import Perturbers
from kilink.parameters.links import LINK_LOG_ODDS


def confirmation_task(unit: Arrays) -> Arrays:
    """The unit's observations are those of its arcs, arc after arc."""
    arcs, fitter = ArcSet.from_arrays(unit), evidence_for(unit).fitter
    solutions, residuals = fit_observations(
        fitter._replace(attributables=fitter.attributables.take(arcs.rows)),
        arcs.renumbered(np.arange(len(arcs.rows))),
        Observed(*(unit[name] for name in Observed._fields)),
    )
    return {"solutions": solutions, "residuals": residuals, "counts": np.array([len(solutions)])}


def _unit(run: LinkRun, arcs: ArcSet) -> Arrays:
    seen = observed_in(run.table.tracklets, arcs.renumbered(run.table.rows[arcs.rows]))
    return run.around(arcs.rows, 0.0, 0.0) | arcs.to_arrays() | seen._asdict()


def fit_to_observations(run: LinkRun, arcs: ArcSet) -> FittedArcs:
    """There must be an arc."""
    run.progress.begin("confirming links", len(arcs), "links")
    units = (partial(_unit, run, part) for part in arcs_in_parts(arcs, arcs.sizes, 6 * LINKS_A_BLOCK))
    results = list(run.gather("confirm", confirmation_task, units))
    fits = (concatenated([result[name] for result in results]) for name in ("solutions", "residuals"))
    return FittedArcs(run.table.tracklets, arcs.renumbered(run.table.rows[arcs.rows]), *fits)


def reweighed(run: LinkRun, arcs: ArcSet) -> ArcSet:
    """Arcs that have changed, if they still make links. A rival keeps its own odds."""
    evidence, (orbits, starts, rows), kept = run.evidence(), arcs.columns, []
    for k, log_odds in enumerate(arcs.log_odds):
        if again := refitted(evidence, orbits[k], rows[starts[k] : starts[k + 1]]):
            kept.append(arc := ArcSet.of(*again))
            arc.orbits["rival"] = orbits[k]["rival"] + log_odds - arc.log_odds
    arcs = ArcSet.joined(kept).in_order()
    return arcs.select(arcs.log_odds > LINK_LOG_ODDS)


def confirmed_links(
    run: LinkRun, arcs: ArcSet, twins: list[tuple[int, int]], precise: Perturbers
) -> Iterator[LinkBlock]:
    """In order of their first tracklet. `twins` are positions of arcs that are probably one object."""
    if not len(arcs):
        return
    origins, offered, are_whole = arcs.owners(len(run.table.rows)), arcs.sizes, []
    batches: list[FittedArcs] = []  # a link that loses tracklets is weighed and fitted again, in the next
    while len(arcs):
        fitted = fit_to_observations(run, arcs)
        left, sound = (
            arcs.only(fitted.standing),
            are_consistent(fitted.solutions) & (fitted.solutions["dof"] > 0),
        )
        are_whole.append(sound & (left.sizes == arcs.sizes))
        batches.append(fitted)
        arcs = reweighed(run, left.select(sound & (left.sizes < arcs.sizes)))
    fitted, whole = FittedArcs.joined(batches), np.flatnonzero(np.concatenate(are_whole))
    whole = whole[np.argsort(fitted.arcs.ends[0][whole], kind="stable")]
    sources = origins[np.searchsorted(run.table.rows, fitted.arcs.ends[0][whole])]
    run.tally.dropped[Cap.UNCONFIRMED_LINKS] += len(offered) - len(whole)
    run.tally.dropped[Cap.UNCONFIRMED_TRACKLETS] += (offered[sources] - fitted.arcs.sizes[whole]).sum()
    others, done = _numbers_of_twins(twins, sources, len(offered)), 0
    for block in fitted.with_ranging(whole, precise, run.runner, run.progress).blocks(whole, precise):
        own = {k - done: numbers for k, numbers in others.items() if done <= k < done + len(block)}
        yield replace(block, same_object_as=own)
        done += len(block)


def _numbers_of_twins(
    twins: list[tuple[int, int]], sources: np.ndarray, arcs: int
) -> dict[int, tuple[int, ...]]:
    """By a link's position, the numbers of its twins, from 1. Link k came from the arc sources[k]."""
    positions, numbers = np.full(arcs, -1), defaultdict(list)
    positions[sources] = np.arange(len(sources))
    for first, second in (positions[list(twin)].tolist() for twin in twins):
        if min(first, second) >= 0:
            numbers[first].append(second + 1)
            numbers[second].append(first + 1)
    return {k: tuple(sorted(others)) for k, others in numbers.items()}
