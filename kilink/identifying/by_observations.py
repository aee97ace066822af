"""Identifies tracklets with objects known by their observations: fit each, grow it as a link, and confirm."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kilink.astrometry.subsets import merged
from kilink.astrometry.table import Tracklets
from kilink.caps import cap_notes
from kilink.determination.fit import determine_orbits, fittable_objects, report_poor_fits
from kilink.determination.fitted_arcs import FittedArcs, orbits_of
from kilink.errors import KilinkError
from kilink.evidence.catalogue_errors import entry_offsets
from kilink.evidence.match_chance import weigh_hits
from kilink.evidence.redetection import count_pauses
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import are_consistent
from kilink.identifying.by_orbits import best_matches, candidates_for, likely_matches
from kilink.identifying.results import IDENTIFICATION, Identified
from kilink.linking.confirmation import fit_to_observations
from kilink.linking.growth import grown_arcs
from kilink.linking.links import link_run_of
from kilink.linking.refinement import refine_links
from kilink.linking.run import LinkRun
from kilink.linking.years.recovery import pool_units, recovery_seconds, recovery_task
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.forces import Perturbers, RecoilLaw
from kilink.orbits.table import Orbits, offsets_of
from kilink.orbits.vectors import lengths
from kilink.parameters.evidence import REDETECTION, USUAL_MAGNITUDE
from kilink.parameters.identify import MPC_APPARITION_DAYS, RANGED_ROUNDS
from kilink.parameters.links import APPARITION_DAYS, MOST_TRACKLETS
from kilink.progress import Progress
from kilink.search.table import SearchTable, search_table_of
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


def _seeds(fitted: FittedArcs) -> ArcSet:
    """Each object's orbit as the searches hold one, and the tracklets that it fits."""
    orbits, solutions = fitted.arcs.orbits.copy(), fitted.solutions
    orbits["epoch_mjd_tdb"], orbits["state"] = solutions["epoch_mjd_tdb"], solutions["state"][:, :6]
    orbits["offsets"], orbits["support"] = offsets_of(solutions["covariance"][:, :6, :6]), 0.0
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


def _seen_from(run: LinkRun, solutions: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """CANDIDATEs, for pairs of an object and a row."""
    orbits = orbits_of(solutions)
    return weigh_hits(run.evidence(), orbits.entries, entry_offsets(orbits.covariances), hits)


def _confirmed_matches(
    run: LinkRun, joint: ArcSet, numbers: np.ndarray, orphans: np.ndarray, solutions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the joint arcs that are confirmed, whose `solutions` change; and their matches."""
    confirming, offered = fit_to_observations(run, joint), orphans[joint.rows]
    sound = are_consistent(confirming.solutions)
    solutions[numbers[sound]] = confirming.solutions[sound]
    hits = np.column_stack([np.repeat(numbers, joint.sizes), joint.rows])
    candidates = _seen_from(
        run, solutions, hits[offered & confirming.standing & np.repeat(sound, joint.sizes)]
    )
    matches = best_matches(candidates, 1.0 / (1.0 + _odds_against(run, joint, candidates)))
    if refused := np.count_nonzero(offered) - len(matches):
        run.progress.note(f"dropped ({refused:,}): matches that a joint fit did not confirm, or too doubtful")
    return sound, matches


def _with_one_more(arcs: ArcSet, rows: np.ndarray) -> ArcSet:
    owners, rows = (
        np.append(np.repeat(np.arange(len(arcs)), arcs.sizes), np.arange(len(arcs))),
        np.append(arcs.rows, rows),
    )
    return ArcSet(arcs.orbits, arcs.sizes + 1, rows[np.lexsort((rows, owners))])


def _grown_in_regions(
    fitted: FittedArcs,
    table: SearchTable,
    owners: np.ndarray,
    precise: Perturbers,
    ephemeris: str | None,
    runner: Runner,
    progress: Progress,
) -> tuple[ArcSet, np.ndarray, np.ndarray]:
    """A ranged orbit takes the likeliest tracklet in its region, and so on until its errors are linear.

    Gives the seeds, the solutions and the IDENTIFICATIONs. `owners` gains those tracklets.
    """
    seeds, solutions, matches = _seeds(fitted), fitted.solutions, [np.empty(0, IDENTIFICATION)]
    numbers, ranged = np.arange(len(seeds)), fitted.ranged["arc"]
    for turn in range(RANGED_ROUNDS):
        if not len(ranged):
            break
        candidates = candidates_for(
            table, fitted.orbits(ranged), f"regions-{turn}", ephemeris, runner, progress
        )
        found = likely_matches(table, candidates[owners[candidates["row"]] < 0])
        found = found[np.argsort(found["chance"], kind="stable")]
        if not len(found := found[np.unique(found["entry"], return_index=True)[1]]):
            break
        arcs, objects = _seeds(fitted).select(ranged[found["entry"]]), numbers[ranged]
        found["entry"], found["second"] = (
            objects[found["entry"]],
            np.where(found["second"] < 0, -1, objects[found["second"]]),
        )
        arcs = _with_one_more(arcs, table.rows[found["row"]])
        fitted, numbers = (
            determine_orbits(fitted.tracklets, arcs, precise, runner, progress, f"orbits-{turn}"),
            found["entry"],
        )
        sound = are_consistent(fitted.solutions) & (arcs.only(fitted.standing).sizes == arcs.sizes)
        order = np.arange(len(seeds))
        order[numbers[sound]] = len(seeds) + np.flatnonzero(sound)
        seeds, solutions[numbers[sound]] = (
            ArcSet.joined([seeds, _seeds(fitted)]).select(order),
            fitted.solutions[sound],
        )
        owners[found["row"][sound]], ranged = (
            numbers[sound],
            fitted.ranged["arc"][sound[fitted.ranged["arc"]]],
        )
        matches.append(found[sound])
    return seeds, solutions, np.concatenate(matches)


def identify_by_observations(
    tracklets: Tracklets, known: Tracklets, settings: Settings, runner: Runner, progress: Progress
) -> Identified:
    """Each name in `known` is an object."""
    both, sources = merged(tracklets, known)
    if not len(objects := fittable_objects(known, progress)):
        raise KilinkError("no known object can be fitted: each needs two observations or more under one name")
    precise = tabulate_perturbers(both.mjd_utc[0], both.mjd_utc[-1], settings.ephemeris)
    arcs = objects.renumbered(np.argsort(sources)[len(tracklets) + objects.rows])
    report_poor_fits(fitted := determine_orbits(both, arcs, precise, runner, progress), progress)
    table, gap_days = (
        search_table_of(both, runner, progress, singles=True, spares=True),
        float(np.ptp(both.mjd_utc)) + 1.0,
    )
    table.report_omissions(progress)
    places, owners = np.full(len(both), -1), np.where(sources < len(tracklets), -1, len(objects))
    places[table.rows], owners[arcs.rows] = (
        np.arange(len(table.rows)),
        np.repeat(np.arange(len(arcs)), arcs.sizes),
    )
    owners = owners[table.rows]
    holders = owners.copy()
    seeds, solutions, matches = _grown_in_regions(
        fitted, table, holders, precise, settings.ephemeris, runner, progress
    )
    seeds = seeds.renumbered(places[seeds.rows])
    seeds = seeds.only(seeds.rows >= 0)
    run = link_run_of(table, replace(settings, max_gap_days=gap_days), runner, progress, Tally())
    exact = replace(run, perturbers=precise)
    if len(seeds := seeds.select(seeds.sizes >= 2)):
        links = _extended(run, seeds, holders, gap_days)
        joint, numbers = _joint_arcs(
            refine_links(exact, links, gap_days)[0] if len(links) else links, seeds, holders
        )
        if len(joint):
            sound, confirmed = _confirmed_matches(exact, joint, numbers, owners < 0, solutions)
            matches = np.concatenate([matches[~np.isin(matches["entry"], numbers[sound])], confirmed])
    for note in cap_notes(run.tally.dropped):
        progress.note(note)
    matches = matches[np.argsort(matches["row"])]
    seen = _seen_from(exact, solutions, np.column_stack([matches["entry"], matches["row"]]))
    for name in ("separation_rad", "chi2"):
        matches[name][np.searchsorted(matches["row"], seen["row"])] = seen[name]
    matches["row"] = sources[table.rows[matches["row"]]]
    return Identified(tracklets, _catalogue_of(known, objects, solutions), matches)
