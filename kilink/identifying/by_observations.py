"""Identifies tracklets with objects known by their observations: fit each, extend it, and judge."""

from dataclasses import replace

import numpy as np

from kilink.astrometry.subsets import merged
from kilink.astrometry.table import Tracklets
from kilink.determination.fit import determine_orbits, fittable_objects, report_poor_fits
from kilink.determination.fitted_arcs import FittedArcs, orbits_of
from kilink.errors import KilinkError
from kilink.evidence.match_chance import CLAIM
from kilink.evidence.redetection import count_pauses
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ArcSet
from kilink.identifying.choice import accepted, judged, likeliest
from kilink.identifying.claims import Search
from kilink.identifying.copies import copies_of
from kilink.identifying.extension import extend, grown_in_regions
from kilink.identifying.finer_mixtures import finer
from kilink.identifying.joint_claims import joint_claims
from kilink.identifying.results import IDENTIFICATION, Identified
from kilink.linking.links import link_run_of
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.table import Orbits
from kilink.parameters.identify import MPC_APPARITION_DAYS
from kilink.parameters.links import JOINING_LOG_ODDS
from kilink.progress import Progress
from kilink.search.table import search_table_of
from kilink.settings import Settings
from kilink.tally import Tally


def _catalogue_of(known: Tracklets, objects: ArcSet, solutions: np.ndarray) -> Orbits:
    orbits, (first, last) = orbits_of(solutions), objects.ends
    orbits.entries["first_mjd"], orbits.entries["last_mjd"] = known.mjd_utc[first], known.mjd_utc[last]
    orbits.entries["apparitions"] = 1 + count_pauses(known.mjd_utc, objects, MPC_APPARITION_DAYS)
    names = known.names[first]
    return replace(
        orbits, names=names, packed=np.where(known.designated[first], known.submitted_names[first], names)
    )


def _first_claims(fitted: FittedArcs, search: Search, own: np.ndarray, candidates: int) -> np.ndarray:
    """The CLAIMs of the orbits of the objects' own tracklets."""
    if not len(numbers := np.flatnonzero(fitted.solutions["converged"])):
        return np.empty(0, CLAIM)
    orbits = fitted.orbits(numbers)
    sought = finer(orbits, search.table.attributables["mjd_tdb"]) if candidates else orbits
    claims, vague = search.claims(sought, "regions-0", candidates > 0, own)
    claims["candidate"]["entry"] = numbers[claims["candidate"]["entry"]]
    if candidates:
        search.report_vague(vague, len(orbits))
    return claims


def identify_by_observations(
    tracklets: Tracklets,
    known: Tracklets,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    candidates: int = 0,
) -> Identified:
    """Each name in `known` is an object. With `candidates`, so many tracklets are ranked for each."""
    both, sources = merged(tracklets, known)
    if not len(objects := fittable_objects(known, progress)):
        raise KilinkError("no known object can be fitted: each needs two observations or more under one name")
    precise = tabulate_perturbers(both.mjd_utc[0], both.mjd_utc[-1], settings.ephemeris)
    arcs = objects.renumbered(np.argsort(sources)[len(tracklets) + objects.rows])
    report_poor_fits(fitted := determine_orbits(both, arcs, precise, runner, progress), progress)
    table = search_table_of(both, runner, progress, singles=True, spares=True)
    table.report_omissions(progress)
    if not len(table.rows):
        return Identified(
            tracklets,
            _catalogue_of(known, objects, fitted.solutions),
            np.empty(0, IDENTIFICATION),
            candidates > 0,
        )
    is_free = np.append(~copies_of(known, tracklets, progress), np.zeros(len(known), bool))
    places, holders = np.full(len(both), -1), np.where(is_free[sources], -1, len(objects))
    places[table.rows], holders[arcs.rows] = (
        np.arange(len(table.rows)),
        np.repeat(np.arange(len(arcs)), arcs.sizes),
    )
    holders, search = holders[table.rows], Search(table, settings.ephemeris, runner, progress)
    claims = _first_claims(fitted, search, own := holders >= 0, candidates)
    seeds, solutions = grown_in_regions(fitted, claims, search, holders, precise)
    seeds = seeds.renumbered(places[seeds.rows])
    run = link_run_of(
        table, replace(settings, max_gap_days=np.ptp(both.mjd_utc) + 1.0), runner, progress, Tally()
    )
    extended = extend(run, precise, seeds.only(seeds.rows >= 0), holders, own, solutions)
    if added := np.count_nonzero(extended.new):
        ranged = np.isin(np.arange(len(arcs)), fitted.ranged["arc"])
        claims = joint_claims(replace(run, perturbers=precise).evidence(), extended, claims, ranged)
    matches = judged(claims, table.attributables)
    if candidates:
        chosen = likeliest(matches, "entry", candidates)
    else:
        chosen = accepted(matches, JOINING_LOG_ODDS)
        if doubtful := added - len(chosen := chosen[chosen < added]):
            progress.note(f"dropped ({doubtful:,}): matches that are too doubtful; --candidates lists them")
    matches = matches[chosen]
    matches["row"] = sources[table.rows[matches["row"]]]
    return Identified(tracklets, _catalogue_of(known, objects, solutions), matches, candidates > 0)
