"""Identifies tracklets with the orbits of a catalogue: sift, weigh, choose."""

import math
from functools import partial

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import day_starts
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.catalogue_errors import entry_offsets
from kilink.evidence.match_chance import match_probabilities, weigh_precisely
from kilink.execution.runner import Runner
from kilink.execution.sharing import shared
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.arcs import new_fitter
from kilink.identifying.results import IDENTIFICATION, Identified
from kilink.linking.run import UNIT_SECONDS
from kilink.orbits.attributable import have_rates
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.orbits.forces import Perturbers
from kilink.orbits.table import Orbits
from kilink.parameters.identify import (
    LONGEST_LEG_DAYS,
    MATCH_LOG_ODDS,
    ORBIT_DAY_SECONDS,
    SIEVE_NIGHT_SECONDS,
)
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS, JOINING_LOG_ODDS, MOST_TREE_HITS, WIDEST_RAD
from kilink.parameters.orbits import CONFIDENCE
from kilink.progress import Progress
from kilink.search.catalogue_sieve import new_sieve, sift
from kilink.search.table import SearchTable, search_table_of
from kilink.text import counted

_ORBITS_AT_ONCE = 3000  # what each night reads of them stays in the processor's cache


def catalogue_task(unit: Arrays) -> Arrays:
    attributables, precise, offsets = (
        unit["attributables"],
        Perturbers.from_arrays(unit, "precise"),
        unit["offsets"],
    )
    evidence, found, too_vague = Evidence(new_fitter(attributables, precise), unit["background"]), [], []
    sieve, first = new_sieve(evidence, Perturbers.from_arrays(unit, "planets"), offsets), unit["first"][0]
    for entries in np.array_split(unit["entries"], math.ceil(len(unit["entries"]) / _ORBITS_AT_ONCE)):
        candidates, vague = sift(sieve, entries)
        found.append(weigh_precisely(evidence, entries, offsets, candidates))
        found[-1]["entry"] += first
        too_vague.append(first + np.flatnonzero(vague))
        first += len(entries)
    counts = np.array([len(unit["entries"]), sieve.scratch["overflows"][0]])
    return {"candidates": np.concatenate(found), "too_vague": np.concatenate(too_vague), "counts": counts}


def _unit(sky: Arrays, catalogue: Orbits, part: np.ndarray) -> Arrays:
    entries = catalogue.entries[part]
    fitted = entries["fit"] >= 0
    offsets = entry_offsets(catalogue.covariances[entries["fit"][fitted]])
    entries["fit"][fitted] = np.arange(np.count_nonzero(fitted))
    return sky | {"entries": entries, "offsets": offsets, "first": part[:1]}


def _of_whole_orbits(candidates: np.ndarray, owners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The odds of a mixture's Gaussians add up, by their weights. The rest is told of the likeliest."""
    if not len(candidates):
        return candidates
    shares, candidates["entry"] = weights[candidates["entry"]], owners[candidates["entry"]]
    candidates["log_ratio"] += np.log(shares)
    candidates["coincidences"] /= shares
    candidates = candidates[np.lexsort((-candidates["log_ratio"], candidates["row"], candidates["entry"]))]
    starts = np.flatnonzero(run_starts(candidates["entry"], candidates["row"]))
    candidates["log_ratio"][starts] = np.logaddexp.reduceat(candidates["log_ratio"], starts)
    return candidates[starts]


def candidates_for(
    table: SearchTable, orbits: Orbits, stage: str, ephemeris: str | None, runner: Runner, progress: Progress
) -> np.ndarray:
    """A CANDIDATE for each orbit and each tracklet in its region."""
    catalogue, owners, weights = orbits.gaussians()
    mjd, epochs = table.attributables["mjd_tdb"], catalogue.entries["epoch_mjd_tdb"]
    span = min(mjd[0], epochs.min()) - LONGEST_LEG_DAYS, max(mjd[-1], epochs.max()) + LONGEST_LEG_DAYS
    sky = {"attributables": table.attributables, "background": table.background}
    sky |= tabulate_planets(*span, ephemeris).to_arrays("planets")
    sky |= tabulate_perturbers(*span, ephemeris).to_arrays("precise")
    for name in ("attributables", "background", "planets_states", "precise_states"):
        shared(sky[name])
    days = np.maximum(epochs, mjd[-1]) - np.minimum(epochs, mjd[0])
    seconds = SIEVE_NIGHT_SECONDS * len(day_starts(mjd)) + ORBIT_DAY_SECONDS * (days + 30.0)
    parts = equal_parts(seconds, UNIT_SECONDS)
    progress.begin("predicting known objects", len(catalogue), "orbits")
    found, unsought, overflows = [], np.zeros(len(orbits)), 0
    for result in runner.map(stage, catalogue_task, (partial(_unit, sky, catalogue, part) for part in parts)):
        progress.advance(int(result["counts"][0]))
        found.append(result["candidates"])
        np.add.at(unsought, owners[result["too_vague"]], weights[result["too_vague"]])
        overflows += int(result["counts"][1])
    if too_vague := np.count_nonzero(unsought > 1.0 - CONFIDENCE):
        progress.note(
            f"not sought on some nights, when uncertain by over {math.degrees(WIDEST_RAD):g}°: "
            f"{too_vague:,} of {counted(len(orbits), 'orbit')}"
        )
    if overflows:
        progress.note(
            f"dropped ({overflows:,}): predictions that met over {MOST_TREE_HITS:,} tracklets; "
            "a match may be missed"
        )
    return _of_whole_orbits(np.concatenate(found), owners, weights)


def _without_repeats(candidates: np.ndarray, catalogue: Orbits) -> np.ndarray:
    """An object that is listed twice, as in MPCORB and the file of NEAs, is not its own rival."""
    names = catalogue.packed[candidates["entry"]]
    order = np.lexsort((-candidates["log_ratio"], names, candidates["row"]))
    return candidates[order[run_starts(candidates["row"][order], names[order])]]


def best_matches(
    candidates: np.ndarray, probabilities: np.ndarray, least_log_odds: float = JOINING_LOG_ODDS
) -> np.ndarray:
    """An IDENTIFICATION for each tracklet that is likely enough to be one of its CANDIDATEs."""
    order = np.lexsort((-probabilities, candidates["row"]))
    candidates, probabilities = candidates[order], probabilities[order]
    rows, starts = np.unique(candidates["row"], return_index=True)
    matches, seconds = np.zeros(len(rows), IDENTIFICATION), np.minimum(starts + 1, len(order) - 1)
    for name in ("row", "entry", "separation_rad", "chi2"):
        matches[name] = candidates[name][starts]
    close = (seconds > starts) & (candidates["row"][seconds] == rows)
    close &= probabilities[seconds] > math.exp(CLOSE_RIVAL_LOG_ODDS) * probabilities[starts]
    matches["chance"], matches["second_chance"] = 1.0 - probabilities[starts], 1.0 - probabilities[seconds]
    matches["second"] = np.where(close, candidates["entry"][seconds], -1)
    known = np.bincount(candidates["row"], probabilities)[rows]
    return matches[known > math.exp(least_log_odds) * (1.0 - known)]


def likely_matches(table: SearchTable, candidates: np.ndarray) -> np.ndarray:
    """The IDENTIFICATIONs among some CANDIDATEs. Rows are those of the search table."""
    if not len(candidates):
        return np.empty(0, IDENTIFICATION)
    sizes = np.diff(day_starts(table.attributables["mjd_tdb"]))
    days = np.repeat(np.arange(len(sizes)), sizes)
    return best_matches(
        candidates, match_probabilities(candidates, have_rates(table.attributables), days), MATCH_LOG_ODDS
    )


def identify_in_catalogue(
    tracklets: Tracklets, catalogue: Orbits, ephemeris: str | None, runner: Runner, progress: Progress
) -> Identified:
    # No work directory keeps this density, since a search for links may follow and keep its own.
    table = search_table_of(tracklets, Runner(runner.jobs), progress, singles=True, spares=True)
    table.report_omissions(progress)
    if not len(table.rows) or not len(
        candidates := candidates_for(table, catalogue, "catalogue", ephemeris, runner, progress)
    ):
        return Identified(tracklets, catalogue, np.empty(0, IDENTIFICATION))
    matches = likely_matches(table, _without_repeats(candidates, catalogue))
    matches["row"] = table.rows[matches["row"]]
    return Identified(tracklets, catalogue, matches)
