"""Turns the arcs that won into links, once their observations confirm them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets
from kilink.caps import Cap
from kilink.evidence.arc_odds import link_chances
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet, nights_among
from kilink.fitting.observation_fit import Observed, are_consistent, fit_observations
from kilink.linking.conflicts import refitted
from kilink.linking.results import FittedOrbit, Link
from kilink.linking.run import LinkRun, equal_parts, evidence_for
from kilink.orbits.elements import Elements, elements_with_partials
from kilink.orbits.forces import RecoilLaw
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

    def links(self, which: np.ndarray) -> Iterator[Link]:
        """Of the arcs at these positions."""
        orbits, solutions, starts = self.arcs.orbits[which], self.solutions[which], self.arcs.columns.starts
        fitted = fitted_orbits(solutions, orbits["perturbed"])
        times, offsets = self.tracklets.observations["mjd_utc"], self.tracklets.offsets
        squares = self.residuals["east_arcsec"].astype(float) ** 2 + self.residuals["north_arcsec"] ** 2
        figures = (solutions[name].tolist() for name in ("chi2", "dof", "absolute_magnitude"))
        odds = link_chances(orbits).tolist(), (orbits["rival"] > CLOSE_RIVAL_LOG_ODDS).tolist()
        for k, orbit, chi2, dof, magnitude, chance, rival in zip(which, fitted, *figures, *odds, strict=True):
            rows, own = self.arcs.rows[starts[k] : starts[k + 1]], slice(*self.offsets[starts[k : k + 2]])
            used = squares[own][self.residuals["used"][own]]
            yield Link(
                tracklets=rows,
                nights=nights_among(self.tracklets.mjd_utc[rows]),
                arc_days=float(times[offsets[rows[-1] + 1] - 1] - times[offsets[rows[0]]]),
                rms_arcsec=math.sqrt(used.sum() / (2 * len(used))),
                chi2=chi2,
                dof=dof,
                orbit=orbit,
                absolute_magnitude=magnitude,
                chance=chance,
                close_rival=rival,
                residuals=self.residuals[own],
            )


def fitted_orbits(solutions: np.ndarray, perturbed: np.ndarray) -> Iterator[FittedOrbit]:
    for start in range(0, len(solutions), _LINKS_A_UNIT):
        block = solutions[start : start + _LINKS_A_UNIT]
        values, partials = elements_with_partials(block["epoch_mjd_tdb"], block["state"][:, :6])
        covariances = partials @ block["covariance"][:, :6, :6] @ partials.swapaxes(1, 2)
        for k, (solution, elements) in enumerate(zip(block, values.tolist(), strict=True)):
            law, size = RecoilLaw(solution["law"]), 9 if solution["law"] else 6
            yield FittedOrbit(
                float(solution["epoch_mjd_tdb"]),
                Elements(*elements[:6]),
                q_au=elements[6],
                perihelion_mjd_tdb=elements[7],
                covariance=covariances[k],
                perturbed=bool(perturbed[start + k]),
                state=solution["state"][:size],
                state_covariance=solution["covariance"][:size, :size],
                law=law,
            )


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
    return Observed(tracklets.observations[items], offsets, _run_numbers(tracklets, arcs))


def confirmation_task(unit: Arrays) -> Arrays:
    """The unit's tracklets are those of its arcs, arc after arc."""
    seen = Observed(*(unit[name] for name in Observed._fields))
    solutions, residuals = fit_observations(evidence_for(unit).fitter, ArcSet.from_arrays(unit), seen)
    return {"solutions": solutions, "residuals": residuals, "counts": np.array([len(solutions)])}


def _unit(run: LinkRun, arcs: ArcSet) -> Arrays:
    seen = observed_in(run.table.tracklets, arcs.renumbered(run.table.rows[arcs.rows]))
    own = arcs.renumbered(np.arange(len(arcs.rows)))
    return run.cut(arcs.rows, arcs.rows[:0]) | own.to_arrays() | seen._asdict()


def fit_to_observations(run: LinkRun, arcs: ArcSet) -> FittedArcs:
    """There must be an arc."""
    run.progress.begin("confirming links", len(arcs), "links")
    units = (partial(_unit, run, arcs.select(part)) for part in equal_parts(arcs.sizes, 6 * _LINKS_A_UNIT))
    results = list(run.gather("confirm", confirmation_task, units))
    fits = (np.concatenate([result[name] for result in results]) for name in ("solutions", "residuals"))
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


def confirmed_links(run: LinkRun, arcs: ArcSet, twins: list[tuple[int, int]]) -> Iterator[Link]:
    """In order of their first tracklet. `twins` are positions of arcs that are probably one object."""
    origins, offered, firsts = arcs.owners(len(run.table.rows)), arcs.sizes, []
    batches: list[Iterator[Link]] = []  # a link that loses tracklets is weighed and fitted again, in the next
    while len(arcs):
        fitted = fit_to_observations(run, run.corrected(arcs))
        left, sound = (
            arcs.only(fitted.standing),
            are_consistent(fitted.solutions) & (fitted.solutions["dof"] > 0),
        )
        whole = np.flatnonzero(sound & (left.sizes == arcs.sizes))
        firsts += [
            (row, len(batches), size)
            for row, size in zip(arcs.ends[0][whole], arcs.sizes[whole], strict=True)
        ]
        batches.append(fitted.links(whole))
        arcs = reweighed(run, left.select(sound & (left.sizes < arcs.sizes)))
    firsts.sort()
    numbers = {origins[row]: number for number, (row, _, _) in enumerate(firsts, 1)}
    run.tally.dropped[Cap.UNCONFIRMED_LINKS] += len(offered) - len(firsts)
    run.tally.dropped[Cap.UNCONFIRMED_TRACKLETS] += sum(
        offered[origins[row]] - size for row, _, size in firsts
    )
    for row, batch, _ in firsts:
        link, others = (
            next(batches[batch]),
            [sum(twin) - origins[row] for twin in twins if origins[row] in twin],
        )
        yield (
            replace(link, same_object_as=tuple(sorted(numbers[k] for k in others if k in numbers)))
            if others
            else link
        )
