"""Proposes tracklets for objects known by their observations: from ranged regions, and then as links grow."""

from dataclasses import replace
from functools import partial

import numpy as np

from kilink.caps import cap_notes
from kilink.determination.fit import determine_orbits
from kilink.determination.fitted_arcs import FittedArcs, orbits_of
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import are_consistent
from kilink.identifying.choice import judged, likeliest
from kilink.identifying.claims import Search
from kilink.identifying.joint_claims import Extended
from kilink.linking.confirmation import fit_to_observations
from kilink.linking.growth import grown_arcs
from kilink.linking.refinement import refine_links
from kilink.linking.run import LinkRun
from kilink.linking.years.recovery import pool_units, recovery_seconds, recovery_task
from kilink.orbits.forces import Perturbers, RecoilLaw
from kilink.orbits.table import offsets_of
from kilink.orbits.vectors import lengths
from kilink.parameters.evidence import USUAL_MAGNITUDE
from kilink.parameters.identify import RANGED_CHANCE, RANGED_ROUNDS, TRIAL_CHANCE
from kilink.parameters.links import APPARITION_DAYS, MOST_TRACKLETS


def _seeds(fitted: FittedArcs) -> ArcSet:
    """Each object's orbit as the searches hold one, and the tracklets that it fits."""
    orbits, solutions = fitted.arcs.orbits.copy(), fitted.solutions
    orbits["epoch_mjd_tdb"], orbits["state"] = solutions["epoch_mjd_tdb"], solutions["state"][:, :6]
    orbits["offsets"], orbits["support"] = offsets_of(solutions["covariance"][:, :6, :6]), 0.0
    orbits["active"] = solutions["law"] >= RecoilLaw.COMET
    observers = fitted.tracklets.attributables["observer_au"][fitted.arcs.ends[0]]
    orbits["nearest_au"] = np.minimum(1.0, lengths(orbits["state"][:, :3] - observers))
    r = orbits["state"][:, :3]
    with np.errstate(divide="ignore"):  # of an object that no orbit fits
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


def _extended(run: LinkRun, seeds: ArcSet, owners: np.ndarray, gap_days: float) -> tuple[ArcSet, ArcSet]:
    """The arcs that won, and all that other years offered. Within the apparition first, to narrow those."""
    links = run.resolve(grown_arcs(run, seeds, min(gap_days, APPARITION_DAYS), "known-growth"))
    if gap_days <= APPARITION_DAYS:
        return links, links
    longer = links.select(_objects_of(links, owners) >= 0)
    arcs = ArcSet.joined([seeds.select(~np.isin(owners[seeds.ends[0]], _objects_of(longer, owners))), longer])
    seconds = recovery_seconds(run.table.attributables, arcs, gap_days)
    order = np.argsort(seconds, kind="stable")
    run.progress.begin("attributing tracklets of other years", len(arcs), "objects")
    units = pool_units(run, arcs.select(order), seconds[order], owners < 0)
    found = run.gather_arcs("known-recovery", partial(recovery_task, gap_days), units)
    found = found.select(_objects_of(found, owners) >= 0)
    return run.resolve(links, found), found


def _outside_odds(joint: ArcSet, numbers: np.ndarray, offered: ArcSet, holders: np.ndarray) -> np.ndarray:
    """For each joint arc, the ln odds against it of its object's arcs that took wholly other tracklets."""
    objects, best = _objects_of(offered, holders), np.full(holders.max() + 1, -np.inf)
    added = offered.only(holders[offered.rows] < 0)
    in_joint = np.append(numbers, -1)[joint.owners(len(holders))[added.rows]] == np.repeat(
        objects, added.sizes
    )
    is_other = (added.sizes > 0) & (added.only(in_joint).sizes == 0)
    np.logaddexp.at(best, objects[is_other], offered.log_odds[is_other])
    return best[numbers] - joint.log_odds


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


def _confirmed(
    run: LinkRun,
    joint: ArcSet,
    numbers: np.ndarray,
    holders: np.ndarray,
    own: np.ndarray,
    solutions: np.ndarray,
) -> np.ndarray:
    """A mask of the joint arcs that a fit confirms. Their objects' `holders` and `solutions` change."""
    confirming = fit_to_observations(run, joint)
    sound = are_consistent(confirming.solutions)
    solutions[numbers[sound]] = confirming.solutions[sound]
    kept = confirming.standing & np.repeat(sound, joint.sizes)
    if refused := np.count_nonzero(~kept & ~own[joint.rows]):
        run.progress.note(f"dropped ({refused:,}): matches that a joint fit did not confirm")
    holders[np.isin(holders, numbers[sound]) & ~own] = -1
    taken = kept & ~own[joint.rows]
    holders[joint.rows[taken]] = np.repeat(numbers, joint.sizes)[taken]
    return sound


def _with_one_more(arcs: ArcSet, rows: np.ndarray) -> ArcSet:
    owners, rows = (
        np.append(np.repeat(np.arange(len(arcs)), arcs.sizes), np.arange(len(arcs))),
        np.append(arcs.rows, rows),
    )
    return ArcSet(arcs.orbits, arcs.sizes + 1, rows[np.lexsort((rows, owners))])


def grown_in_regions(
    fitted: FittedArcs, claims: np.ndarray, search: Search, holders: np.ndarray, precise: Perturbers
) -> tuple[ArcSet, np.ndarray]:
    """A ranged orbit takes the likeliest tracklet in its region, and so on until its errors are linear.

    `claims` are those of all the fitted orbits. Gives the seeds and the solutions; `holders` gains tracklets.
    """
    seeds, solutions, table = _seeds(fitted), fitted.solutions.copy(), search.table
    numbers, ranged = np.arange(len(seeds)), fitted.ranged["arc"]
    for turn in range(RANGED_ROUNDS):
        if not len(ranged):
            break
        if turn:
            claims = search.claims(fitted.orbits(ranged), f"regions-{turn}", taken=holders >= 0)[0]
            claims["candidate"]["entry"] = ranged[claims["candidate"]["entry"]]
        found = judged(claims, table.attributables)
        limits = np.where(fitted.arcs.sizes[found["entry"]] == 1, TRIAL_CHANCE, RANGED_CHANCE)
        found = found[np.isin(found["entry"], ranged) & (found["chance"] < limits)]
        if not len(found := found[likeliest(found, "entry")]):
            break
        arcs = _with_one_more(_seeds(fitted).select(found["entry"]), table.rows[found["row"]])
        fitted = determine_orbits(
            fitted.tracklets, arcs, precise, search.runner, search.progress, f"orbits-{turn}"
        )
        numbers, order = numbers[found["entry"]], np.arange(len(seeds))
        sound = are_consistent(fitted.solutions) & (arcs.only(fitted.standing).sizes == arcs.sizes)
        order[numbers[sound]] = len(seeds) + np.flatnonzero(sound)
        seeds = ArcSet.joined([seeds, _seeds(fitted)]).select(order)
        solutions[numbers[sound]], holders[found["row"][sound]] = fitted.solutions[sound], numbers[sound]
        ranged = fitted.ranged["arc"][sound[fitted.ranged["arc"]]]
    return seeds, solutions


def extend(
    run: LinkRun,
    precise: Perturbers,
    seeds: ArcSet,
    holders: np.ndarray,
    own: np.ndarray,
    solutions: np.ndarray,
) -> Extended:
    """Grows the seeds, whose rows are the table's, as links. `own` marks the known objects' tracklets."""
    outside_odds, gap_days = (
        np.full(len(solutions), -np.inf),
        float(np.ptp(run.table.tracklets.mjd_utc)) + 1.0,
    )
    members = np.zeros(len(holders), bool)
    members[seeds.rows] = True
    if len(seeds := seeds.select(seeds.sizes >= 2)):
        (links, offered), exact = _extended(run, seeds, holders, gap_days), replace(run, perturbers=precise)
        joint, numbers = _joint_arcs(
            refine_links(exact, links, gap_days)[0] if len(links) else links, seeds, holders
        )
        if len(joint):
            rivals = _outside_odds(joint, numbers, offered, holders)
            sound = _confirmed(exact, joint, numbers, holders, own, solutions)
            outside_odds[numbers[sound]] = rivals[sound]
    for note in cap_notes(run.tally.dropped):
        run.progress.note(note)
    new, members = (holders >= 0) & ~own, members & own
    grown = np.intersect1d(holders[new], holders[members])
    rows = np.flatnonzero((new | members) & np.isin(holders, grown))
    rows = rows[np.argsort(holders[rows], kind="stable")]
    orbits, mjd = orbits_of(solutions), run.table.attributables["mjd_tdb"][members]
    np.fmin.at(orbits.entries["first_mjd"], holders[members], mjd)
    np.fmax.at(orbits.entries["last_mjd"], holders[members], mjd)
    return Extended(orbits, np.column_stack([holders[rows], rows]), new[rows], outside_odds, own)
