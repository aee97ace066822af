"""Identifies tracklets with the orbits of a catalogue: sift, weigh, choose."""

import math
from functools import partial

import numpy as np

from kilink.astrometry.catalogues import Catalogue
from kilink.astrometry.detections import run_starts
from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import day_starts
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.catalogue_errors import offsets_of
from kilink.evidence.match_chance import match_probabilities, weigh_precisely
from kilink.execution.runner import Runner
from kilink.execution.sharing import shared
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.arcs import new_fitter
from kilink.linking.identified import IDENTIFICATION, Identified
from kilink.linking.run import UNIT_SECONDS
from kilink.orbits.attributable import have_rates
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.orbits.forces import Perturbers
from kilink.parameters.identify import (
    LONGEST_LEG_DAYS,
    MATCH_LOG_ODDS,
    ORBIT_DAY_SECONDS,
    SIEVE_NIGHT_SECONDS,
)
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS, JOINING_LOG_ODDS, MOST_TREE_HITS, WIDEST_RAD
from kilink.progress import Progress
from kilink.search.catalogue_sieve import new_sieve, sift
from kilink.search.table import SearchTable, search_table_of
from kilink.text import counted

_ORBITS_AT_ONCE = 3000  # what each night reads of them stays in the processor's cache


def _forces_to_arrays(name: str, forces: Perturbers) -> Arrays:
    return {f"{name}_{key}": np.atleast_1d(value) for key, value in forces._asdict().items()}


def _forces_in(unit: Arrays, name: str) -> Perturbers:
    first_mjd, step_days, precise, gms, states = (unit[f"{name}_{key}"] for key in Perturbers._fields)
    return Perturbers(first_mjd.item(), step_days.item(), precise.item(), gms, states)


def catalogue_task(unit: Arrays) -> Arrays:
    attributables, precise, offsets = unit["attributables"], _forces_in(unit, "precise"), unit["offsets"]
    evidence, found, too_vague = Evidence(new_fitter(attributables, precise), unit["background"]), [], 0
    sieve, first = new_sieve(evidence, _forces_in(unit, "planets"), offsets), unit["first"][0]
    for entries in np.array_split(unit["entries"], math.ceil(len(unit["entries"]) / _ORBITS_AT_ONCE)):
        candidates, vague = sift(sieve, entries)
        found.append(weigh_precisely(evidence, entries, offsets, candidates))
        found[-1]["entry"] += first
        first, too_vague = first + len(entries), too_vague + vague
    counts = np.array([len(unit["entries"]), too_vague, sieve.scratch["overflows"][0]])
    return {"candidates": np.concatenate(found), "counts": counts}


def _unit(sky: Arrays, catalogue: Catalogue, part: np.ndarray) -> Arrays:
    entries = catalogue.entries[part]
    fitted = entries["fit"] >= 0
    offsets = offsets_of(catalogue.covariances[entries["fit"][fitted]])
    entries["fit"][fitted] = np.arange(np.count_nonzero(fitted))
    return sky | {"entries": entries, "offsets": offsets, "first": part[:1]}


def _candidates(
    table: SearchTable, catalogue: Catalogue, ephemeris: str | None, runner: Runner, progress: Progress
) -> np.ndarray:
    mjd, epochs = table.attributables["mjd_tdb"], catalogue.entries["epoch_mjd_tdb"]
    span = min(mjd[0], epochs.min()) - LONGEST_LEG_DAYS, max(mjd[-1], epochs.max()) + LONGEST_LEG_DAYS
    sky = {"attributables": table.attributables, "background": table.background}
    sky |= _forces_to_arrays("planets", tabulate_planets(*span, ephemeris))
    sky |= _forces_to_arrays("precise", tabulate_perturbers(*span, ephemeris))
    for name in ("attributables", "background", "planets_states", "precise_states"):
        shared(sky[name])
    days = np.maximum(epochs, mjd[-1]) - np.minimum(epochs, mjd[0])
    seconds = SIEVE_NIGHT_SECONDS * len(day_starts(mjd)) + ORBIT_DAY_SECONDS * (days + 30.0)
    parts = equal_parts(seconds, UNIT_SECONDS)
    progress.begin("predicting known objects", len(catalogue), "orbits")
    found, counts = [], np.zeros(3, int)
    for result in runner.map(
        "catalogue", catalogue_task, (partial(_unit, sky, catalogue, part) for part in parts)
    ):
        progress.advance(int(result["counts"][0]))
        found.append(result["candidates"])
        counts += result["counts"]
    if counts[1]:
        progress.note(
            f"not sought on some nights, when uncertain by over {math.degrees(WIDEST_RAD):g}°: "
            f"{counts[1]:,} of {counted(len(catalogue), 'orbit')}"
        )
    if counts[2]:
        progress.note(
            f"dropped ({counts[2]:,}): predictions that met over {MOST_TREE_HITS:,} tracklets; "
            "a match may be missed"
        )
    return np.concatenate(found)


def _without_repeats(candidates: np.ndarray, catalogue: Catalogue) -> np.ndarray:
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


def identify_in_catalogue(
    tracklets: Tracklets, catalogue: Catalogue, ephemeris: str | None, runner: Runner, progress: Progress
) -> Identified:
    # No work directory keeps this density, since a search for links may follow and keep its own.
    table = search_table_of(tracklets, Runner(runner.jobs), progress, singles=True, spares=True)
    table.report_omissions(progress)
    if not len(table.rows) or not len(
        candidates := _candidates(table, catalogue, ephemeris, runner, progress)
    ):
        return Identified(tracklets, catalogue, np.empty(0, IDENTIFICATION))
    candidates, sizes = (
        _without_repeats(candidates, catalogue),
        np.diff(day_starts(table.attributables["mjd_tdb"])),
    )
    days = np.repeat(np.arange(len(sizes)), sizes)
    probabilities = match_probabilities(candidates, have_rates(table.attributables), days)
    matches = best_matches(candidates, probabilities, MATCH_LOG_ODDS)
    matches["row"] = table.rows[matches["row"]]
    return Identified(tracklets, catalogue, matches)
