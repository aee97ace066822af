"""What known orbits claim of the tracklets: sift, weigh, and sort into accounts."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.ordering import concatenated, reordered
from kilink.astrometry.tracklets.nights import day_starts
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.catalogue_errors import entry_offsets
from kilink.evidence.match_accounts import PART, Gaussians, contests_of, gather_accounts
from kilink.evidence.match_chance import lone_claims
from kilink.evidence.match_detection import log_shares
from kilink.evidence.match_hits import set_richness, weigh_precisely
from kilink.execution.runner import Runner
from kilink.execution.sharing import shared
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.arcs import new_fitter
from kilink.identifying.coverage import covered_predictions
from kilink.linking.run import UNIT_SECONDS
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.orbits.forces import Perturbers
from kilink.orbits.table import Orbits
from kilink.parameters.identify import (
    LONGEST_LEG_DAYS,
    ORBIT_DAY_SECONDS,
    PROMISING_LOG_RATIO,
    SAME_VISIT_DAYS,
    SETTLED_LOG_ODDS,
    SETTLED_RAD,
    SIEVE_NIGHT_SECONDS,
    SUPPORTED_LOG_ODDS,
)
from kilink.parameters.links import MOST_TREE_HITS, WIDEST_RAD
from kilink.parameters.orbits import CONFIDENCE
from kilink.progress import Progress
from kilink.search.catalogue_sieve import new_sieve, sift
from kilink.search.table import SearchTable
from kilink.text import counted

_ORBITS_AT_ONCE = 3000  # what each night reads of them stays in the processor's cache
_CLAIMS_A_UNIT = 10_000


def _evidence_in(unit: Arrays) -> Evidence:
    return Evidence(
        new_fitter(unit["attributables"], Perturbers.from_arrays(unit, "precise")), unit["background"]
    )


def catalogue_task(near_misses: bool, unit: Arrays) -> Arrays:
    evidence, offsets, found, too_vague = _evidence_in(unit), unit["offsets"], [], []
    sieve, first = (
        new_sieve(evidence, Perturbers.from_arrays(unit, "planets"), offsets, near_misses),
        unit["first"][0],
    )
    for entries in np.array_split(unit["entries"], math.ceil(len(unit["entries"]) / _ORBITS_AT_ONCE)):
        candidates, vague = sift(sieve, entries)
        found.append(weigh_precisely(evidence, entries, offsets, candidates, near_misses))
        found[-1]["entry"] += first
        too_vague.append(first + np.flatnonzero(vague))
        first += len(entries)
    set_richness(evidence, candidates := concatenated(found))
    counts = np.array([len(unit["entries"]), sieve.scratch["overflows"][0]])
    return {"candidates": candidates, "too_vague": np.concatenate(too_vague), "counts": counts}


def accounts_task(unit: Arrays) -> Arrays:
    claims = unit["claims"].copy()
    gather_accounts(_evidence_in(unit), Gaussians(*(unit[name] for name in Gaussians._fields)), claims)
    return {"claims": claims}


def _entries(gaussians: Orbits, which: np.ndarray) -> Arrays:
    entries = gaussians.entries.take(which)
    fitted = entries["fit"] >= 0
    offsets = entry_offsets(gaussians.covariances[entries["fit"][fitted]])
    entries["fit"][fitted] = np.arange(np.count_nonzero(fitted))
    return {"entries": entries, "offsets": offsets}


def _catalogue_unit(sky: Arrays, gaussians: Orbits, part: np.ndarray) -> Arrays:
    return sky | _entries(gaussians, part) | {"first": part[:1]}


def _accounts_unit(
    sky: Arrays,
    gaussians: Orbits,
    claims: np.ndarray,
    parts: np.ndarray,
    starts: np.ndarray,
    which: np.ndarray,
) -> Arrays:
    own_starts, places = reordered(starts, which)
    own, own_claims = parts.take(places), claims.take(which)
    used, own["entry"] = np.unique(own["entry"], return_inverse=True)
    own_claims["anchor"] = np.arange(len(which))
    own["claim"] = np.repeat(own_claims["anchor"], np.diff(own_starts))
    return sky | _entries(gaussians, used) | {"parts": own, "claims": own_claims}


def _of_whole_orbits(
    candidates: np.ndarray, owners: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The odds of a mixture's Gaussians add up, by their weights. The rest is told of the likeliest.

    Also gives the PARTs, and where each candidate's start.
    """
    candidates["log_ratio"] += np.log(weights[candidates["entry"]])
    candidates["coincidences"] /= weights[candidates["entry"]]
    candidates = candidates.take(
        np.lexsort((-candidates["log_ratio"], candidates["row"], owners[candidates["entry"]]))
    )
    parts = np.zeros(len(candidates), PART)
    parts["entry"], parts["log_ratio"] = candidates["entry"], candidates["log_ratio"]
    candidates["entry"] = owners[candidates["entry"]]
    starts = np.flatnonzero(run_starts(candidates["entry"], candidates["row"]))
    whole = candidates.take(starts)
    whole["log_ratio"] = np.logaddexp.reduceat(parts["log_ratio"], starts)
    return whole, parts, np.append(starts, len(parts))


def _without_repeats(candidates: np.ndarray, orbits: Orbits) -> np.ndarray:
    """Positions. An object that is listed twice, as in MPCORB and the file of NEAs, is not its own rival."""
    names = orbits.packed[candidates["entry"]]
    keys = candidates["entry"] * (names == b""), names, candidates["row"]
    order = np.lexsort((-candidates["log_ratio"], *keys))
    return np.sort(order[run_starts(*(key[order] for key in keys))])


@dataclass(frozen=True)
class Search:
    """The tracklets among which orbits are sought."""

    table: SearchTable
    ephemeris: str | None
    runner: Runner
    progress: Progress

    def claims(
        self, orbits: Orbits, stage: str, near_misses: bool = False, taken: np.ndarray | None = None
    ) -> tuple[np.ndarray, int]:
        """A CLAIM for each tracklet in each orbit's region, and a count of the orbits too vague to seek.

        `taken` is a mask of the tracklets that are not to be had.
        """
        (gaussians, owners, weights), attributables = orbits.gaussians(), self.table.attributables
        sky = self._sky(gaussians.entries["epoch_mjd_tdb"])
        is_mixed = orbits.entries["components"][owners] > 1  # one Gaussian's near miss is another's match
        candidates, vague = self._sifted(sky, gaussians, stage, near_misses and not is_mixed.all())
        candidates = candidates[~(candidates["astray"] & is_mixed[candidates["entry"]])]
        taken = np.zeros(len(attributables), bool) if taken is None else taken
        candidates = candidates[~taken[candidates["row"]]]
        candidates, parts, starts = _of_whole_orbits(candidates, owners, weights)
        starts, places = reordered(starts, kept := _without_repeats(candidates, orbits))
        candidates, parts = candidates.take(kept), parts.take(places)
        claims = lone_claims(
            candidates,
            candidates["log_ratio"]
            + log_shares(
                candidates, orbits.entries, attributables, covered_predictions(orbits, attributables, taken)
            ),
        )
        claims["contest"] = contests_of(candidates, attributables["mjd_tdb"], orbits.entries["fit"] >= 0)
        groups = _contested(claims, attributables["mjd_tdb"])
        units = (partial(_accounts_unit, sky, gaussians, claims, parts, starts, which) for which in groups)
        for which, result in zip(
            groups, list(self.runner.map(f"{stage}-accounts", accounts_task, units)), strict=True
        ):
            claims[which] = result["claims"]
            claims["anchor"][which] = which[result["claims"]["anchor"]]
        return claims, int(np.count_nonzero(np.bincount(owners[vague], weights[vague]) > 1.0 - CONFIDENCE))

    def report_vague(self, count: int, total: int) -> None:
        if count:
            self.progress.note(
                f"not sought on some nights, when uncertain by over {math.degrees(WIDEST_RAD):g}°: "
                f"{count:,} of {counted(total, 'orbit')}"
            )

    def _sky(self, epochs: np.ndarray) -> Arrays:
        mjd = self.table.attributables["mjd_tdb"]
        span = min(mjd[0], epochs.min()) - LONGEST_LEG_DAYS, max(mjd[-1], epochs.max()) + LONGEST_LEG_DAYS
        sky = {"attributables": self.table.attributables, "background": self.table.background}
        sky |= tabulate_planets(*span, self.ephemeris).to_arrays("planets")
        sky |= tabulate_perturbers(*span, self.ephemeris).to_arrays("precise")
        for name in ("attributables", "background", "planets_states", "precise_states"):
            shared(sky[name])
        return sky

    def _sifted(
        self, sky: Arrays, gaussians: Orbits, stage: str, near_misses: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The CANDIDATEs of the Gaussians, and the positions of those that were too vague."""
        mjd, epochs = self.table.attributables["mjd_tdb"], gaussians.entries["epoch_mjd_tdb"]
        days = np.maximum(epochs, mjd[-1]) - np.minimum(epochs, mjd[0])
        seconds = SIEVE_NIGHT_SECONDS * len(day_starts(mjd)) + ORBIT_DAY_SECONDS * (days + 30.0)
        units = (
            partial(_catalogue_unit, sky, gaussians, part) for part in equal_parts(seconds, UNIT_SECONDS)
        )
        self.progress.begin("predicting known objects", len(gaussians), "orbits")
        found, vague, overflows = [], [], 0
        for result in self.runner.map(stage, partial(catalogue_task, near_misses), units):
            self.progress.advance(int(result["counts"][0]))
            found.append(result["candidates"])
            vague.append(result["too_vague"])
            overflows += int(result["counts"][1])
        if overflows:
            self.progress.note(
                f"dropped ({overflows:,}): predictions that met over {MOST_TREE_HITS:,} tracklets; "
                "a match may be missed"
            )
        return concatenated(found), np.concatenate(vague)


def _contested(claims: np.ndarray, mjd_tdb: np.ndarray) -> list[np.ndarray]:
    """Positions of the claims that could bear on others of their orbit, in units of whole contests.

    A contest in which all are sure, at the prediction, and of different visits is dissolved.
    """
    strong = (claims["account_odds"] > SUPPORTED_LOG_ODDS) & (
        claims["candidate"]["log_ratio"] > PROMISING_LOG_RATIO
    )
    settled = (claims["account_odds"] > SETTLED_LOG_ODDS) & (
        claims["candidate"]["separation_rad"] < SETTLED_RAD
    )
    contests = claims["contest"]
    settled &= run_starts(contests) | (
        np.diff(mjd_tdb[claims["candidate"]["row"]], prepend=0.0) > SAME_VISIT_DAYS
    )
    is_open = np.bincount(contests, ~settled)[contests] > 0
    contests[~is_open] = contests.max(initial=0) + 1 + np.flatnonzero(~is_open)
    which = np.flatnonzero(strong & (np.bincount(contests, strong)[contests] > 1))
    starts = np.append(np.flatnonzero(run_starts(claims["contest"][which])), len(which))
    return [
        which[starts[part[0]] : starts[part[-1] + 1]] for part in equal_parts(np.diff(starts), _CLAIMS_A_UNIT)
    ]
