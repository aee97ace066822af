"""Turns the arcs that won into links, once their observations confirm them."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.caps import Cap
from kilink.evidence.arc_odds import link_chance
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import fit_observations
from kilink.linking.results import Link
from kilink.linking.run import LinkRun, evidence_for
from kilink.orbits.elements import Elements
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS, CONFIRMED_SIGMAS, CONFIRMED_VARIANCE

_LINKS_A_UNIT = 2000


def confirmation_task(unit: Arrays) -> Arrays:
    """The unit's tracklets are those of its arcs, arc after arc."""
    fitter, arcs = evidence_for(unit).fitter, ArcSet.from_arrays(unit)
    solutions, residuals = fit_observations(fitter, arcs, unit["observations"], unit["offsets"])
    return {"solutions": solutions, "residuals": residuals}


def _unit(run: LinkRun, arcs: ArcSet) -> Arrays:
    tracklets, rows = run.table.tracklets, run.table.rows[arcs.rows]
    counts = tracklets.offsets[rows + 1] - tracklets.offsets[rows]
    offsets = np.append(0, np.cumsum(counts))
    observations = np.repeat(tracklets.offsets[rows] - offsets[:-1], counts) + np.arange(offsets[-1])
    return {
        **run.cut(arcs.rows, arcs.rows[:0]),
        **arcs.renumbered(np.arange(len(rows))).to_arrays(),
        "observations": tracklets.observations[observations],
        "offsets": offsets,
    }


def _link(
    tracklets: Tracklets, rows: np.ndarray, orbit: np.void, solution: np.void, residuals: np.ndarray
) -> Link | None:
    """None where the observations do not bear the arc out."""
    counts = tracklets.offsets[rows + 1] - tracklets.offsets[rows]
    standing = np.logical_or.reduceat(residuals["used"], np.cumsum(counts) - counts)
    if not standing.all():
        rows, residuals = rows[standing], residuals[np.repeat(standing, counts)]
    times, used = tracklets.mjd_utc[rows], residuals[residuals["used"]]
    nights, dof = 1 + int(np.sum(times[1:] - times[:-1] > SAME_NIGHT_DAYS)), 2 * len(used) - 6
    if (
        not solution["converged"]
        or nights < 3
        or dof < 1
        or solution["chi2"] > CONFIRMED_VARIANCE * (dof + CONFIRMED_SIGMAS * math.sqrt(2.0 * dof))
    ):
        return None
    east, north = used["east_arcsec"], used["north_arcsec"]
    first, last = tracklets.offsets[rows[0]], tracklets.offsets[rows[-1] + 1] - 1
    return Link(
        tracklets=rows,
        nights=nights,
        arc_days=float(tracklets.observations["mjd_utc"][last] - tracklets.observations["mjd_utc"][first]),
        rms_arcsec=math.sqrt(float(east @ east + north @ north) / (2 * len(used))),
        chi2=float(solution["chi2"]),
        dof=dof,
        epoch_mjd_tdb=float(solution["epoch_mjd_tdb"]),
        elements=Elements(*solution["elements"].tolist()),
        covariance=solution["covariance"].copy(),
        absolute_magnitude=float(orbit["absolute_magnitude"]) if orbit["magnitudes"] else None,
        chance=link_chance(orbit),
        close_rival=bool(orbit["rival"] > CLOSE_RIVAL_LOG_ODDS),
        perturbed=bool(orbit["perturbed"]),
        residuals=residuals.copy(),
    )


def confirmed_links(run: LinkRun, arcs: ArcSet) -> Iterator[Link]:
    tracklets = run.table.tracklets
    run.progress.begin("confirming links", len(arcs), "links")
    chunks = [
        arcs.select(np.arange(k, min(k + _LINKS_A_UNIT, len(arcs))))
        for k in range(0, len(arcs), _LINKS_A_UNIT)
    ]
    results = run.runner.map("confirm", confirmation_task, (partial(_unit, run, chunk) for chunk in chunks))
    for chunk, result in zip(chunks, results, strict=True):
        rows, starts = run.table.rows[chunk.rows], chunk.columns.starts.tolist()
        offsets = np.append(0, np.cumsum(tracklets.offsets[rows + 1] - tracklets.offsets[rows]))
        for k, (orbit, solution) in enumerate(zip(chunk.orbits, result["solutions"], strict=True)):
            residuals = result["residuals"][offsets[starts[k]] : offsets[starts[k + 1]]]
            if link := _link(tracklets, rows[starts[k] : starts[k + 1]], orbit, solution, residuals):
                run.tally.dropped[Cap.UNCONFIRMED_TRACKLETS] += chunk.sizes[k] - len(link.tracklets)
                yield link
            else:
                run.tally.dropped[Cap.UNCONFIRMED_LINKS] += 1
        run.progress.advance(len(chunk))
