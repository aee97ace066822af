"""What every stage of a search for links shares, in the command and on a worker."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from kilink.evidence.arc_odds import Evidence, are_sure
from kilink.evidence.redetection import Odds
from kilink.execution.runner import Runner
from kilink.execution.sharing import derived, shared
from kilink.execution.units import Arrays, Task, Unit, equal_parts
from kilink.fitting.arcs import ARC, ArcSet, new_collector, new_fitter
from kilink.linking.conflicts import disputes, free_and_contested, winners_among
from kilink.orbits.forces import Perturbers
from kilink.parameters.links import APPARITION_DAYS, MODEST_SECONDS
from kilink.progress import Progress
from kilink.search.attribution import CrossMatch, cross_match_on, new_cross_match
from kilink.search.claims import Claims
from kilink.search.night_index import NightIndex
from kilink.search.stretches import Latest, Stretches, column_in, index_among, index_in, table_in
from kilink.search.table import SearchTable
from kilink.settings import Settings
from kilink.tally import Tally
from kilink.text import counted

UNIT_SECONDS = 2.0
_CONTESTED_A_UNIT = 2000
_AMONG = np.dtype([("allowed", "?")])


@dataclass(frozen=True)
class LinkRun:
    table: SearchTable
    perturbers: Perturbers
    shares: np.ndarray  # SHARES, of one element
    runner: Runner
    progress: Progress
    tally: Tally
    variance: float = 1.0  # of the astrometry, over the assumed one
    most_log_odds: float = 0.0  # against a link that is printed
    fresh: np.ndarray | None = None  # a mask of the tracklets that no search has seen; None for all
    # Copies of this run have the same of each.
    losers: list[ArcSet] = field(default_factory=list)  # the arcs that `resolve` has passed over
    _stretches: Latest = field(default_factory=Latest)

    @property
    def stretches(self) -> Stretches:
        return self._stretches.of(self.table)

    @property
    def odds(self) -> Odds:
        return Odds(self.table.attributables, self.table.background, self.shares)

    def around(self, rows: np.ndarray, days_before: float, days_after: float) -> Arrays:
        """A unit with all the sky from so long before some rows to so long after. Rows are the table's."""
        unit = self.stretches.around(rows, days_before, days_after)
        return unit | self._forces(self.table.attributables["mjd_tdb"][unit["span"] - [0, 1]])

    def cut(self, members: np.ndarray, core: np.ndarray) -> Arrays:
        """A unit's input, with the perturbers over its time."""
        unit = self.table.cut(members, core)
        return unit | self._forces(unit["attributables"]["mjd_tdb"])

    def share(self, members: np.ndarray | None = None) -> Arrays:
        """As `cut`, for many units to hold: it is sent and indexed once. By default, the whole table."""
        if members is not None and len(members) < len(self.table.rows):
            unit = self.cut(members, members[:0])
        else:
            unit = {"attributables": self.table.attributables, "background": self.table.background}
            unit |= {"members": derived(_positions, shared(self.table.rows)), "core": np.empty(0, np.int64)}
            unit |= self._forces(self.table.attributables["mjd_tdb"][[0, -1]])
        for name in ("attributables", "background", "members"):
            shared(unit[name])
        return unit

    def _forces(self, mjd: np.ndarray) -> Arrays:
        first_mjd, step_days, precise, gms, states = self.perturbers
        steps = (np.array([mjd.min(), mjd.max()]) - first_mjd) / step_days
        start, stop = max(0, int(steps[0]) - 1), int(steps[1]) + 3
        numbers = np.array([first_mjd + start * step_days, step_days, precise])
        return {"perturbers": states[start:stop], "gms": gms, "numbers": numbers, "shares": self.shares}

    def evidence(self) -> Evidence:
        """For the whole table."""
        fitter = new_fitter(self.table.attributables, self.perturbers)
        return Evidence(fitter, self.table.background, self.shares)

    def cut_arcs(self, arcs: ArcSet, pool: np.ndarray) -> Arrays:
        """One unit of arcs, with their own tracklets and those of the pool."""
        members = np.union1d(arcs.rows, pool)
        return with_arcs(self.cut(members, members[:0]), arcs)

    def gather(self, stage: str, task: Task, units: Iterable[Unit]) -> Iterator[Arrays]:
        for result in self.runner.map(stage, task, units):
            self.progress.advance(int(result["counts"][0]))
            self.tally.dropped += result.get("dropped", 0)
            yield result

    def gather_arcs(self, stage: str, task: Task, units: Iterable[Unit]) -> ArcSet:
        return ArcSet.joined(map(ArcSet.from_arrays, self.gather(stage, task, units)))

    def resolve(self, *candidates: ArcSet) -> ArcSet:
        """Arcs with no detection in common, by their first tracklet. Their odds must be the run's."""
        self.progress.begin("resolving conflicts", None, "links")
        free, contested = free_and_contested(ArcSet.joined(candidates), self.table.claims)
        if not len(contested):
            return free
        labels = disputes(contested, self.table.claims)
        sizes = np.unique(labels, return_counts=True)[1]
        counts = [sizes[part].sum() for part in equal_parts(sizes, _CONTESTED_A_UNIT)]
        parts = contested.select(np.argsort(labels, kind="stable")).split(counts)
        won = self.gather_arcs("conflicts", _conflicts_task, (partial(self.dispute, part) for part in parts))
        owners, starts = won.owners(len(self.table.rows))[contested.rows], contested.columns.starts[:-1]
        lowest = np.minimum.reduceat(owners, starts)
        self.losers.append(contested.select((lowest < 0) | (lowest < np.maximum.reduceat(owners, starts))))
        return ArcSet.joined([free, won]).in_order()

    def dispute(self, arcs: ArcSet) -> Arrays:
        """A unit of arcs, for `claims_in`."""
        unit = self.cut_arcs(arcs, arcs.rows[:0])
        starts, detections = self.table.claims.of(unit["members"])
        if self.table.claims.offsets is not None:
            unit["claim_offsets"] = np.append(starts, len(detections))
            unit["claimed"] = np.unique(detections, return_inverse=True)[1]
        return unit

    def spans_apparitions(self, links: ArcSet) -> np.ndarray:
        mjd, (first, last) = self.table.attributables["mjd_tdb"], links.ends
        return mjd[last] - mjd[first] > APPARITION_DAYS

    def holders(self, arcs: ArcSet) -> np.ndarray:
        """For each tracklet, an arc that holds any of its detections, or −1."""
        claims, holders = self.table.claims, np.full(self.table.claims.count, -1)
        starts, held = claims.of(arcs.rows)
        holders[held] = np.repeat(
            np.repeat(np.arange(len(arcs)), arcs.sizes), np.diff(starts, append=len(held))
        )
        starts, held = claims.of(np.arange(len(self.table.rows)))
        return np.maximum.reduceat(holders[held], starts)

    def hold_fresh(self, arcs: ArcSet) -> np.ndarray:
        """A mask of the arcs that no search has seen."""
        return np.ones(len(arcs), bool) if self.fresh is None else arcs.only(self.fresh[arcs.rows]).sizes > 0

    def meet_fresh(self, first_mjd: np.ndarray, last_mjd: np.ndarray) -> np.ndarray:
        """A mask of the spans of time that have a fresh tracklet."""
        mjd = self.table.attributables["mjd_tdb"][slice(None) if self.fresh is None else self.fresh]
        return np.searchsorted(mjd, last_mjd, "right") > np.searchsorted(mjd, first_mjd)

    def only_among(self, allowed: np.ndarray) -> Callable[[Arrays], Arrays]:
        """Gives what makes a unit of `around` search the tracklets of a mask, and no others."""
        column = self.stretches.more("among", allowed.astype(_AMONG))
        return lambda unit: unit | column.holding(unit["span"])

    def unexplained(self, links: ArcSet) -> np.ndarray:
        """A mask of the tracklets of which no sure link holds a detection."""
        return self.holders(links.select(are_sure(links.orbits))) < 0


def _positions(rows: np.ndarray) -> np.ndarray:
    return np.arange(len(rows))


def with_arcs(unit: Arrays, arcs: ArcSet) -> Arrays:
    """Their tracklets must be among the unit's members."""
    return unit | arcs.renumbered(np.searchsorted(unit["members"], arcs.rows)).to_arrays()


def index_allowed(unit: Arrays) -> NightIndex:
    """Of the tracklets that `LinkRun.only_among` has allowed."""
    return index_among(unit, "among", column_in(unit, "among", "allowed"))


def cross_match_for(unit: Arrays) -> CrossMatch:
    """A task's own, on the index that all units with these shared tracklets use."""
    if "span" in unit:
        available = np.zeros(len(table_in(unit)[0]), bool)
        available[slice(*unit["span"])] = True
        sky = index_allowed(unit) if "among" in unit else index_in(unit)
        return cross_match_on(sky, bool(unit["has_singles"]), available)
    blank = derived(new_cross_match, unit["attributables"])
    own = ("available", "open_nights", "matches", "scratch")
    return blank._replace(**{name: getattr(blank, name).copy() for name in own})


def evidence_for(unit: Arrays) -> Evidence:
    first_mjd, step_days, precise = unit["numbers"].tolist()
    perturbers = Perturbers(first_mjd, step_days, bool(precise), unit["gms"], unit["perturbers"])
    attributables, background = (
        table_in(unit) if "span" in unit else (unit["attributables"], unit["background"])
    )
    return Evidence(new_fitter(attributables, perturbers), background, unit["shares"])


def result_of(unit: Arrays, evidence: Evidence, found: list[ArcSet], *counts: int) -> Arrays:
    """The arcs with the table's rows again. The first count is the progress made."""
    arcs = ArcSet.joined(found)
    tallies = {"counts": np.array(counts), "dropped": evidence.fitter.scratch["dropped"][0].copy()}
    return (arcs if "span" in unit else arcs.renumbered(unit["members"][arcs.rows])).to_arrays() | tallies


def claims_in(unit: Arrays) -> Claims:
    return Claims(len(unit.get("claimed", unit["members"])), unit.get("claim_offsets"), unit.get("claimed"))


def _conflicts_task(unit: Arrays) -> Arrays:
    evidence, arcs = evidence_for(unit), ArcSet.from_arrays(unit)
    return result_of(unit, evidence, [winners_among(evidence, arcs, claims_in(unit))], len(arcs))


def collect_arcs(step: Callable[..., int], evidence: Evidence, tools: object, unit: Arrays) -> Arrays:
    """Call `step(evidence, tools, arcs, start, arc, collector) -> next start` until all arcs are done."""
    arcs, arc, collector = ArcSet.from_arrays(unit), np.zeros(1, ARC), new_collector()
    done, found = 0, []
    while done < len(arcs):
        done = step(evidence, tools, arcs.columns, done, arc[0], collector)
        found.append(collector.drain())
    return result_of(unit, evidence, found, len(arcs))


def budget_seconds(settings: Settings) -> float:
    """What one search may cost."""
    return math.inf if settings.chains == "always" else MODEST_SECONDS


def report_left_out(progress: Progress, what: str, seconds: float) -> None:
    minutes = counted(math.ceil(seconds / 60), "minute")
    progress.note(f"left out {what}, estimated at {minutes} of one core; --chains always runs it")


def arcs_in_parts(arcs: ArcSet, seconds: np.ndarray, seconds_a_part: float) -> Iterator[ArcSet]:
    """Consecutive arcs, as views."""
    return arcs.split(map(len, equal_parts(seconds, seconds_a_part)))
