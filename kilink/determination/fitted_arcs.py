"""Arcs whose observations have been fitted, ranged where that fit is not linear, and turned into links."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.ordering import concatenated, reordered
from kilink.astrometry.table import Tracklets
from kilink.determination.ranging import Ranger, middle_times
from kilink.determination.results import FIGURES, LinkBlock, are_standing, describe_orbits
from kilink.determination.spreads import SPREAD, are_linear, widen_to_hold
from kilink.evidence.score import link_chances
from kilink.execution.runner import Runner
from kilink.execution.sharing import shared
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.arc_fit import middle_epoch
from kilink.fitting.arcs import ArcSet, new_fitter, nights_of_groups
from kilink.fitting.observation_fit import Observed
from kilink.orbits.elements import shapes_of
from kilink.orbits.forces import SUN_ALONE, Perturbers
from kilink.orbits.table import COMPONENT, Orbits
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS, RUN_DAYS
from kilink.parameters.orbits import (
    FEW_DOF,
    FEW_NIGHTS,
    HOPELESS_CHI2,
    HOPELESS_SIGMAS,
    USUAL_ECCENTRICITY,
    USUAL_INCLINATION_DEG,
)
from kilink.progress import Progress

LINKS_A_BLOCK = 2000
_RANGED_TRACKLETS_A_UNIT = 600
_RANGED = np.dtype([("arc", "i8"), ("first_component", "i8"), ("components", "i8"), ("spread", SPREAD)])


def orbits_of(solutions: np.ndarray) -> Orbits:
    fields = {name: solutions[name] for name in ("law", "absolute_magnitude")}
    return Orbits.of(solutions["epoch_mjd_tdb"], solutions["state"], solutions["covariance"], **fields)


@dataclass(frozen=True)
class FittedArcs:
    """Arcs whose rows are those of the table of tracklets, and the fit of their observations."""

    tracklets: Tracklets
    arcs: ArcSet
    solutions: np.ndarray
    residuals: np.ndarray
    ranged: np.ndarray = field(default_factory=lambda: np.empty(0, _RANGED))  # in order of their arcs
    mixtures: np.ndarray = field(default_factory=lambda: np.empty(0, COMPONENT))

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each tracklet's residuals start."""
        return np.append(0, np.cumsum(np.diff(self.tracklets.offsets)[self.arcs.rows]))

    @property
    def standing(self) -> np.ndarray:
        """A mask over the arcs' rows."""
        return are_standing(self.residuals, self.offsets)

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.arcs.columns.starts

    def _ranged_among(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A mask, and a _RANGED for each that it marks."""
        mask = np.isin(which, self.ranged["arc"])
        return mask, self.ranged.take(np.searchsorted(self.ranged["arc"], which[mask]))

    def orbits(self, which: np.ndarray) -> Orbits:
        """Of the arcs at these positions."""
        orbits, (mask, ranged) = orbits_of(self.solutions.take(which)), self._ranged_among(which)
        for name in ("first_component", "components"):
            orbits.entries[name][mask] = ranged[name]
        ends = self.arcs.rows[[self._starts[which], self._starts[which + 1] - 1]]
        orbits.entries["first_mjd"], orbits.entries["last_mjd"] = self.tracklets.mjd_utc[ends]
        return replace(orbits, mixtures=self.mixtures)

    def _block(self, which: np.ndarray, perturbers: Perturbers) -> LinkBlock:
        (starts, places), figures = reordered(self._starts, which), np.zeros(len(which), FIGURES)
        (offsets, items), arcs = reordered(self.offsets, places), self.arcs.orbits.take(which)
        block = LinkBlock(
            self.orbits(which), figures, starts, self.arcs.rows[places], offsets, self.residuals.take(items)
        )
        figures["chi2"], figures["dof"] = self.solutions["chi2"][which], self.solutions["dof"][which]
        figures["perturbed"], figures["chance"] = arcs["perturbed"], link_chances(arcs)
        figures["close_rival"] = arcs["rival"] > CLOSE_RIVAL_LOG_ODDS
        _measure_arcs(self.tracklets, block)
        describe_orbits(block.orbits, figures, perturbers)
        mask, ranged = self._ranged_among(which)
        figures["spread"][mask] = ranged["spread"]
        widen_to_hold(figures["spread"], figures["elements"], block.orbits.entries["absolute_magnitude"])
        return block

    def blocks(self, which: np.ndarray, perturbers: Perturbers) -> Iterator[LinkBlock]:
        """The links of the arcs at these positions."""
        for start in range(0, len(which), LINKS_A_BLOCK):
            yield self._block(which[start : start + LINKS_A_BLOCK], perturbers)

    @staticmethod
    def joined(parts: "list[FittedArcs]") -> "FittedArcs":
        """Of arcs that have not been ranged."""
        if len(parts) == 1:
            return parts[0]
        fits = (concatenated([getattr(part, name) for part in parts]) for name in ("solutions", "residuals"))
        return FittedArcs(parts[0].tracklets, ArcSet.joined(part.arcs for part in parts), *fits)

    def _are_in_doubt(self, which: np.ndarray, perturbers: Perturbers) -> np.ndarray:
        """The errors are not linear, or another minimum may be likelier."""
        solutions, (starts, places) = self.solutions.take(which), reordered(self._starts, which)
        _, e, i_deg = shapes_of(solutions["state"])
        is_short = nights_of_groups(self.tracklets.mjd_utc[self.arcs.rows[places]], starts) <= FEW_NIGHTS
        is_usual = (e < USUAL_ECCENTRICITY) & (i_deg < USUAL_INCLINATION_DEG)
        is_sure = (
            (solutions["dof"] > FEW_DOF)
            & (is_usual | ~is_short)
            & are_linear(orbits_of(solutions), perturbers)
        )
        return ~(is_sure & (solutions["converged"] > 0)) & (solutions["law"] == 0)

    def _ranging_unit(self, forces: Arrays, which: np.ndarray) -> Arrays:
        starts, places = reordered(self._starts, which)
        arcs = ArcSet(self.arcs.orbits.take(which), np.diff(starts), self.arcs.rows[places])
        fits = {"solutions": self.solutions.take(which), "perturbed": arcs.orbits["perturbed"].copy()}
        fits["residuals"] = self.residuals.take(reordered(self.offsets, places)[1])
        return unit_of(self.tracklets, arcs) | fits | forces

    def with_ranging(
        self,
        which: np.ndarray,
        perturbers: Perturbers,
        runner: Runner,
        progress: Progress,
        stage: str = "orbits",
    ) -> "FittedArcs":
        """Of the arcs at these positions, those in doubt are ranged. Their fits change in place."""
        parts = np.split(which, np.arange(LINKS_A_BLOCK, len(which), LINKS_A_BLOCK))
        which = np.sort(np.concatenate([part[self._are_in_doubt(part, perturbers)] for part in parts]))
        if not len(which):
            return self
        progress.begin("ranging short arcs", len(which), "orbits")
        parts = [which[part] for part in equal_parts(self.arcs.sizes[which], _RANGED_TRACKLETS_A_UNIT)]
        forces, ranged, mixtures = perturbers.to_arrays("forces"), [], []
        shared(forces["forces_states"])
        units = (partial(self._ranging_unit, forces, part) for part in parts)
        for part, result in zip(parts, runner.map(f"{stage}-ranging", ranging_task, units), strict=True):
            self.solutions[part], self.arcs.orbits["perturbed"][part] = (
                result["solutions"],
                result["perturbed"],
            )
            self.residuals[reordered(self.offsets, reordered(self._starts, part)[1])[1]] = result["residuals"]
            ranged.append(result["ranged"].copy())
            ranged[-1]["arc"] = part[ranged[-1]["arc"]]
            mixtures.append(result["mixtures"])
            progress.advance(len(part))
        whole = concatenated(ranged)
        whole["first_component"] = np.cumsum(whole["components"]) - whole["components"]
        return replace(self, ranged=whole, mixtures=concatenated(mixtures))


def _measure_arcs(tracklets: Tracklets, block: LinkBlock) -> None:
    """The nights, length and rms of what each orbit fits."""
    (starts, rows), figures, residuals = block.standing_rows, block.figures, block.residuals
    times, offsets, firsts = (
        tracklets.observations["mjd_utc"],
        tracklets.offsets,
        block.offsets[block.starts[:-1]],
    )
    figures["nights"] = nights_of_groups(tracklets.mjd_utc[rows], starts)
    figures["arc_days"] = times[offsets[rows[starts[1:] - 1] + 1] - 1] - times[offsets[rows[starts[:-1]]]]
    squares = residuals["east_arcsec"].astype(float) ** 2 + residuals["north_arcsec"] ** 2
    total = np.add.reduceat(np.where(residuals["used"], squares, 0.0), firsts)
    figures["rms_arcsec"] = np.sqrt(total / (2 * np.add.reduceat(residuals["used"], firsts, dtype=np.int64)))


def _run_numbers(tracklets: Tracklets, arcs: ArcSet) -> np.ndarray:
    """They rise from arc to arc. A run is an arc's tracklets from one station, to a pause or a month."""
    owners, stations = np.repeat(np.arange(len(arcs)), arcs.sizes), tracklets.stations[arcs.rows]
    order = np.lexsort((stations, owners))
    mjd = tracklets.mjd_utc[arcs.rows[order]]
    starts = run_starts(owners[order], stations[order]) | (np.diff(mjd, prepend=mjd[0]) > RUN_DAYS)
    months = (mjd - mjd[starts][np.cumsum(starts) - 1]) // (2.0 * RUN_DAYS)
    return np.cumsum(starts | run_starts(months))[np.argsort(order)]


def observed_in(tracklets: Tracklets, arcs: ArcSet) -> Observed:
    offsets, items = reordered(tracklets.offsets, arcs.rows)
    return Observed(tracklets.observations.take(items), offsets, _run_numbers(tracklets, arcs))


def unit_of(tracklets: Tracklets, arcs: ArcSet) -> Arrays:
    """The arcs' tracklets and observations, one arc after another."""
    own = {"attributables": tracklets.attributables.take(arcs.rows), "starts": arcs.columns.starts}
    return own | observed_in(tracklets, arcs)._asdict()


def move_solutions(
    solutions: np.ndarray, mjd_tdb: np.ndarray, perturbed: np.ndarray, perturbers: Perturbers
) -> None:
    """To other epochs, each under the forces of its fit. One that meets the ground first stays."""
    for rows, forces in (
        (np.flatnonzero(perturbed), perturbers),
        (np.flatnonzero(perturbed == 0), SUN_ALONE),
    ):
        moved = orbits_of(solutions.take(rows)).at_epoch(mjd_tdb[rows], forces)
        arrived = np.isfinite(moved.entries["state"][:, 0])
        for name in ("epoch_mjd_tdb", "state"):
            solutions[name][rows[arrived]] = moved.entries[name][arrived]
        solutions["covariance"][rows[arrived]] = moved.covariances[arrived]


def ranging_task(unit: Arrays) -> Arrays:
    """An arc that cannot be ranged keeps the fit that it had."""
    perturbers, attributables, starts = (
        Perturbers.from_arrays(unit, "forces"),
        unit["attributables"],
        unit["starts"],
    )
    solutions, residuals, perturbed = (unit[name].copy() for name in ("solutions", "residuals", "perturbed"))
    fitter, seen = new_fitter(attributables, perturbers), Observed(*(unit[name] for name in Observed._fields))
    ranger, found, mixtures, peaks = Ranger(), [], [np.empty(0, COMPONENT)], solutions.copy()
    peaks["state"][solutions["converged"] == 0] = np.nan
    move_solutions(peaks, middle_times(attributables, starts), perturbed, perturbers)
    measurements = 2 * np.diff(seen.offsets[starts])
    worst_chi2 = np.where(
        solutions["converged"], 2.0 * solutions["chi2"] + HOPELESS_CHI2, HOPELESS_SIGMAS**2 * measurements
    )
    for k, (first, stop) in enumerate(pairwise(starts.tolist())):
        own, own_residuals = (
            fitter._replace(attributables=attributables[first:stop]),
            residuals[seen.offsets[first] : seen.offsets[stop]],
        )
        if ranged := ranger.range(
            own,
            seen.of_tracklets(first, stop),
            own_residuals,
            peaks["state"][k, :6],
            bool(perturbed[k]),
            worst_chi2[k],
        ):
            peaks[k], perturbed[k] = ranged.solution, ranged.perturbed
            found.append((k, 0, len(ranged.mixture), ranged.spread))
            mixtures.append(ranged.mixture)
    done, mjd = np.array(found, _RANGED), attributables["mjd_tdb"]
    epochs = np.array(list(map(middle_epoch, mjd[starts[:-1]].tolist(), mjd[starts[1:] - 1].tolist())))
    move_solutions(peaks, epochs, perturbed, perturbers)
    solutions[done["arc"]] = peaks[done["arc"]]
    fits = {"solutions": solutions, "residuals": residuals, "perturbed": perturbed}
    return fits | {"ranged": done, "mixtures": np.concatenate(mixtures)}
