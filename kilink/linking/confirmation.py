"""Turns the arcs that won into links, once their observations confirm them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.ordering import concatenated, reordered
from kilink.astrometry.table import Tracklets
from kilink.caps import Cap
from kilink.evidence.arc_odds import link_chances
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet, nights_of_groups
from kilink.fitting.observation_fit import Observed, are_consistent, fit_observations
from kilink.linking.conflicts import refitted
from kilink.linking.results import FIGURES, LinkBlock
from kilink.linking.run import LinkRun, arcs_in_parts, evidence_for
from kilink.orbits.elements import elements_with_partials
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS, LINK_LOG_ODDS, RUN_DAYS

_LINKS_A_UNIT = 2000


@dataclass(frozen=True)
class FittedArcs:
    """Arcs whose rows are those of the table of tracklets, and the fit of their observations."""

    tracklets: Tracklets
    arcs: ArcSet
    solutions: np.ndarray
    residuals: np.ndarray

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each tracklet's residuals start."""
        return np.append(0, np.cumsum(np.diff(self.tracklets.offsets)[self.arcs.rows]))

    @property
    def standing(self) -> np.ndarray:
        """A mask over the arcs' rows: the tracklets that keep an observation."""
        return np.diff(np.append(0, np.cumsum(self.residuals["used"]))[self.offsets]) > 0

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.arcs.columns.starts

    def _block(self, which: np.ndarray) -> LinkBlock:
        (starts, places), figures = reordered(self._starts, which), np.zeros(len(which), FIGURES)
        rows, orbits, solutions = (
            self.arcs.rows[places],
            self.arcs.orbits.take(which),
            self.solutions.take(which),
        )
        by_tracklet, items = reordered(self.offsets, places)
        residual_starts, residuals = by_tracklet[starts], self.residuals.take(items)
        for name in ("epoch_mjd_tdb", "chi2", "dof", "absolute_magnitude", "law", "state"):
            figures[name] = solutions[name]
        figures["elements"], partials = elements_with_partials(
            solutions["epoch_mjd_tdb"], solutions["state"][:, :6]
        )
        figures["covariance"] = partials @ solutions["covariance"][:, :6, :6] @ partials.swapaxes(1, 2)
        figures["state_covariance"], figures["perturbed"] = solutions["covariance"], orbits["perturbed"]
        figures["chance"], figures["close_rival"] = (
            link_chances(orbits),
            orbits["rival"] > CLOSE_RIVAL_LOG_ODDS,
        )
        times, offsets = self.tracklets.observations["mjd_utc"], self.tracklets.offsets
        figures["nights"] = nights_of_groups(self.tracklets.mjd_utc[rows], starts)
        figures["arc_days"] = times[offsets[rows[starts[1:] - 1] + 1] - 1] - times[offsets[rows[starts[:-1]]]]
        squares = residuals["east_arcsec"].astype(float) ** 2 + residuals["north_arcsec"] ** 2
        total = np.add.reduceat(np.where(residuals["used"], squares, 0.0), residual_starts[:-1])
        used = np.add.reduceat(residuals["used"], residual_starts[:-1], dtype=np.int64)
        figures["rms_arcsec"] = np.sqrt(total / (2 * used))
        return LinkBlock(figures, starts, rows, residual_starts, residuals)

    def blocks(self, which: np.ndarray) -> Iterator[LinkBlock]:
        """The links of the arcs at these positions."""
        for start in range(0, len(which), _LINKS_A_UNIT):
            yield self._block(which[start : start + _LINKS_A_UNIT])

    @staticmethod
    def joined(parts: "list[FittedArcs]") -> "FittedArcs":
        if len(parts) == 1:
            return parts[0]
        fits = (concatenated([getattr(part, name) for part in parts]) for name in ("solutions", "residuals"))
        return FittedArcs(parts[0].tracklets, ArcSet.joined(part.arcs for part in parts), *fits)


def _run_numbers(tracklets: Tracklets, arcs: ArcSet) -> np.ndarray:
    """They rise from arc to arc. A run is an arc's tracklets from one station, to a pause or a month."""
    owners, stations = np.repeat(np.arange(len(arcs)), arcs.sizes), tracklets.stations[arcs.rows]
    order = np.lexsort((stations, owners))
    mjd = tracklets.mjd_utc[arcs.rows[order]]
    starts = run_starts(owners[order], stations[order]) | (np.diff(mjd, prepend=mjd[0]) > RUN_DAYS)
    months = (mjd - mjd[starts][np.cumsum(starts) - 1]) // (2.0 * RUN_DAYS)
    return np.cumsum(starts | run_starts(months))[np.argsort(order)]


def observed_in(tracklets: Tracklets, arcs: ArcSet) -> Observed:
    offsets, items = reordered(tracklets.offsets, arcs.rows)
    return Observed(tracklets.observations.take(items), offsets, _run_numbers(tracklets, arcs))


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
    units = (partial(_unit, run, part) for part in arcs_in_parts(arcs, arcs.sizes, 6 * _LINKS_A_UNIT))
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


def confirmed_links(run: LinkRun, arcs: ArcSet, twins: list[tuple[int, int]]) -> Iterator[LinkBlock]:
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
    for block in fitted.blocks(whole):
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
