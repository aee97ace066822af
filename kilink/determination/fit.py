"""The orbit of tracklets that the user has grouped: from ranging or a pair, and then outward in time."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.determination.fitted_arcs import FittedArcs, move_solutions, unit_of
from kilink.determination.prediction import predict
from kilink.determination.ranging import Ranger
from kilink.determination.results import LinkBlock, are_standing
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.admissible import zone_bits
from kilink.fitting.arcs import ORBIT, ArcSet, Fitter, new_fitter, nights_among
from kilink.fitting.observation_fit import RESIDUAL, SOLUTION, Observed, are_consistent, fit_observations
from kilink.orbits.attributable import State, have_rates
from kilink.orbits.elements import Elements, state_of
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.forces import SUN_ALONE, Perturbers
from kilink.orbits.table import Orbits
from kilink.orbits.vectors import Vector, lengths
from kilink.pairing.pairs import fit_listed
from kilink.parameters.links import (
    AIMED_DRAWS,
    AIMED_STARTS,
    APPARITION_DAYS,
    MANY_OBSERVATIONS,
    MERGED_SHARE,
    MOST_TRACKLETS,
    NEARLY_ESCAPING,
    OUTLIER_CHI2,
    RANGED_TRACKLETS,
    REACH_GROWTH,
    SEED_GAPS_DAYS,
)
from kilink.parameters.orbits import FEW_NIGHTS, IMPACT_DAYS
from kilink.parameters.pairs import AS_GOOD_CHI2
from kilink.progress import Progress
from kilink.text import counted, first_names

_TRACKLETS_A_UNIT = 1000
_Start = tuple[int, int, State, float]  # two rows, a state that fits those between, and its range


class _Object(NamedTuple):
    fitter: Fitter
    seen: Observed
    ranger: Ranger
    keep_all: bool = False  # no observation may be set aside

    def of_tracklets(self, first: int, stop: int) -> "_Object":
        fitter = self.fitter._replace(attributables=self.fitter.attributables[first:stop])
        return self._replace(fitter=fitter, seen=self.seen.of_tracklets(first, stop))


class _Fit(NamedTuple):
    orbit: np.void  # ORBIT, as a start for the next fit
    solution: np.void
    residuals: np.ndarray


def _apparitions(mjd: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The rows of each, and of the fullest."""
    apparitions = np.split(np.arange(len(mjd)), np.flatnonzero(np.diff(mjd) > APPARITION_DAYS) + 1)
    return apparitions, max(apparitions, key=lambda rows: nights_among(mjd[rows]))


def _seed_pairs(mjd: np.ndarray) -> np.ndarray:
    """In the fullest apparition, pairs from its middle and its ends. Then pairs across apparitions."""
    apparitions, rows = _apparitions(mjd)
    middle, firsts = rows[(len(rows) - 1) // 2], [rows[0] for rows in apparitions]
    later = np.minimum(np.searchsorted(mjd, mjd[middle] + np.array(SEED_GAPS_DAYS)), rows[-1])
    across = sorted(pairwise(firsts), key=lambda pair: mjd[pair[1]] - mjd[pair[0]])[:3]
    pairs = [*((middle, row) for row in later), (rows[0], middle), (rows[0], rows[-1]), *across]
    return np.array([pair for pair in dict.fromkeys(pairs) if pair[0] < pair[1]], int).reshape(-1, 2)


def _start_at(attributables: np.ndarray, a: int, b: int, mjd_tdb: float, state: np.ndarray) -> _Start:
    observer_au = attributables["observer_au"][np.abs(attributables["mjd_tdb"] - mjd_tdb).argmin()]
    return (
        a,
        b,
        State(mjd_tdb, Vector(*state[:3]), Vector(*state[3:6])),
        float(np.linalg.norm(state[:3] - observer_au)),
    )


def _aimed_at(attributable: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """The states drawn from a mixture that come nearest to one tracklet, in place and in motion."""
    drawn = Orbits.of(mixture["epoch_mjd_tdb"], mixture["state"], mixture["state_covariance"]).draws(
        np.sqrt(mixture["weight"]), AIMED_DRAWS
    )
    observer = np.hstack([attributable["observer_au"], attributable["observer_au_day"]])
    seen = predict(drawn, attributable["mjd_tdb"], observer, SUN_ALONE)[:, 0]
    misses_rad = lengths(seen["direction"] - attributable["direction"])
    if have_rates(attributable)[0]:
        misses_rad += APPARITION_DAYS * lengths(seen["rate_rad_day"] - attributable["rate_rad_day"])
    return drawn.entries["state"][np.argsort(misses_rad)[:AIMED_STARTS]]


def _ranged_starts(body: _Object, a: int, b: int) -> Iterator[_Start]:
    """The likeliest orbit of rows a to b. Then others of theirs that pass near the next tracklet."""
    (fitter, seen, ranger, _), attributables = body.of_tracklets(a, b + 1), body.fitter.attributables
    if b - a >= RANGED_TRACKLETS or len(seen.observations) < 2:
        return
    if not (ranged := ranger.range(fitter, seen, np.ones(len(seen.observations), RESIDUAL), None, False)):
        return
    mjd, epoch = attributables["mjd_tdb"], float(ranged.solution["epoch_mjd_tdb"])
    if a < b:
        yield _start_at(attributables, a, b, epoch, ranged.solution["state"])
    if others := [row for row in (a - 1, b + 1) if 0 <= row < len(mjd)]:
        row = min(others, key=lambda row: abs(mjd[row] - epoch))
        for state in _aimed_at(attributables[row : row + 1], ranged.mixture):
            yield _start_at(attributables, min(a, row), max(b, row), epoch, state)


def _starts(body: _Object) -> Iterator[_Start]:
    """The surest starts come first."""
    attributables = body.fitter.attributables
    whole, rated = (
        tuple(_apparitions(attributables["mjd_tdb"])[1][[0, -1]]),
        np.flatnonzero(have_rates(attributables)),
    )
    yield from _ranged_starts(body, *whole)
    for a, b in rated[_seed_pairs(attributables["mjd_tdb"][rated])] if len(rated) else ():
        (pair,), _ = fit_listed(attributables, np.array([a]), np.array([b]), zone_bits(True))
        for minimum in pair["minima"][: pair["minima_count"]]:
            yield a, b, state_of(Elements(*minimum["elements"]), minimum["epoch_mjd_tdb"]), minimum["rho2_au"]
    for a, b in _seed_pairs(attributables["mjd_tdb"]):
        if (a, b) != whole:
            yield from _ranged_starts(body, a, b)


def _fit_rows(body: _Object, start: np.void, first: int, stop: int) -> _Fit:
    """Under the bound prior, unless the observations demand a hyperbola."""
    (fitter, seen, _, keep_all), fits = body.of_tracklets(first, stop), []
    for unbound in (0, 1):
        arc = ArcSet.of(start, np.arange(stop - first))
        arc.orbits["unbound"] = unbound
        (solution,), residuals = fit_observations(fitter, arc, seen, keep_all)
        arc.orbits["epoch_mjd_tdb"], arc.orbits["state"] = solution["epoch_mjd_tdb"], solution["state"][:6]
        fits.append(_Fit(arc.orbits[0], solution, residuals))
        r, v = solution["state"][:6].reshape(2, 3)
        is_whole = len(residuals) > MANY_OBSERVATIONS or residuals["used"].all()
        if solution["converged"] and is_whole and 0.5 * np.linalg.norm(r) * (v @ v) / GM < NEARLY_ESCAPING:
            break
    return min(fits, key=lambda fit: _cost(fit) + AS_GOOD_CHI2 * fit.orbit["unbound"])


def _cost(fit: _Fit) -> float:
    """χ², with each outlier at its limit."""
    outliers = np.count_nonzero(~fit.residuals["used"])
    return fit.solution["chi2"] + OUTLIER_CHI2 * outliers if fit.solution["converged"] else math.inf


def _fit_outward(body: _Object, a: int, b: int, state: State, rho: float) -> _Fit:
    """Each step reaches a few times farther from the pair, or to the next tracklet."""
    mjd, orbit = body.fitter.attributables["mjd_tdb"], np.zeros(1, ORBIT)[0]
    orbit["epoch_mjd_tdb"], orbit["state"], orbit["nearest_au"] = state.t, (*state.r, *state.v), rho
    orbit["perturbed"], days_off, reach_days = 1, np.maximum(mjd[a] - mjd, mjd - mjd[b]), 0.0
    while True:
        rows = np.flatnonzero(days_off <= reach_days)
        fit = _fit_rows(body, orbit, rows[0], rows[-1] + 1)
        if len(rows) == len(mjd):
            return fit
        orbit = fit.orbit if fit.solution["converged"] else orbit
        reach_days = max(REACH_GROWTH * days_off[days_off > reach_days].min(), np.ptp(mjd[rows]))


def _best_fit(body: _Object) -> _Fit | None:
    best = None
    for start in _starts(body):
        fit = _fit_outward(body, *start)
        if _cost(fit) < (_cost(best) if best else math.inf):
            best = fit
            if are_consistent(fit.solution) and fit.residuals["used"].mean() >= 0.9:
                break
    return best


def _supported_fit(body: _Object) -> _Fit | None:
    """A night may be set aside only if enough are left to check each other."""
    if (fit := _best_fit(body)) is None or fit.residuals["used"].all():
        return fit
    mjd = body.fitter.attributables["mjd_tdb"]
    nights = nights_among(mjd[are_standing(fit.residuals, body.seen.offsets)])
    return fit if nights >= min(FEW_NIGHTS, nights_among(mjd)) else _best_fit(body._replace(keep_all=True))


def determination_task(perturbers: Perturbers, unit: Arrays) -> Arrays:
    """The least squares of each object. One that has none, such as a lone tracklet, is left to ranging."""
    seen, starts = Observed(*(unit[name] for name in Observed._fields)), unit["starts"]
    solutions, residuals = np.zeros(len(starts) - 1, SOLUTION), np.ones(len(seen.observations), RESIDUAL)
    bodies = _Object(new_fitter(unit["attributables"], perturbers), seen, Ranger())
    for k, (first, stop) in enumerate(pairwise(starts)):
        if stop - first > 1 and (fit := _supported_fit(bodies.of_tracklets(first, stop))):
            solutions[k], residuals[seen.offsets[first] : seen.offsets[stop]] = fit.solution, fit.residuals
    return {"solutions": solutions, "residuals": residuals}


def unfitted_arcs(sizes: np.ndarray, rows: np.ndarray) -> ArcSet:
    orbits = np.zeros(len(sizes), ORBIT)
    orbits["perturbed"], orbits["support"], orbits["rival"] = 1, np.nan, -np.inf  # they have no odds
    return ArcSet(orbits, sizes, rows)


def _objects_by_name(tracklets: Tracklets) -> ArcSet:
    """All the tracklets of each name, in order of their first."""
    _, names, sizes = np.unique(tracklets.names, return_inverse=True, return_counts=True)
    return unfitted_arcs(sizes, np.argsort(names, kind="stable")).in_order()


def determine_orbits(
    tracklets: Tracklets,
    arcs: ArcSet,
    perturbers: Perturbers,
    runner: Runner,
    progress: Progress,
    stage: str = "orbits",
) -> FittedArcs:
    """There must be an arc. One that no orbit fits has a solution that has not converged."""
    progress.begin("fitting orbits", len(arcs), "objects")
    units = (
        partial(unit_of, tracklets, arcs.select(part)) for part in equal_parts(arcs.sizes, _TRACKLETS_A_UNIT)
    )
    results = []
    for result in runner.map(stage, partial(determination_task, perturbers), units):
        results.append(result)
        progress.advance(len(result["solutions"]))
    fits = (np.concatenate([result[name] for result in results]) for name in ("solutions", "residuals"))
    return FittedArcs(tracklets, arcs, *fits).with_ranging(
        np.arange(len(arcs)), perturbers, runner, progress, stage
    )


def _report(progress: Progress, tracklets: Tracklets, arcs: ArcSet, what: str) -> None:
    if len(arcs):
        names = first_names(map(bytes.decode, tracklets.names[arcs.ends[0]]))
        progress.note(f"{counted(len(arcs), 'object')} {what}: {names}")


def fittable_objects(tracklets: Tracklets, progress: Progress, arcs: ArcSet | None = None) -> ArcSet:
    """Of `arcs`, or else of each name. Those with too few tracklets, or too many, are reported."""
    arcs = _objects_by_name(tracklets) if arcs is None else arcs
    few = (arcs.sizes == 1) & (np.diff(tracklets.offsets)[arcs.ends[0]] == 1)
    _report(progress, tracklets, arcs.select(few), "not fitted, with only one observation")
    _report(
        progress,
        tracklets,
        arcs.select(arcs.sizes > MOST_TRACKLETS),
        f"not fitted, with over {MOST_TRACKLETS:,} tracklets",
    )
    return arcs.select(~few & (arcs.sizes <= MOST_TRACKLETS))


def report_poor_fits(fitted: FittedArcs, progress: Progress) -> None:
    tracklets, arcs = fitted.tracklets, fitted.arcs
    found = fitted.solutions["converged"] > 0
    doubtful = ~are_consistent(fitted.solutions) | (
        arcs.only(fitted.standing).sizes < MERGED_SHARE * arcs.sizes
    )
    _report(progress, tracklets, arcs.select(~found), "not fitted, since no orbit converged")
    _report(
        progress,
        tracklets,
        arcs.select(found & doubtful),
        "fitted badly, and perhaps not one body (see --residuals)",
    )
    if len(rows := arcs.rows[~fitted.standing & np.repeat(found, arcs.sizes)]):
        labels = (
            f"{tracklets.names[row].decode()} from {tracklets.stations[row].decode()} "
            f"at MJD {tracklets.mjd_utc[row]:.2f}"
            for row in rows
        )
        progress.note(
            f"{counted(len(rows), 'tracklet')} set aside and kept out of submissions, "
            f"since no observation fits the orbit of the others: {first_names(labels)}"
        )


def fit_objects(
    tracklets: Tracklets,
    arcs: ArcSet,
    epoch_mjd_tdb: float | None,
    ephemeris: str | None,
    runner: Runner,
    progress: Progress,
) -> tuple[np.ndarray, Iterable[LinkBlock]]:
    """The positions of the arcs that an orbit fits, and their links. The others are reported."""
    if not len(arcs):
        return np.empty(0, int), ()
    times = np.append(tracklets.attributables["mjd_tdb"], [] if epoch_mjd_tdb is None else epoch_mjd_tdb)
    perturbers = tabulate_perturbers(times.min(), times.max() + IMPACT_DAYS, ephemeris)
    fitted = determine_orbits(tracklets, arcs, perturbers, runner, progress)
    report_poor_fits(fitted, progress)
    solutions, found = fitted.solutions, fitted.solutions["converged"] > 0
    if epoch_mjd_tdb is not None:
        solutions["state"][~found] = np.nan
        move_solutions(solutions, np.full(len(arcs), epoch_mjd_tdb), found, perturbers)
        stayed = arcs.select(found & (solutions["epoch_mjd_tdb"] != epoch_mjd_tdb))
        _report(
            progress, tracklets, stayed, "left at the epoch of the arc, since the orbit ends at the Earth"
        )
    return np.flatnonzero(found), fitted.blocks(np.flatnonzero(found), perturbers)
