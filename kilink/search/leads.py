"""Finds an arc's leads: the tracklets of other years that a piece of its orbit meets, with their odds."""

import math
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.arc_odds import Evidence
from kilink.fitting.arc_fit import planets_shift_rad
from kilink.fitting.arcs import Arc, ArcSet, Fitter, Orbit
from kilink.orbits.integrator import PATH, OrbitPath, drift, integrate, launch, put_state
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, norm, vector_at
from kilink.parameters.links import (
    FIRST_HORIZON_DAYS,
    LEAST_LEAD_LOG_ODDS,
    NEAR_EARTH_AU,
    PLANETS_SATURATE_RAD,
)
from kilink.search.attribution import CrossMatch, Query, clear_matches, is_open, weigh_match
from kilink.search.equinoctial import drift_sigma, equinoctial_of
from kilink.search.pieces import Pieces, cut_pieces
from kilink.search.sweep import ELLIPSE, SightLines, describe_ellipse, sweep

_SIDES, _ROOTS = 2, 2  # a piece has an ellipse before and after its arc, and each is crossed twice
_ELLIPSES = _SIDES * _ROOTS


class Swept(NamedTuple):
    """What the sweep found for some arcs. Arc k has the hits from starts[k] to starts[k + 1]."""

    pieces: Pieces
    sides: np.ndarray  # ORBIT: each piece on its way into the past, then into the future
    ellipses: np.ndarray
    hits: np.ndarray
    starts: np.ndarray


@kernel
def _leave_the_earth(fitter: Fitter, sides: np.ndarray, path: OrbitPath) -> None:
    """Near the Earth, a body is not yet on the ellipse that it will keep."""
    for k in range(len(sides)):
        side = sides[k]
        if side.nearest_au < NEAR_EARTH_AU:
            launch(path, side.epoch_mjd_tdb, side.state, side.offsets)
            side.epoch_mjd_tdb += FIRST_HORIZON_DAYS if k % _SIDES else -FIRST_HORIZON_DAYS
            integrate(path, side.epoch_mjd_tdb, fitter.perturbers)
            for j in range(6):
                side.state[j] = path.state[j]
                for i in range(6):
                    side.offsets[i, j] = path.offsets[i, j]


@kernel
def _describe(sides: np.ndarray, elements: np.ndarray, first_mjd: float, ellipses: np.ndarray) -> None:
    for k in range(len(ellipses)):
        describe_ellipse(sides[k // _ROOTS], elements[k // _ROOTS], first_mjd, ellipses[k])


def sweep_arcs(fitter: Fitter, sky: SightLines, arcs: ArcSet, gap_days: float, inside: bool = False) -> Swept:
    """Before and after each arc and, with `inside`, between its ends too."""
    pieces = cut_pieces(arcs.orbits, gap_days, len(fitter.attributables))
    sides = np.repeat(pieces.orbits, _SIDES)
    ellipses: np.ndarray = np.zeros((len(pieces.orbits), _SIDES, _ROOTS), ELLIPSE)
    _leave_the_earth(fitter, sides, np.zeros(1, PATH)[0])
    first, last = (
        np.repeat(fitter.attributables["mjd_tdb"][rows] - sky.first_mjd, np.diff(pieces.starts))
        for rows in arcs.ends
    )
    before, after = [0.5 * (first + last)] * 2 if inside else (first, last)
    ellipses["first_days"] = np.column_stack([first - gap_days, after])[:, :, None]
    ellipses["last_days"] = np.column_stack([before, last + gap_days])[:, :, None]
    ellipses["root"], ellipses = (1.0, -1.0), ellipses.ravel()
    _describe(sides, equinoctial_of(sides), sky.first_mjd, ellipses)
    ellipses["arc"] = np.repeat(np.arange(len(arcs)), _ELLIPSES * np.diff(pieces.starts))
    hits, crowded_out = sweep(sky, ellipses)
    fitter.scratch["dropped"][0, Cap.TREE_HITS] += crowded_out
    return Swept(pieces, sides, ellipses, hits, np.searchsorted(hits["ellipse"], _ELLIPSES * pieces.starts))


@inlined
def _days_ahead(path: OrbitPath, k: int) -> float:
    """How far one offset moves the body along its path."""
    v = vector_at(path.state, 3)
    return dot(vector_at(path.offsets[k]), v) / dot(v, v)


@kernel
def _slide(swept: Swept, number: int, mjd_tdb: float, path: OrbitPath, shift: np.ndarray) -> float:
    """Make `path` the part of a piece that is at a hit's place at its time. Gives ln of that part's share.

    At a given place, the time of arrival is nearly linear in the offsets, however late it is. `shift` gets
    how many of each take the piece's middle to that part.
    """
    hit = swept.hits[number]
    ellipse, side = swept.ellipses[hit.ellipse], swept.sides[hit.ellipse // _ROOTS]
    launch(path, side.epoch_mjd_tdb, side.state, side.offsets)
    drift(path, mjd_tdb + hit.ahead_days)
    v, pull, days = vector_at(path.state, 3), solar_pull(vector_at(path.state)), mjd_tdb - side.epoch_mjd_tdb
    own, dr, dv = 0.0, Vector(0.0, 0.0, 0.0), Vector(0.0, 0.0, 0.0)
    for k in range(6):
        shift[k] = _days_ahead(path, k)
        own += shift[k] ** 2
        dr += shift[k] * (vector_at(path.offsets[k]) - shift[k] * v)
        dv += shift[k] * (vector_at(path.offsets[k], 3) - shift[k] * pull)
    # Variances of the time, in days²: the piece's own, with the planets', and with the hit's.
    log_axis = math.log(ellipse.p_au / (1.0 - ellipse.e**2))
    slack_days = drift_sigma(log_axis, 0.0) * min(
        2.0 / ellipse.motion_rad_day + 1.5 * abs(days), 3.0 * abs(days)
    )
    prior, blur = own + slack_days**2, ((0.01 + ellipse.shape_sigma) / ellipse.motion_rad_day) ** 2
    total = prior + blur
    late, sigma = -hit.ahead_days * blur / total, math.sqrt(prior * blur / total)
    along, kept = hit.ahead_days / total, (math.sqrt(1.0 - own / total) - 1.0) / own
    put_state(vector_at(path.state) + along * dr + late * v, v + along * dv + late * pull, path.state)
    for k in range(6):
        timing, change = shift[k] * (sigma / math.sqrt(own) - 1.0), shift[k] * kept
        offset = path.offsets[k]
        put_state(
            vector_at(offset) + change * dr + timing * v,
            vector_at(offset, 3) + change * dv + timing * pull,
            offset,
        )
        shift[k] *= along
    path.t = mjd_tdb
    return 0.5 * (math.log(blur / total) - hit.ahead_days**2 / total)


@kernel
def find_leads(evidence: Evidence, cross_match: CrossMatch, swept: Swept, number: int, arc: Arc) -> None:
    """The matches become those of the `number`th arc swept. Their sources are its hits."""
    path, shift = cross_match.scratch[0].tonight, evidence.fitter.scratch[0].step
    clear_matches(cross_match)
    for k in range(swept.starts[number], swept.starts[number + 1]):
        hit = swept.hits[k]
        if not is_open(evidence, cross_match, arc, hit.row):
            continue
        seen = evidence.fitter.attributables[hit.row]
        log_share = swept.pieces.log_shares[hit.ellipse // _ELLIPSES] + _slide(
            swept, k, seen.mjd_tdb, path, shift
        )
        rho, days = (
            norm(vector_at(path.state) - vector_at(seen.observer_au)),
            seen.mjd_tdb - arc.orbit.epoch_mjd_tdb,
        )
        planets = min(PLANETS_SATURATE_RAD / min(1.0, rho), planets_shift_rad(days, rho))
        slack = math.hypot(planets, 0.5 * swept.ellipses[hit.ellipse].shape_sigma ** 2 / min(1.0, rho))
        query = Query(0.0, 0.0, 0.0, LEAST_LEAD_LOG_ODDS, log_share, k)
        tonight = slack, slack * (0.01 + 1.0 / max(1.0, abs(days))), math.inf
        weigh_match(evidence, cross_match, arc, hit.row, tonight, query)


@kernel
def start_from_lead(fitter: Fitter, swept: Swept, number: int, orbit: Orbit) -> None:
    """Give the arc's orbit the state that reaches the place of a hit."""
    hit, work = swept.hits[number], fitter.scratch[0]
    piece = swept.pieces.orbits[hit.ellipse // _ELLIPSES]
    _slide(swept, number, fitter.attributables[hit.row].mjd_tdb, work.path, work.step)
    for j in range(6):
        orbit.state[j] = piece.state[j]
        for k in range(6):
            orbit.state[j] += work.step[k] * piece.offsets[k, j]
