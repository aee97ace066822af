"""The orbit of tracklets that the user has grouped: from a pair, and then outward in time."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice, pairwise, product
from typing import NamedTuple

import numpy as np

from kilink.astrometry.catalogues import KnownOrbit
from kilink.astrometry.table import Tracklets
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.admissible import zone_bits
from kilink.fitting.arcs import ORBIT, ArcSet, Fitter, new_fitter, nights_among
from kilink.fitting.observation_fit import RESIDUAL, SOLUTION, Observed, are_consistent, fit_observations
from kilink.linking.confirmation import FittedArcs, observed_in
from kilink.linking.replay import at_epoch
from kilink.linking.results import LinkBlock
from kilink.orbits.attributable import State, have_rates
from kilink.orbits.elements import Elements, state_of
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.forces import Perturbers
from kilink.orbits.lambert import SHORT_WAY, lambert
from kilink.orbits.vectors import Vector
from kilink.pairing.pairs import fit_listed
from kilink.parameters.links import (
    APPARITION_DAYS,
    MERGED_SHARE,
    MOST_TRACKLETS,
    NEARLY_ESCAPING,
    OUTLIER_CHI2,
    REACH_GROWTH,
    SEED_GAPS_DAYS,
    START_RANGES_AU,
)
from kilink.parameters.pairs import AS_GOOD_CHI2
from kilink.progress import Progress
from kilink.text import counted, quoted

_TRACKLETS_A_UNIT = 2000
_NAMES_SHOWN = 5


class _Object(NamedTuple):
    fitter: Fitter
    seen: Observed


class _Fit(NamedTuple):
    orbit: np.void  # ORBIT, as a start for the next fit
    solution: np.void
    residuals: np.ndarray


def _seed_pairs(mjd: np.ndarray) -> np.ndarray:
    """In the fullest apparition, pairs from its middle and its ends. Then pairs across apparitions."""
    apparitions = np.split(np.arange(len(mjd)), np.flatnonzero(np.diff(mjd) > APPARITION_DAYS) + 1)
    rows = max(apparitions, key=lambda rows: nights_among(mjd[rows]))
    middle, firsts = rows[(len(rows) - 1) // 2], [rows[0] for rows in apparitions]
    later = np.minimum(np.searchsorted(mjd, mjd[middle] + np.array(SEED_GAPS_DAYS)), rows[-1])
    across = sorted(pairwise(firsts), key=lambda pair: mjd[pair[1]] - mjd[pair[0]])[:3]
    pairs = [*((middle, row) for row in later), (rows[0], middle), (rows[0], rows[-1]), *across]
    return np.array([pair for pair in dict.fromkeys(pairs) if pair[0] < pair[1]], int).reshape(-1, 2)


def _starts(attributables: np.ndarray) -> Iterator[tuple[int, int, State, float]]:
    """Two rows, a state that joins them, and its range. Failing the pair fit, ranges in turn."""
    rated = np.flatnonzero(have_rates(attributables))
    for a, b in rated[_seed_pairs(attributables["mjd_tdb"][rated])] if len(rated) else ():
        (pair,), _ = fit_listed(attributables, np.array([a]), np.array([b]), zone_bits(True))
        for minimum in pair["minima"][: pair["minima_count"]]:
            yield a, b, state_of(Elements(*minimum["elements"]), minimum["epoch_mjd_tdb"]), minimum["rho2_au"]
    for (a, b), rho in product(_seed_pairs(attributables["mjd_tdb"])[:2], START_RANGES_AU):
        r1, r2 = (Vector(*ends["observer_au"] + rho * ends["direction"]) for ends in attributables[[a, b]])
        t1, t2 = attributables["mjd_tdb"][[a, b]]
        yield a, b, State(t2, r2, lambert(r1, r2, t2 - t1, SHORT_WAY)[1]), rho


def _fit_rows(body: _Object, start: np.void, first: int, stop: int) -> _Fit:
    """Under the bound prior, unless the observations demand a hyperbola."""
    (observations, offsets, runs), fits = body.seen, []
    fitter = body.fitter._replace(attributables=body.fitter.attributables[first:stop])
    seen = Observed(
        observations[offsets[first] : offsets[stop]],
        offsets[first : stop + 1] - offsets[first],
        runs[first:stop],
    )
    for unbound in (0, 1):
        arc = ArcSet.of(start, np.arange(stop - first))
        arc.orbits["unbound"] = unbound
        (solution,), residuals = fit_observations(fitter, arc, seen)
        arc.orbits["epoch_mjd_tdb"], arc.orbits["state"] = solution["epoch_mjd_tdb"], solution["state"][:6]
        fits.append(_Fit(arc.orbits[0], solution, residuals))
        r, v = solution["state"][:6].reshape(2, 3)
        if solution["converged"] and 0.5 * np.linalg.norm(r) * (v @ v) / GM < NEARLY_ESCAPING:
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
    for start in _starts(body.fitter.attributables):
        fit = _fit_outward(body, *start)
        if _cost(fit) < (_cost(best) if best else math.inf):
            best = fit
            if are_consistent(fit.solution) and fit.residuals["used"].mean() >= 0.9:
                break
    return best


def determination_task(perturbers: Perturbers, unit: Arrays) -> Arrays:
    """The unit's tracklets are those of its objects, one after another."""
    (observations, offsets, runs), starts = (unit[name] for name in Observed._fields), unit["starts"]
    solutions, residuals = np.zeros(len(starts) - 1, SOLUTION), np.zeros(len(observations), RESIDUAL)
    fitter = new_fitter(unit["attributables"], perturbers)
    for k, (first, stop) in enumerate(pairwise(starts)):
        seen = Observed(observations, offsets[first : stop + 1], runs[first:stop])
        if fit := _best_fit(_Object(fitter._replace(attributables=fitter.attributables[first:stop]), seen)):
            solutions[k], residuals[offsets[first] : offsets[stop]] = fit.solution, fit.residuals
    return {"solutions": solutions, "residuals": residuals}


def objects_by_name(tracklets: Tracklets) -> ArcSet:
    """Unfitted arcs of all the tracklets of each name, in order of their first."""
    _, names, sizes = np.unique(tracklets.names, return_inverse=True, return_counts=True)
    orbits = np.zeros(len(sizes), ORBIT)
    orbits["perturbed"], orbits["support"], orbits["rival"] = 1, np.nan, -np.inf  # they have no odds
    return ArcSet(orbits, sizes, np.argsort(names, kind="stable")).in_order()


def _unit(tracklets: Tracklets, arcs: ArcSet) -> Arrays:
    own = {"attributables": tracklets.attributables[arcs.rows], "starts": arcs.columns.starts}
    return own | observed_in(tracklets, arcs)._asdict()


def determine_orbits(
    tracklets: Tracklets, arcs: ArcSet, perturbers: Perturbers, runner: Runner, progress: Progress
) -> FittedArcs:
    """There must be an arc. One that no orbit fits has a solution that has not converged."""
    progress.begin("fitting orbits", len(arcs), "objects")
    units = (
        partial(_unit, tracklets, arcs.select(part)) for part in equal_parts(arcs.sizes, _TRACKLETS_A_UNIT)
    )
    results = []
    for result in runner.map("orbits", partial(determination_task, perturbers), units):
        results.append(result)
        progress.advance(len(result["solutions"]))
    fits = (np.concatenate([result[name] for result in results]) for name in ("solutions", "residuals"))
    return FittedArcs(tracklets, arcs, *fits)


def _move_to_epoch(solution: np.void, epoch_mjd_tdb: float, perturbers: Perturbers) -> None:
    orbit = KnownOrbit(
        "", solution["epoch_mjd_tdb"], solution["state"], solution["covariance"], solution["law"]
    )
    moved = at_epoch(orbit, epoch_mjd_tdb, perturbers)
    solution["epoch_mjd_tdb"], solution["state"] = moved.epoch_mjd_tdb, moved.state
    solution["covariance"] = np.asarray(moved.covariance)


def first_names(names: Iterable[str]) -> str:
    """As many as a message has room for."""
    shown = list(islice(names, _NAMES_SHOWN + 1))
    return ", ".join(map(quoted, shown[:_NAMES_SHOWN])) + ", ..." * (len(shown) > _NAMES_SHOWN)


def _report(progress: Progress, tracklets: Tracklets, arcs: ArcSet, what: str) -> None:
    if len(arcs):
        names = first_names(map(bytes.decode, tracklets.names[arcs.ends[0]]))
        progress.note(f"{counted(len(arcs), 'object')} {what}: {names}")


def fittable_objects(tracklets: Tracklets, progress: Progress) -> ArcSet:
    """The names with too few tracklets, or too many, are reported."""
    arcs = objects_by_name(tracklets)
    few = (arcs.sizes < 2) | (
        np.add.reduceat(np.diff(tracklets.offsets)[arcs.rows], arcs.columns.starts[:-1]) < 3
    )
    _report(
        progress, tracklets, arcs.select(few), "not fitted, with one tracklet or under three observations"
    )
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


def fit_objects(
    tracklets: Tracklets,
    epoch_mjd_tdb: float | None,
    ephemeris: str | None,
    runner: Runner,
    progress: Progress,
) -> Iterator[LinkBlock]:
    """A link for each name that an orbit fits. The others are reported."""
    if not len(arcs := fittable_objects(tracklets, progress)):
        return
    times = np.append(tracklets.attributables["mjd_tdb"], [] if epoch_mjd_tdb is None else epoch_mjd_tdb)
    perturbers = tabulate_perturbers(times.min(), times.max(), ephemeris)
    fitted = determine_orbits(tracklets, arcs, perturbers, runner, progress)
    report_poor_fits(fitted, progress)
    found = fitted.solutions["converged"] > 0
    if epoch_mjd_tdb is not None:
        for k in np.flatnonzero(found):
            _move_to_epoch(fitted.solutions[k], epoch_mjd_tdb, perturbers)
    yield from fitted.blocks(np.flatnonzero(found))
