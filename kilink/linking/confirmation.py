"""Turns the arcs that won into links, once their observations confirm them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kilink.astrometry.ordering import concatenated
from kilink.caps import Cap
from kilink.determination.fitted_arcs import LINKS_A_BLOCK, FittedArcs, observed_in
from kilink.determination.results import LinkBlock, Rival
from kilink.evidence.redetection import count_pauses
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import Observed, are_consistent, fit_observations
from kilink.linking.conflicts import each_refitted
from kilink.linking.judging import Rivals, judged
from kilink.linking.run import LinkRun, arcs_in_parts, evidence_for
from kilink.orbits.forces import Perturbers
from kilink.parameters.links import APPARITION_DAYS


class Verdicts(NamedTuple):
    """The links that the judge has upheld, before their observations are fitted."""

    run: LinkRun
    links: ArcSet
    twins: list[tuple[int, int]]  # positions of links that are probably one object
    rivals: Rivals
    precise: Perturbers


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


def _remains(run: LinkRun, arcs: ArcSet, sound: np.ndarray, standing: np.ndarray) -> ArcSet:
    """What stands of the arcs that lost tracklets, and each apparition of those that failed. Not fitted."""
    left, mjd = arcs.only(standing), run.table.attributables["mjd_tdb"]
    failed = arcs.select(~sound & (count_pauses(mjd, arcs, APPARITION_DAYS) > 0))
    starts = np.union1d(
        failed.columns.starts, 1 + np.flatnonzero(np.diff(mjd[failed.rows]) > APPARITION_DAYS)
    )
    orbits = failed.orbits.take(np.searchsorted(failed.columns.starts, starts[:-1], "right") - 1)
    orbits["rival"] = -np.inf
    return ArcSet.joined(
        [left.select(sound & (left.sizes < arcs.sizes)), ArcSet(orbits, np.diff(starts), failed.rows)]
    )


def _reweighed(run: LinkRun, arcs: ArcSet) -> tuple[ArcSet, Rivals]:
    """Arcs that have changed, if they still make links. The rivals of the whole keep their odds."""
    links, rivals = judged(run, each_refitted(run.evidence(), arcs), ArcSet.joined([]), "judged-again")
    earlier = arcs.orbits["rival"][arcs.owners(len(run.table.rows))[links.ends[0]]]
    links.orbits["rival"] = np.maximum(links.orbits["rival"], earlier)
    return links, rivals


def confirmed_links(verdicts: Verdicts) -> Iterator[LinkBlock]:
    """In order of their first tracklet."""
    run, arcs, twins, rivals, precise = verdicts
    if not len(arcs):
        return
    origins, offered, are_whole = arcs.owners(len(run.table.rows)), arcs.sizes, []
    failed = np.zeros(len(arcs), bool)  # though its apparitions may stand
    batches: list[FittedArcs] = []  # a link that loses tracklets is weighed and fitted again, in the next
    while len(arcs):
        fitted = fit_to_observations(run, arcs)
        sound = are_consistent(fitted.solutions) & (fitted.solutions["dof"] > 0)
        are_whole.append(sound & (arcs.only(fitted.standing).sizes == arcs.sizes))
        batches.append(fitted)
        failed[origins[arcs.ends[0][~sound]]] = True
        arcs, later = _reweighed(run, _remains(run, arcs, sound, fitted.standing))
        rivals = rivals | later
    fitted, whole = FittedArcs.joined(batches), np.flatnonzero(np.concatenate(are_whole))
    whole = whole[np.argsort(fitted.arcs.ends[0][whole], kind="stable")]
    sources = origins[np.searchsorted(run.table.rows, fitted.arcs.ends[0][whole])]
    kept = np.unique(sources[~failed[sources]])
    run.tally.dropped[Cap.UNCONFIRMED_LINKS] += len(offered) - len(kept)
    run.tally.dropped[Cap.UNCONFIRMED_TRACKLETS] += (
        offered[kept].sum() - fitted.arcs.sizes[whole[~failed[sources]]].sum()
    )
    others, done = _numbers_of_twins(twins, sources, len(offered)), 0
    for block in fitted.with_ranging(whole, precise, run.runner, run.progress).blocks(whole, precise):
        own = {k - done: numbers for k, numbers in others.items() if done <= k < done + len(block)}
        yield replace(block, same_object_as=own, rivals=_close_rivals(run, block, rivals))
        done += len(block)


def _close_rivals(run: LinkRun, block: LinkBlock, rivals: Rivals) -> dict[int, Rival]:
    rows, found = np.searchsorted(run.table.rows, block.rows), {}
    for k in np.flatnonzero(block.figures["close_rival"]).tolist():
        own = rows[block.starts[k] : block.starts[k + 1]].tolist()
        if rival := next((rivals[row] for row in own if row in rivals), None):
            found[k] = rival
    return found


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
