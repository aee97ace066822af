"""Identifies tracklets with objects known by their observations: fit each, grow it as a link, and confirm."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kilink.astrometry.catalogues import Catalogue
from kilink.astrometry.orbit_lines import ENTRY
from kilink.astrometry.subsets import merged
from kilink.astrometry.table import Tracklets
from kilink.caps import cap_notes
from kilink.errors import KilinkError
from kilink.evidence.catalogue_errors import offsets_of
from kilink.evidence.match_chance import weigh_hits
from kilink.evidence.redetection import count_pauses
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import are_consistent
from kilink.linking.confirmation import FittedArcs, fit_to_observations
from kilink.linking.determination import determine_orbits, fittable_objects, report_poor_fits
from kilink.linking.growth import grown_arcs
from kilink.linking.identified import IDENTIFICATION, Identified
from kilink.linking.identify import best_matches
from kilink.linking.links import link_run_of
from kilink.linking.refinement import refine_links
from kilink.linking.results import Tally
from kilink.linking.run import LinkRun
from kilink.linking.settings import Settings
from kilink.linking.years.recovery import pool_units, recovery_seconds, recovery_task
from kilink.orbits.elements import elements_with_partials
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.vectors import lengths
from kilink.parameters.evidence import REDETECTION, USUAL_MAGNITUDE
from kilink.parameters.identify import MPC_APPARITION_DAYS
from kilink.parameters.links import APPARITION_DAYS, MOST_TRACKLETS
from kilink.progress import Progress
from kilink.search.table import search_table_of


def _catalogue_of(known: Tracklets, objects: ArcSet, solutions: np.ndarray) -> Catalogue:
    entries, (first, last) = np.zeros(len(objects), ENTRY), objects.ends
    for name in ("epoch_mjd_tdb", "state", "law", "absolute_magnitude"):
        entries[name] = solutions[name]
    elements = elements_with_partials(solutions["epoch_mjd_tdb"], solutions["state"][:, :6])[0]
    entries["e"], entries["q_au"], entries["fit"] = elements[:, 1], elements[:, 6], np.arange(len(objects))
    entries["first_mjd"], entries["last_mjd"] = known.mjd_utc[first], known.mjd_utc[last]
    entries["apparitions"] = 1 + count_pauses(known.mjd_utc, objects, MPC_APPARITION_DAYS)
    names = known.names[first]
    packed = np.where(known.designated[first], known.submitted_names[first], names)
    return Catalogue(entries, names, packed, solutions["covariance"])


def _seeds(fitted: FittedArcs) -> ArcSet:
    """Each object's orbit as the searches hold one, and the tracklets that it fits."""
    orbits, solutions = fitted.arcs.orbits.copy(), fitted.solutions
    orbits["epoch_mjd_tdb"], orbits["state"] = solutions["epoch_mjd_tdb"], solutions["state"][:, :6]
    orbits["offsets"], orbits["support"] = offsets_of(solutions["covariance"])[:-1], 0.0
    orbits["active"] = solutions["law"] >= RecoilLaw.COMET
    observers = fitted.tracklets.attributables["observer_au"][fitted.arcs.ends[0]]
    orbits["nearest_au"] = np.minimum(1.0, lengths(orbits["state"][:, :3] - observers))
    r = orbits["state"][:, :3]
    usual = USUAL_MAGNITUDE - 5.0 * np.log10(lengths(r) * lengths(r - observers))
    sizes = solutions["absolute_magnitude"]
    orbits["observer_au"], orbits["absolute_magnitude"] = observers, np.where(np.isnan(sizes), usual, sizes)
    return replace(fitted.arcs, orbits=orbits).only(
        fitted.standing & np.repeat(solutions["converged"] > 0, fitted.arcs.sizes)
    )


def _objects_of(arcs: ArcSet, owners: np.ndarray) -> np.ndarray:
    """The object with the most tracklets in each arc, or −1."""
    parts = np.split(owners[arcs.rows], arcs.columns.starts[1:-1]) if len(arcs) else []
    return np.array([np.bincount(part[part >= 0]).argmax() if part.max() >= 0 else -1 for part in parts], int)


def _extended(run: LinkRun, seeds: ArcSet, owners: np.ndarray, gap_days: float) -> ArcSet:
    """Within the apparition first, since each tracklet there narrows the search of other years."""
    links = run.resolve(grown_arcs(run, seeds, min(gap_days, APPARITION_DAYS), "known-growth"))
    if gap_days <= APPARITION_DAYS:
        return links
    longer = links.select(_objects_of(links, owners) >= 0)
    arcs = ArcSet.joined([seeds.select(~np.isin(owners[seeds.ends[0]], _objects_of(longer, owners))), longer])
    seconds = recovery_seconds(run.table.attributables, arcs, gap_days)
    order = np.argsort(seconds, kind="stable")
    run.progress.begin("attributing tracklets of other years", len(arcs), "objects")
    units = pool_units(run, arcs.select(order), seconds[order], owners < 0)
    found = run.gather_arcs("known-recovery", partial(recovery_task, gap_days), units)
    return run.resolve(links, found.select(_objects_of(found, owners) >= 0))


def _joint_arcs(links: ArcSet, seeds: ArcSet, owners: np.ndarray) -> tuple[ArcSet, np.ndarray]:
    """Each extended object with all its own tracklets, of which the search may have trimmed some."""
    order = np.argsort(-links.sizes, kind="stable")
    numbers, firsts = np.unique(_objects_of(links, owners)[order], return_index=True)
    links, numbers = links.select(order[firsts[numbers >= 0]]), numbers[numbers >= 0]
    orphans = links.only(owners[links.rows] < 0)
    orphans, numbers = orphans.select(orphans.sizes > 0), numbers[orphans.sizes > 0]
    own = seeds.select(np.searchsorted(owners[seeds.ends[0]], numbers))
    arcs = np.concatenate([np.repeat(np.arange(len(numbers)), part.sizes) for part in (own, orphans)])
    rows = np.append(own.rows, orphans.rows)
    joint = ArcSet(orphans.orbits, own.sizes + orphans.sizes, rows[np.lexsort((rows, arcs))])
    return joint.select(joint.sizes <= MOST_TRACKLETS), numbers[joint.sizes <= MOST_TRACKLETS]


def _odds_against(run: LinkRun, joint: ArcSet, candidates: np.ndarray) -> np.ndarray:
    """That a tracklet is coincidence, that the end which holds it is, or that a rival is the truth."""
    arcs, mjd = joint.owners(len(run.table.rows))[candidates["row"]], run.table.attributables["mjd_tdb"]
    orbits, (first, last) = joint.orbits[arcs], (mjd[rows[arcs]] for rows in joint.ends)
    at_an_end = np.minimum(mjd[candidates["row"]] - first, last - mjd[candidates["row"]]) < APPARITION_DAYS
    own = -math.log(REDETECTION) - candidates["log_ratio"]
    return np.exp(
        np.minimum(50.0, [own, np.where(at_an_end, -orbits["weakest"], -np.inf), orbits["rival"]])
    ).sum(axis=0)


def identify_by_observations(
    tracklets: Tracklets, known: Tracklets, settings: Settings, runner: Runner, progress: Progress
) -> Identified:
    """Each name in `known` is an object."""
    both, sources = merged(tracklets, known)
    if not len(objects := fittable_objects(known, progress)):
        raise KilinkError("no known object can be fitted: each needs two tracklets or more under one name")
    precise = tabulate_perturbers(both.mjd_utc[0], both.mjd_utc[-1], settings.ephemeris)
    fitted = determine_orbits(known, objects, precise, runner, progress)
    report_poor_fits(fitted, progress)
    table, gap_days = (
        search_table_of(both, runner, progress, singles=True, spares=True),
        float(np.ptp(both.mjd_utc)) + 1.0,
    )
    table.report_omissions(progress)
    places, owners = np.full(len(both), -1), np.full(len(both), len(objects))
    places[sources[table.rows]] = np.arange(len(table.rows))
    owners[: len(tracklets)], owners[len(tracklets) + objects.rows] = (
        -1,
        np.repeat(np.arange(len(objects)), objects.sizes),
    )
    seeds, owners = _seeds(fitted), owners[sources[table.rows]]
    seeds = seeds.renumbered(places[len(tracklets) + seeds.rows])
    seeds = seeds.only(seeds.rows >= 0)
    solutions, matches = fitted.solutions, np.empty(0, IDENTIFICATION)
    if len(seeds := seeds.select(seeds.sizes >= 2)):
        run = link_run_of(table, replace(settings, max_gap_days=gap_days), runner, progress, Tally())
        links, run = _extended(run, seeds, owners, gap_days), replace(run, perturbers=precise)
        joint, numbers = _joint_arcs(
            refine_links(run, links, gap_days)[0] if len(links) else links, seeds, owners
        )
        if len(joint):
            confirming = fit_to_observations(run, joint)
            sound = are_consistent(confirming.solutions)
            solutions[numbers[sound]] = confirming.solutions[sound]
            hits = np.column_stack([np.repeat(numbers, joint.sizes), joint.rows])
            offered = owners[joint.rows] < 0
            hits = hits[offered & confirming.standing & np.repeat(sound, joint.sizes)]
            catalogue = _catalogue_of(known, objects, solutions)
            candidates = weigh_hits(
                run.evidence(), catalogue.entries, offsets_of(catalogue.covariances), hits
            )
            matches = best_matches(candidates, 1.0 / (1.0 + _odds_against(run, joint, candidates)))
            if refused := np.count_nonzero(offered) - len(matches):
                progress.note(
                    f"dropped ({refused:,}): matches that a joint fit did not confirm, or too doubtful"
                )
        for note in cap_notes(run.tally.dropped):
            progress.note(note)
    matches["row"] = sources[table.rows[matches["row"]]]
    return Identified(tracklets, _catalogue_of(known, objects, solutions), matches)
