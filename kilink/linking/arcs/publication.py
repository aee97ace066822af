"""Turns the arcs that won into links, once their observations confirm them."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import SAME_NIGHT_DAYS
from kilink.linking.arcs.arc_set import ArcSet
from kilink.linking.arcs.confirmation import confirmation_task
from kilink.linking.arcs.survey import Survey
from kilink.linking.results import Link
from kilink.orbits.elements import Elements

_LINKS_A_UNIT = 2000
_CLOSE_RIVAL_LOG_ODDS = math.log(0.01)


def _unit(survey: Survey, tracklets: Tracklets, arcs: ArcSet) -> Arrays:
    rows = survey.field.rows[arcs.rows]
    counts = tracklets.offsets[rows + 1] - tracklets.offsets[rows]
    offsets = np.append(0, np.cumsum(counts))
    observations = np.repeat(tracklets.offsets[rows] - offsets[:-1], counts) + np.arange(offsets[-1])
    return {
        **survey.cut(arcs.rows, arcs.rows[:0]),
        **arcs.renumbered(np.arange(len(rows))).to_arrays(),
        "observations": tracklets.observations[observations],
        "offsets": offsets,
    }


def _chance(orbit: np.void) -> float:
    """That it is all coincidence, that its weaker end is, or that its rival is the truth."""
    against = (-orbit["support"] - orbit["anchor"], -orbit["weakest"], orbit["rival"])
    odds = sum(math.exp(min(50.0, log_odds)) for log_odds in against)
    return odds / (1.0 + odds)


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
    # Twice the stated variance, and four sigma of χ² on top.
    if (
        not solution["converged"]
        or nights < 3
        or dof < 1
        or solution["chi2"] > 2.0 * (dof + 4.0 * math.sqrt(2.0 * dof))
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
        chance=_chance(orbit),
        close_rival=bool(orbit["rival"] > _CLOSE_RIVAL_LOG_ODDS),
        perturbed=bool(orbit["perturbed"]),
        residuals=residuals.copy(),
    )


def confirmed_links(survey: Survey, tracklets: Tracklets, arcs: ArcSet) -> Iterator[Link]:
    survey.progress.begin("confirming links", len(arcs), "links")
    chunks = [
        arcs.select(np.arange(k, min(k + _LINKS_A_UNIT, len(arcs))))
        for k in range(0, len(arcs), _LINKS_A_UNIT)
    ]
    results = survey.runner.map(
        "confirm", confirmation_task, (partial(_unit, survey, tracklets, chunk) for chunk in chunks)
    )
    for chunk, result in zip(chunks, results, strict=True):
        rows, starts = survey.field.rows[chunk.rows], chunk.columns.starts.tolist()
        offsets = np.append(0, np.cumsum(tracklets.offsets[rows + 1] - tracklets.offsets[rows]))
        for k, (orbit, solution) in enumerate(zip(chunk.orbits, result["solutions"], strict=True)):
            residuals = result["residuals"][offsets[starts[k]] : offsets[starts[k + 1]]]
            if link := _link(tracklets, rows[starts[k] : starts[k + 1]], orbit, solution, residuals):
                yield link
        survey.progress.advance(len(chunk))
